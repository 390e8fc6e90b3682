//! What makes a block valid, who leads, and how a block goes out.

use std::sync::Arc;

use quorate_protocol::{
    Basis, Blobs, Certificate, Duty, Effect, Event, Grounds, Instance, Kind, MemberId, Message,
    Offence, Quorum, Relayer, Role, Session, Stage, Statement, Timer, ValueId,
    log::{Batch, Block, CertifiedBlock, Fit, Header, Run, Tip, WriterId},
};

use crate::bench::{Bench, NOBODY, Network, sent};

/// Puts the bench in the instance after `tip`.
pub fn after(mut bench: Bench, tip: &Tip) -> Bench {
    bench.session = Session::after(bench.session.cluster().clone(), Arc::new(tip.clone())).unwrap();
    bench
}

fn at(bench: &Bench, height: u64) -> Session {
    Session::new(bench.session.cluster().clone(), Instance::block(height)).unwrap()
}

pub fn batch(bench: &Bench, member: MemberId, seen: u64, entries: &[&[u8]]) -> Batch {
    let run = Run { writer: WriterId::of("w"), sequence: 0, count: entries.len() as u32 };
    let secret = &bench.secrets[member as usize];
    Batch::sign(&[run], entries.iter().copied(), &at(bench, seen), secret, &bench.notary).unwrap()
}

/// A log whose first block has a batch of member 5, and that has `height` blocks.
fn tip(bench: &Bench, height: u64) -> Tip {
    let mut tip = Tip::default();
    tip.extend(&Block::new(&tip, 0, [batch(bench, 5, 0, &[b"first"])]));
    (1..height).for_each(|_| tip.extend(&Block::new(&tip, 0, [])));
    tip
}

/// What member 3 does when the leader of view 0 offers and proposes `block`.
pub fn verdict(bench: &Bench, block: &Block) -> (Vec<MemberId>, bool) {
    let (leader, mut voter) = (bench.leader(0), Quorum::new(&bench.session));
    bench.turn(3, &mut voter, Event::Message(leader, Message::Block(block.clone())));
    let (value, grounds) = (ValueId::Bytes(block.digest()), Grounds::Validity);
    let proposal = Event::Message(leader, Message::ProposeKey { view: 0, value, grounds });
    let effects = bench.turn(3, &mut voter, proposal);
    (sent(&effects, Kind::Vote), effects.contains(&Effect::Misbehaved(leader, Offence::BadProof)))
}

fn with_header(block: &Block, edit: impl FnOnce(&mut Header)) -> Block {
    let mut header = *block.header();
    edit(&mut header);
    Block::decode([&header.encode(), &block.as_bytes()[Header::BYTES..]].concat()).unwrap()
}

#[test]
fn a_voter_takes_only_a_block_that_extends_the_log_with_signed_and_fresh_batches() {
    let bench = Bench::tuned(7, 1);
    let tip = tip(&bench, 2);
    let bench = after(bench, &tip);
    let (fresh, other) = (batch(&bench, 5, 1, &[b"a", b""]), batch(&bench, 6, 0, &[b"b"]));
    let good = Block::new(&tip, 0, [fresh.clone(), other.clone()]);
    assert_eq!(verdict(&bench, &good), (vec![0], false));

    let mut in_another_name = other.as_bytes().to_vec();
    in_another_name[3] = 4;
    let mut made_fresh = batch(&bench, 5, 0, &[b"first"]).as_bytes().to_vec();
    made_fresh[11] = 2;
    let bad = [
        Block::new(&tip, 0, [batch(&bench, 5, 0, &[b"first"])]),
        Block::new(&tip, 0, [fresh.clone(), fresh.clone()]),
        Block::new(&tip, 0, [fresh, batch(&bench, 5, 2, &[b"a"])]),
        Block::new(&tip, 0, [batch(&bench, 6, 3, &[b"from the future"])]),
        Block::new(&tip, 0, Batch::decode(&in_another_name)),
        Block::new(&tip, 0, Batch::decode(&made_fresh)),
        with_header(&good, |header| header.proposer = 1),
        with_header(&good, |header| header.height += 1),
        with_header(&good, |header| header.first_index += 1),
        with_header(&good, |header| header.parent.0[0] ^= 1),
    ];
    for block in bad {
        assert_eq!(verdict(&bench, &block), (vec![], true), "{block:?}");
    }
}

#[test]
fn a_batch_never_fits_again_once_its_member_is_forgotten() {
    let bench = Bench::tuned(7, 1);
    let (old, mut tip) = (batch(&bench, 5, 0, &[b"first"]), tip(&bench, 1));
    while tip.last_appended(5).is_some() {
        assert_eq!(tip.fit(old.summary()), Fit::Invalid);
        tip.extend(&Block::new(&tip, 0, []));
    }
    assert_eq!(tip.fit(old.summary()), Fit::Invalid);
    assert!(tip.height() <= Tip::LIFETIME + Tip::TERM + 1);
}

#[test]
fn a_voter_that_skipped_blocks_neither_votes_for_nor_blames_what_it_cannot_judge() {
    let bench = Bench::tuned(7, 1);
    let last = Block::new(&tip(&bench, 2), 0, []);
    let tip = Tip::after(*last.header());
    let bench = after(bench, &tip);
    let block = |seen| Block::new(&tip, 0, [batch(&bench, 5, seen, &[b"first"])]);
    assert_eq!(verdict(&bench, &block(0)), (vec![], false));
    assert_eq!(verdict(&bench, &block(3)), (vec![0], false));
}

#[test]
fn no_byte_of_a_block_can_change_under_its_digest() {
    let bench = Bench::tuned(7, 1);
    let batches = [batch(&bench, 5, 0, &[b"a", b"", b"ccc"]), batch(&bench, 6, 0, &[b"d"])];
    let block = Block::new(&Tip::default(), 0, batches);
    let entries: Vec<_> = block.entries().collect();
    assert_eq!(entries, [(5, &b"a"[..]), (5, b""), (5, b"ccc"), (6, b"d")]);
    assert_eq!(Block::decode(block.as_bytes()), Some(block.clone()));
    for at in 0..block.as_bytes().len() {
        assert_eq!(Block::decode(&block.as_bytes()[..at]), None);
        for flip in [1, 0x80, 0xff] {
            let mut bytes = block.as_bytes().to_vec();
            bytes[at] ^= flip;
            assert_ne!(Block::decode(bytes), Some(block.clone()), "byte {at}");
        }
    }
}

#[test]
fn a_leader_leaves_out_what_does_not_fit_and_takes_what_does() {
    let (bench, large) = (Bench::tuned(200, 1), vec![7; 1_000_000]);
    let batches = (0..200).map(|member| match member {
        0..3 => batch(&bench, member, 0, &[&large, &large]),
        _ => batch(&bench, member, 0, &[b"small"]),
    });
    let block = Block::new(&Tip::default(), 0, batches);
    let members: Vec<_> = block.batches().iter().map(|batch| batch.member).collect();
    assert_eq!((members.len(), &members[..3]), (Block::MAX_BATCHES, &[0, 1, 3][..]));
    assert_eq!(Block::decode(block.as_bytes()), Some(block));
}

#[test]
fn signatures_of_a_name_and_of_a_height_do_not_stand_for_each_other() {
    let named = Bench::tuned(4, 1);
    let block = Block::new(&Tip::default(), 0, []);
    let value = ValueId::Bytes(block.digest());
    assert!(named.certificate(value).verify(&at(&named, 0), &named.notary).is_none());
    assert!(Instance::new("", 0).is_err());
    assert_eq!(verdict(&named, &block), (vec![], true), "a name needs t+1 inputs");

    let bench = after(named, &Tip::default());
    assert!(bench.certificate(value).verify(&at(&bench, 0), &bench.notary).is_some());
    assert!(bench.certificate(value).verify(&at(&bench, 1), &bench.notary).is_none());
    assert!(bench.certificate(ValueId::One).claim(&bench.session).is_none());
    assert!(
        Certificate { basis: Basis::Unanimous, ..bench.certificate(value) }
            .claim(&bench.session)
            .is_none()
    );
}

#[test]
fn a_lock_holds_against_a_valid_block() {
    let bench = after(Bench::tuned(4, 1), &Tip::default());
    let (mut voter, locked) = (Quorum::new(&bench.session), Block::new(&Tip::default(), 0, []));
    let lock = bench.proof(Stage::Lock, 0, ValueId::Bytes(locked.digest()));
    bench.turn(3, &mut voter, Event::Message(0, Message::ProposeCommit(lock)));
    bench.turn(3, &mut voter, bench.new_view(1));
    let rival = Block::new(&Tip::default(), 1, []);
    bench.turn(3, &mut voter, Event::Message(1, Message::Block(rival.clone())));
    let (value, grounds) = (ValueId::Bytes(rival.digest()), Grounds::Validity);
    let proposal = Event::Message(1, Message::ProposeKey { view: 1, value, grounds });
    assert_eq!(sent(&bench.turn(3, &mut voter, proposal), Kind::Vote), NOBODY);
}

#[test]
fn only_one_block_is_kept_unasked_in_a_view_and_only_the_leaders() {
    let bench = after(Bench::tuned(4, 1), &Tip::default());
    let mut voter = Quorum::new(&bench.session);
    let kept = [1, 0, 0].into_iter().zip(0..).map(|(from, proposer)| {
        let block = Block::new(&Tip::default(), proposer, []);
        bench.turn(3, &mut voter, Event::Message(from, Message::Block(block.clone())));
        bench.blobs[3].holds(block.digest())
    });
    assert_eq!(kept.collect::<Vec<_>>(), [false, true, false]);
}

#[test]
fn every_member_starts_a_term_whoever_made_the_blocks_before() {
    let (mut tip, mut leaders) = (Tip::default(), Vec::new());
    for _ in 0..4 * Tip::TERM {
        leaders.push(tip.leader(4));
        tip.extend(&Block::new(&tip, 2, []));
    }
    let terms = leaders.chunks(Tip::TERM as usize);
    assert!(
        terms.zip(0..).all(|(term, first)| term[0] == first && term[1..].iter().all(|it| *it == 2))
    );
}

#[test]
fn a_dead_leader_costs_one_view_and_the_next_goes_on() {
    let mut bench = after(Bench::tuned(4, 1), &Tip::default());
    let batch = batch(&bench, 2, 0, &[b"entry"]);
    bench.blobs.iter_mut().for_each(|blobs| blobs.batches = vec![batch.clone()]);
    let mut network = Network::new(&bench);
    network.down = vec![0];
    (1..4).for_each(|member| network.give(member, Event::BatchesWait));
    network.tick();
    let expected = Block::new(&Tip::default(), 1, [batch]);
    let decided = |it: Option<Certificate>| it.map(|it| (it.value, it.basis));
    let decisions: Vec<_> = network.decisions().into_iter().map(decided).collect();
    assert_eq!(decisions, [Some((ValueId::Bytes(expected.digest()), Basis::Commit(1))); 3]);
}

#[test]
fn voters_show_the_leader_a_batch_that_was_kept_from_it() {
    let mut bench = after(Bench::tuned(4, 1), &Tip::default());
    bench.blobs[3].batches = vec![batch(&bench, 2, 0, &[b"entry"])];
    let mut voter = Quorum::new(&bench.session);
    bench.turn(3, &mut voter, Event::BatchesWait);
    assert_eq!(sent(&bench.turn(3, &mut voter, Event::Timer(Timer::Batches)), Kind::Batch), [0]);
    let mut idle = Quorum::new(&bench.session);
    assert_eq!(bench.turn(0, &mut idle, Event::Advised), [], "a leader with no batch is silent");
}

/// The parties that hear of the block after `tip`, as often as they do.
fn told(bench: &Bench, tip: &Tip) -> Vec<MemberId> {
    let mut leader = Quorum::new(&bench.session);
    let block = Block::new(tip, 0, bench.blobs[0].batches.clone());
    let value = ValueId::Bytes(block.digest());
    bench.turn(0, &mut leader, Event::BatchesWait);
    let effects =
        bench.turn(0, &mut leader, Event::Message(0, Message::Decided(bench.certificate(value))));
    let mut parties = sent(&effects, Kind::Logged);
    for effect in effects {
        if let Effect::Send(to, spread @ Message::Spread { .. }) = effect {
            for relayer in to.iter().filter(|it| !bench.absent.contains(Duty::Relay, *it)) {
                let effects =
                    bench.turn(relayer, &mut Relayer::default(), Event::Message(0, spread.clone()));
                parties.extend(sent(&effects, Kind::Logged));
            }
        }
    }
    parties.sort_unstable();
    parties
}

#[test]
fn every_party_outside_the_quorum_gets_a_block_once_even_past_a_relayer_that_is_down() {
    for (n, t, height) in
        [(4, 1, 1), (6, 1, 1), (40, 0, 2), (300, 3, 1), (300, 3, 2), (1000, 10, 1)]
    {
        let bench = Bench::tuned(n, t);
        let tip = tip(&Bench::tuned(7, 1), height);
        let mut bench = after(bench, &tip);
        bench.blobs[0].batches = vec![batch(&bench, 0, height, &[b"entry"])];
        assert_eq!(told(&bench, &tip), Vec::from_iter(3 * t + 1..n), "n = {n}");
        if t > 0 {
            bench.absent = [(Duty::Relay, 1), (Duty::Lead, 3 * t)].into_iter().collect();
            assert_eq!(told(&bench, &tip), Vec::from_iter(3 * t..n), "n = {n}");
        }
    }
}

#[test]
fn a_relayer_passes_on_no_block_but_the_certified_one() {
    let bench = after(Bench::tuned(300, 3), &Tip::default());
    let [block, rival] = [0, 1].map(|proposer| Block::new(&Tip::default(), proposer, []));
    let signature =
        bench.combined(Statement::Vote(Stage::Commit, 0, ValueId::Bytes(block.digest())));
    for value in [block.digest(), rival.digest()].map(ValueId::Bytes) {
        let certificate =
            Certificate { value, basis: Basis::Commit(0), signature: signature.clone() };
        let block = CertifiedBlock { certificate, block: rival.clone() }.into();
        let spread = Message::Spread { as_deputy: false, block };
        assert_eq!(spread.recipient(), Role::Relayer);
        let effects = bench.turn(0, &mut Relayer::default(), Event::Message(2, spread));
        assert_eq!(effects, [Effect::Misbehaved(2, Offence::BadProof)]);
    }
}
