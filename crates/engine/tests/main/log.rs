//! What one faulty member could do to the log, and what a gap in it may not lead to.

use std::time::Duration;

use quorate_crypto::IdealDealer;
use quorate_engine::{Answer, Append, AppendRefusal, Input, Letter, LogDisk};
use quorate_protocol::{
    Grounds, Instance, Kind, MemberId, Message, Model, Process, Role, Session, ValueId,
    log::{Batch, Block, CertifiedBlock, Run, Tip, WriterId},
};

use crate::rig::{DELTA, Rig, count, quorum};

const PARTY: Process = Process { role: Role::Party, index: 3 };

fn rig(process: Process) -> Rig {
    Rig::new(4, 1, Model::PartialSync, process, 4096, &IdealDealer { seed: 1 })
}

fn at(rig: &Rig, height: u64) -> Session {
    Session::new(rig.cluster.clone(), Instance::block(height)).unwrap()
}

fn batch(rig: &Rig, member: MemberId, seen: u64, entry: &str) -> Batch {
    let (run, notary) =
        (Run { writer: WriterId::of("w"), sequence: 0, count: 1 }, rig.cluster.notary());
    let secret = &rig.secrets[member as usize];
    Batch::sign(&[run], [entry.as_bytes()].into_iter(), &at(rig, seen), secret, &notary).unwrap()
}

/// A log in which member 2 has one entry in each block.
fn blocks(rig: &Rig, count: u64) -> Vec<CertifiedBlock> {
    let mut tip = Tip::default();
    let next = |height| {
        let block = Block::new(&tip, 0, [batch(rig, 2, height, "entry")]);
        tip.extend(&block);
        let certificate = rig.certificate_for(&at(rig, height), 0, ValueId::Bytes(block.digest()));
        CertifiedBlock { certificate, block }
    };
    (0..count).map(next).collect()
}

/// For `time`, the members in `forgetful` answer that they have dropped every block up to `last`.
/// The others say nothing.
fn answer(
    rig: &mut Rig,
    role: Role,
    forgetful: &[MemberId],
    last: &CertifiedBlock,
    time: Duration,
) {
    let end = rig.now.elapsed + time;
    let session = at(rig, last.block.header().height + 1);
    let extent = Message::Extent { role, horizon: Some(last.certified_header().into()) };
    rig.send(forgetful[0], &session, [extent.clone()]);
    while rig.now.elapsed < end {
        let mail = rig.run(DELTA / 4).0;
        let requests = mail.iter().filter(|it| it.delivery.message.kind() == Kind::Behind);
        for source in requests.flat_map(|it| it.delivery.to.iter()) {
            if forgetful.contains(&source) {
                rig.send(source, &session, [extent.clone()]);
            }
        }
    }
}

#[test]
fn a_block_is_skipped_only_when_more_than_t_have_dropped_it_and_no_other_answers() {
    let last = blocks(&rig(PARTY), 5).pop().unwrap();
    for (forgetful, soon, in_the_end) in [(&[0][..], 0, 0), (&[0, 1], 0, 5), (&[0, 1, 2], 5, 5)] {
        let mut party = rig(PARTY);
        answer(&mut party, Role::Party, forgetful, &last, DELTA * 3);
        assert_eq!(party.log().height(), soon, "{forgetful:?}");
        answer(&mut party, Role::Party, forgetful, &last, DELTA * 30);
        assert_eq!(party.log().height(), in_the_end, "{forgetful:?}");
    }
}

#[test]
fn a_voter_takes_its_candidate_on_one_members_horizon() {
    let mut voter = rig(quorum(3));
    let (first, session) = (blocks(&voter, 1).remove(0), at(&voter, 0));
    voter.send(0, &session, [Message::Block(first.block.clone())]);
    answer(&mut voter, Role::Quorum, &[1], &first, DELTA * 3);
    assert_eq!(voter.log().block(0), Some(first));
}

#[test]
fn a_leader_gets_at_most_two_blocks_kept_in_a_view() {
    let mut voter = rig(quorum(3));
    let session = at(&voter, 0);
    for attempt in 0..10 {
        let early = batch(&voter, 0, 7, &attempt.to_string());
        let block = Block::new(&Tip::default(), 0, [early]);
        let (value, grounds) = (ValueId::Bytes(block.digest()), Grounds::Validity);
        voter.send(0, &session, [Message::ProposeKey { view: 0, value, grounds }]);
        voter.run(DELTA / 4);
        voter.send(0, &session, [Message::Block(block)]);
        voter.settle();
    }
    assert!((1..=2).contains(&voter.log().candidates().len()));
}

#[test]
fn a_batch_from_ahead_does_not_keep_one_that_fits_from_the_leader() {
    let mut leader = rig(quorum(0));
    let (ahead, fitting) = (batch(&leader, 3, 9, "ahead"), batch(&leader, 3, 0, "fits"));
    let session = at(&leader, 0);
    leader.send(3, &session, [Message::Batch { by: Role::Party, batch: ahead }]);
    assert_eq!(count(&leader.settle(), Kind::ProposeKey), 0);
    leader.send(1, &session, [Message::Batch { by: Role::Quorum, batch: fitting }]);
    assert!(count(&leader.settle(), Kind::ProposeKey) > 0);
}

#[test]
fn a_block_with_another_parent_is_not_taken() {
    let mut party = rig(PARTY);
    let other = Block::new(&Tip::default(), 1, []);
    let certificate = party.certificate_for(&at(&party, 0), 0, ValueId::Bytes(other.digest()));
    let forked = [CertifiedBlock { certificate, block: other }, blocks(&party, 2).remove(1)];
    for (height, block) in (0..).zip(forked) {
        let logged = Message::Logged { by: Role::Quorum, role: Role::Party, block: block.into() };
        party.send(0, &at(&party, height), [logged]);
        party.settle();
    }
    assert_eq!(party.log().height(), 1);
}

#[test]
fn entries_get_in_only_behind_those_that_they_follow() {
    let mut party = rig(PARTY);
    let last = blocks(&party, 5).pop().unwrap();
    answer(&mut party, Role::Party, &[0, 1, 2], &last, DELTA * 3);
    let mut append = |writer: &str, sequence, since| -> (Vec<Answer>, Vec<Letter>) {
        let (writer, entries) = (WriterId::of(writer), vec!["entry".into()]);
        party.take(Input::Append(1000, Append { member: 3, writer, sequence, entries, since }));
        let output = party.turn();
        let own = output.answers.into_iter().filter(|(ticket, _)| *ticket == 1000);
        (own.map(|(_, answer)| answer).collect(), output.mail)
    };
    let is_refused = |answers: &[Answer]| {
        matches!(answers, [Answer::Appended(Err(AppendRefusal::Forgotten { first_index: 5 }))])
    };
    assert!(is_refused(&append("doubtful", 7, Some(2)).0));
    assert!(is_refused(&append("doubtful", 8, Some(0)).0));
    assert_eq!(count(&append("sure", 7, None).1, Kind::Batch), 1);
    append("sure", 8, Some(0));
    let (mail, _) = party.run(DELTA * 11);
    let again = mail.iter().find_map(|letter| match &letter.delivery.message {
        Message::Batch { batch, .. } => Some(batch.summary().count()),
        _ => None,
    });
    assert_eq!(again, Some(2));
}

#[test]
fn a_batch_that_may_lie_in_skipped_blocks_is_not_sent_again() {
    let mut party = rig(PARTY);
    let (writer, entries) = (WriterId::of("w"), vec!["entry".into()]);
    party
        .take(Input::Append(1000, Append { member: 3, writer, sequence: 0, entries, since: None }));
    party.settle();
    party.send(3, &at(&party, 0), [Message::Extent { role: Role::Party, horizon: None }]);
    assert_eq!(count(&party.settle(), Kind::Batch), 1);

    // The last source is silent, so the skip comes with a timeout.
    let last = blocks(&party, 100).pop().unwrap();
    answer(&mut party, Role::Party, &[0, 1], &last, DELTA * 3);
    while party.log().height() == 0 {
        party.now.elapsed = party.now.elapsed.max(party.engine.next_turn().unwrap());
        party.turn();
    }
    assert_eq!(count(&party.run(DELTA * 100).0, Kind::Batch), 0);
}

#[test]
fn a_leader_waits_a_moment_for_a_busy_member_and_no_longer() {
    for (entries, returns, at_once) in [(1, false, true), (64, true, true), (64, false, false)] {
        let mut leader = rig(quorum(0));
        let run = Run { writer: WriterId::of("w"), sequence: 0, count: entries };
        let (data, notary) =
            (std::iter::repeat_n(&b""[..], entries as usize), leader.cluster.notary());
        let busy = Batch::sign(&[run], data, &at(&leader, 0), &leader.secrets[2], &notary).unwrap();
        let block = Block::new(&Tip::default(), 0, [busy]);
        let certificate =
            leader.certificate_for(&at(&leader, 0), 0, ValueId::Bytes(block.digest()));
        let block = CertifiedBlock { certificate, block }.into();
        leader.send(
            1,
            &at(&leader, 0),
            [Message::Logged { by: Role::Quorum, role: Role::Quorum, block }],
        );
        leader.settle();
        for member in [3].into_iter().chain(returns.then_some(2)) {
            let batch = batch(&leader, member, 1, "next");
            leader.send(member, &at(&leader, 1), [Message::Batch { by: Role::Party, batch }]);
        }
        assert_eq!(count(&leader.settle(), Kind::ProposeKey) > 0, at_once);
        assert_eq!(count(&leader.run(DELTA / 8).0, Kind::ProposeKey) > 0, !at_once);
    }
}
