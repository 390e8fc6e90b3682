//! The grounds for none.

use quorate_protocol::{
    Digest, DigestRange, Effect, Event, Grounds, Kind, Message, Model, Offence, PlanKind, Quorum,
    Statement, Timer, ValueId,
};

use crate::bench::{Bench, NOBODY, Network, blob, bytes, sent, timers};

fn thirds() -> Vec<DigestRange> {
    DigestRange::between(&[Digest([0x55; 32]), Digest([0xaa; 32])]).collect()
}

#[test]
fn ranges_ground_none_only_if_they_cover_every_digest_and_each_has_its_proof() {
    let bench = Bench::tuned(7, 2);
    let proven = |range: &DigestRange| (*range, bench.combined(Statement::Outside(*range)));
    let [low, middle, high] =
        <[_; 3]>::try_from(Vec::from_iter(thirds().iter().map(proven))).unwrap();
    let cases = [
        (ValueId::None, vec![low.clone(), middle.clone(), high.clone()], true),
        (ValueId::None, vec![low.clone(), high.clone()], false),
        (ValueId::None, vec![low.clone(), middle.clone()], false),
        (ValueId::None, vec![middle.clone(), high.clone()], false),
        (ValueId::None, vec![], false),
        (ValueId::None, vec![low.clone(), (middle.0, low.1.clone()), high.clone()], false),
        (ValueId::One, vec![low, middle, high], false),
    ];
    for (value, proofs, valid) in cases {
        let grounds = Grounds::Ranges(proofs.try_into().unwrap());
        let proposal =
            Event::Message(bench.leader(0), Message::ProposeKey { view: 0, value, grounds });
        let effects = bench.turn(bench.leader(6), &mut Quorum::new(&bench.session), proposal);
        assert_eq!(sent(&effects, Kind::Vote).len(), usize::from(valid));
        assert_eq!(
            effects.contains(&Effect::Misbehaved(bench.leader(0), Offence::BadProof)),
            !valid
        );
    }
}

#[test]
fn a_member_answers_one_cut_in_a_view_once_it_has_bytes_and_never_for_its_own_range() {
    let bench = Bench::tuned(7, 2);
    let me = bench.leader(6);
    let cut = Event::Message(
        bench.leader(0),
        Message::Cut { view: 0, ranges: thirds().try_into().unwrap() },
    );
    for (input, expected) in [(bench.propose(me, "value"), 2), (Event::Propose(ValueId::One), 0)] {
        let mut member = Quorum::new(&bench.session);
        assert_eq!(bench.turn(me, &mut member, cut.clone()), []);
        let signed =
            bench.turn(me, &mut member, input).into_iter().flat_map(|effect| match effect {
                Effect::Send(_, Message::Outside { shares, .. }) => shares.to_vec(),
                _ => Vec::new(),
            });
        let signed: Vec<_> =
            signed.map(|(range, _)| range.contains(blob("value").digest())).collect();
        assert_eq!(signed, vec![false; expected]);
        assert_eq!(bench.turn(me, &mut member, cut.clone()), []);
    }
}

#[test]
fn a_leader_waits_for_stragglers_before_it_cuts() {
    let bench = Bench::tuned(7, 2);
    let (me, mut leader) = (bench.leader(0), Quorum::new(&bench.session));
    let inputs = (0..5).map(|member| bench.input(member, bytes(&member.to_string())));
    let effects: Vec<_> = inputs.flat_map(|input| bench.turn(me, &mut leader, input)).collect();
    assert_eq!((sent(&effects, Kind::Cut), timers(&effects)), (vec![], vec![Timer::Stragglers(0)]));
    let effects = bench.turn(me, &mut leader, Event::Timer(Timer::Stragglers(0)));
    assert_eq!(sent(&effects, Kind::Cut).len(), 7);
}

#[test]
fn a_member_that_lies_about_its_input_counts_once() {
    let bench = Bench::new(4, 1, Model::Async, PlanKind::Tuned);
    let mut member = Quorum::new(&bench.session);
    bench.turn(0, &mut member, bench.propose(0, "value"));
    let lies = [bytes("a"), bytes("b"), ValueId::One].map(|lie| bench.input(3, lie));
    for input in [bench.input(0, bytes("value"))].into_iter().chain(lies) {
        assert_eq!(sent(&bench.turn(0, &mut member, input), Kind::Differ), NOBODY);
    }
    let effects = bench.turn(0, &mut member, bench.input(1, bytes("other")));
    assert_eq!(sent(&effects, Kind::Differ).len(), 4);
}

/// The third bit makes t+1 equal ones; until then the inputs look as if they differed.
#[test]
fn honest_members_that_propose_bits_get_a_bit_whatever_bytes_the_faulty_propose() {
    for model in [Model::PartialSync, Model::Async] {
        let bench = Bench::new(4, 1, model, PlanKind::Tuned);
        let mut network = Network::new(&bench);
        let [first, second, third, liar] = [0, 1, 2, 3].map(|view| bench.leader(view));
        network.down = vec![liar];
        for member in [first, second, third] {
            network.give(member, bench.input(liar, bytes("value")));
        }
        network.give(first, Event::Propose(ValueId::Zero));
        network.give(second, Event::Propose(ValueId::One));
        while network.tick() {}
        network.give(third, Event::Propose(ValueId::One));
        while network.tick() {}
        assert!(network.decisions().iter().all(|each| each.clone().unwrap().value == ValueId::One));
        let signs_for_none = |kind| matches!(kind, Kind::Differ | Kind::Outside);
        assert!(!network.log.iter().any(|(_, message)| signs_for_none(message.kind())));
    }
}

#[test]
fn proposals_that_differ_and_come_after_the_first_cycle_are_decided_at_the_barrier() {
    let bench = Bench::tuned(7, 2);
    let mut network = Network::new(&bench);
    for member in 0..5 {
        assert_eq!(network.decisions(), [const { None }; 7]);
        network.give(member, bench.propose(member, &member.to_string()));
        while network.tick() {}
    }
    assert!(network.decisions().iter().all(|each| each.clone().unwrap().value == ValueId::None));
    assert!(network.log.iter().any(|(_, message)| message.kind() == Kind::Differ));
}
