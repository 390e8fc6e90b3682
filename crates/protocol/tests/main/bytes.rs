//! Nobody votes for, decides or acknowledges bytes that it does not hold, and everyone can get them.

use quorate_protocol::{
    Blobs, CommitteeId, Effect, Event, Grounds, Kind, Machine, MemberId, Message, Offence, Party,
    Quorum, Relayer, Role, Statement,
};

use crate::bench::{Bench, NOBODY, Network, blob, bytes, sent, timers};

/// What `from` sends as the bytes of "value".
fn answer(from: MemberId, role: Role, text: &str) -> Event {
    Event::Message(from, Message::Bytes { role, digest: blob("value").digest(), blob: blob(text) })
}

#[test]
fn a_voter_gives_a_key_only_once_it_holds_the_bytes() {
    let (bench, value) = (Bench::tuned(7, 2), bytes("value"));
    let (me, leader, mut voter) = (bench.leader(6), bench.leader(0), Quorum::new(&bench.session));
    let grounds = Grounds::Inputs(bench.combined(Statement::Input(value)));
    let proposal = Event::Message(leader, Message::ProposeKey { view: 0, value, grounds });
    let effects = bench.turn(me, &mut voter, proposal.clone());
    assert_eq!((sent(&effects, Kind::Vote), sent(&effects, Kind::Fetch)), (vec![], vec![leader]));
    assert_eq!(bench.turn(me, &mut voter, proposal), []);

    let effects = bench.turn(me, &mut voter, answer(leader, Role::Quorum, "other"));
    assert_eq!(effects, [Effect::Misbehaved(leader, Offence::BadBytes)]);
    let effects = bench.turn(me, &mut voter, answer(leader, Role::Quorum, "value"));
    assert_eq!(sent(&effects, Kind::Vote), [leader]);
}

#[test]
fn bytes_that_nobody_justified_are_neither_fetched_nor_kept() {
    let (bench, value) = (Bench::tuned(7, 2), bytes("value"));
    let (me, leader, mut voter) = (bench.leader(6), bench.leader(0), Quorum::new(&bench.session));
    let grounds = Grounds::Inputs(bench.combined(Statement::Input(bytes("other"))));
    let proposal = Event::Message(leader, Message::ProposeKey { view: 0, value, grounds });
    assert_eq!(
        bench.turn(me, &mut voter, proposal),
        [Effect::Misbehaved(leader, Offence::BadProof)]
    );
    assert_eq!(bench.turn(me, &mut voter, answer(leader, Role::Quorum, "value")), []);
    assert_eq!(bench.turn(me, &mut Party::default(), answer(leader, Role::Party, "value")), []);
    assert!(!bench.blobs[me as usize].holds(blob("value").digest()));
}

#[test]
fn t_plus_one_equal_proposals_reach_a_leader_and_voters_that_have_none() {
    let bench = Bench::tuned(7, 2);
    let mut network = Network::new(&bench);
    for member in (1..4).map(|view| bench.leader(view)) {
        network.give(member, bench.propose(member, "value"));
    }
    network.tick();
    let decided = network.decisions().into_iter().map(|decision| decision.unwrap().value);
    assert_eq!(Vec::from_iter(decided), [bytes("value"); 7]);
    assert!(bench.blobs.iter().all(|blobs| blobs.get(blob("value").digest()).is_some()));
}

#[test]
fn a_member_passes_on_no_certificate_that_it_cannot_serve() {
    let bench = Bench::tuned(7, 2);
    let ([me, asker, informer], mut member) =
        ([4, 5, 6].map(|view| bench.leader(view)), Quorum::new(&bench.session));
    bench.turn(me, &mut member, bench.complaint(asker, 1));
    let decided = Event::Message(informer, Message::Decided(bench.certificate(bytes("value"))));
    let effects = bench.turn(me, &mut member, decided);
    assert_eq!((sent(&effects, Kind::Decided), member.record().decision.clone()), (vec![], None));
    let effects = bench.turn(me, &mut member, answer(informer, Role::Quorum, "value"));
    assert_eq!(sent(&effects, Kind::Decided), [asker]);
}

#[test]
fn a_party_whose_source_withholds_asks_ever_more_members_and_in_the_end_stops() {
    let bench = Bench::tuned(100, 10);
    let mut party = Party::default();
    let mut event = Some(Event::Message(3, Message::Deliver(bench.certificate(bytes("value")))));
    let mut asked = Vec::new();
    while let Some(next) = event.take().filter(|_| asked.len() < 100) {
        let effects = bench.turn(50, &mut party, next);
        let mut members = sent(&effects, Kind::Fetch);
        members.dedup();
        asked.push(members.len());
        event = timers(&effects).pop().map(Event::Timer);
    }
    assert_eq!((&asked[..7], asked.len()), (&[1, 2, 4, 8, 16, 31, 31][..], 14));
    assert!(!party.is_finished());
    bench.turn(50, &mut party, answer(30, Role::Party, "value"));
    assert_eq!(party.decision(), Some(bytes("value")));
}

#[test]
fn an_opening_carries_the_bytes_and_a_party_acknowledges_only_the_right_ones() {
    let bench = Bench::tuned(200, 5);
    let (committee, certificate) =
        (CommitteeId { phase: 0, index: 0 }, bench.certificate(bytes("value")));
    let (me, sender, mut relayer) =
        (bench.session.relayer(committee).unwrap(), bench.leader(0), Relayer::default());
    let request =
        Event::Message(sender, Message::Disperse { committee, certificate: certificate.clone() });
    assert_eq!(sent(&bench.turn(me, &mut relayer, request), Kind::Fetch), [sender]);
    let told = sent(
        &bench.turn(me, &mut relayer, answer(sender, Role::Relayer, "value")),
        Kind::RelayBytes,
    );
    assert_eq!(told, bench.session.cluster().roster(committee).unwrap().members());

    let (member, mut party) = (*told.last().unwrap(), Party::default());
    let lie =
        Event::Message(me, Message::RelayBytes { committee, certificate, blob: blob("other") });
    let effects = bench.turn(member, &mut party, lie);
    assert!(effects.contains(&Effect::Misbehaved(me, Offence::BadBytes)));
    assert_eq!(sent(&effects, Kind::Ack), NOBODY);
    assert_eq!(
        sent(&bench.turn(member, &mut party, answer(0, Role::Party, "value")), Kind::Ack),
        [me]
    );
}
