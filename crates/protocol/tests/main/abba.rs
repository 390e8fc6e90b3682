//! ABBA's justifications and its coin.

use std::sync::Arc;

use quorate_protocol::{
    Ballot, Effect, Event, Justification, Kind, MainVote, Message, Model, Offence, PlanKind,
    PreVote, Quorum, Statement, Value, ValueId, sides,
};

use crate::bench::{Bench, NOBODY, Network, blob, bytes, sent, timers};

fn bench() -> Bench {
    Bench::new(4, 1, Model::Async, PlanKind::Paper)
}

fn pre_vote(
    bench: &Bench,
    from: u32,
    round: u32,
    value: ValueId,
    justification: Justification,
) -> Event {
    let share = bench.share(from, Statement::PreVote(round, value));
    Event::Message(from, Message::PreVote(Arc::new(PreVote { round, value, justification, share })))
}

#[test]
fn a_vote_without_a_valid_justification_is_dropped() {
    let bench = bench();
    let (abstentions, coin) =
        (bench.threshold(Statement::Abstain(1, None)), bench.threshold(Statement::Coin(1)));
    let [toss, other] = [Value::of_coin(&coin), !Value::of_coin(&coin)].map(ValueId::from);
    let cases = [
        (2, toss, Justification::Coin { abstentions, coin }, true),
        (2, other, Justification::Coin { abstentions, coin }, false),
        (3, toss, Justification::Coin { abstentions, coin }, false),
        (2, toss, Justification::Coin { abstentions: coin, coin }, false),
        (2, toss, Justification::Inputs(bench.threshold(Statement::Input(toss))), false),
        (1, toss, Justification::Inputs(bench.threshold(Statement::Input(other))), false),
        (3, toss, Justification::PreVotes(bench.threshold(Statement::PreVote(1, toss))), false),
    ];
    for (round, value, justification, valid) in cases {
        let effects = bench.turn(
            0,
            &mut Quorum::new(&bench.session),
            pre_vote(&bench, 1, round, value, justification),
        );
        assert_eq!(
            effects.contains(&Effect::Misbehaved(1, Offence::BadProof)),
            !valid,
            "{round} {justification:?}"
        );
    }
}

#[test]
fn the_coin_takes_q_minus_t_shares_and_each_waits_for_q_minus_t_main_votes() {
    let bench = bench();
    assert_eq!(bench.notary.threshold(Statement::Coin(1).group().unwrap()), Some(3));
    let justified =
        sides(None).map(|value| Justification::Inputs(bench.threshold(Statement::Input(value))));
    let mut member = Quorum::new(&bench.session);
    for (from, value) in [(1, ValueId::Zero), (2, ValueId::One), (3, ValueId::One)] {
        let effects = bench.turn(
            0,
            &mut member,
            pre_vote(&bench, from, 1, value, justified[value.side().index()]),
        );
        assert_eq!(sent(&effects, Kind::Coin), NOBODY);
    }
    let released = [1, 2, 3].map(|from| {
        let vote = MainVote {
            round: 1,
            ballot: Ballot::Abstain(justified),
            share: bench.share(from, Statement::Abstain(1, None)),
        };
        sent(
            &bench.turn(0, &mut member, Event::Message(from, Message::MainVote(Arc::new(vote)))),
            Kind::Coin,
        )
        .len()
    });
    assert_eq!(released, [0, 0, 4]);
}

#[test]
fn it_decides_with_no_timer() {
    let bench = bench();
    let mut network = Network::new(&bench);
    network.down = vec![3];
    (0..3).for_each(|member| network.give(member, Event::Propose(Value::from(member == 1).into())));
    assert!(network.decisions().iter().all(Option::is_some));
    assert_eq!(network.pending, []);
    assert!(network.log.iter().any(|(_, message)| message.kind() == Kind::MainVote));
}

#[test]
fn only_the_candidate_justifies_a_pre_vote_for_bytes() {
    let (bench, value) = (bench(), bytes("a"));
    let candidate = |text| bench.threshold(Statement::Candidate(blob(text).digest()));
    let cases = [
        (value, Justification::Candidate(candidate("a")), true),
        (value, Justification::Candidate(candidate("b")), false),
        (value, Justification::Inputs(bench.threshold(Statement::Input(value))), false),
        (ValueId::None, Justification::Inputs(bench.threshold(Statement::Differ)), true),
        (ValueId::None, Justification::Candidate(candidate("a")), false),
    ];
    for (value, justification, valid) in cases {
        let vote = pre_vote(&bench, 1, 1, value, justification);
        let effects = bench.turn(0, &mut Quorum::new(&bench.session), vote);
        assert_eq!(effects.contains(&Effect::Misbehaved(1, Offence::BadProof)), !valid);
    }
}

#[test]
fn abstentions_on_bits_toss_no_coin_for_bytes() {
    let (bench, candidate) = (bench(), Some(blob("a").digest()));
    for (signed_on, valid) in [(candidate, true), (None, false), (Some(blob("b").digest()), false)]
    {
        let abstentions = bench.threshold(Statement::Abstain(1, signed_on));
        let (value, why) =
            Justification::by_coin(candidate, abstentions, bench.threshold(Statement::Coin(1)));
        let effects =
            bench.turn(0, &mut Quorum::new(&bench.session), pre_vote(&bench, 1, 2, value, why));
        assert_eq!(effects.contains(&Effect::Misbehaved(1, Offence::BadProof)), !valid);
    }
}

#[test]
fn a_member_puts_one_value_forward_even_across_a_restart() {
    let bench = bench();
    let mut member = Quorum::new(&bench.session);
    let mut put_forward = Vec::new();
    for text in ["a", "b"] {
        bench.propose(0, text);
        for from in [1, 2] {
            let effects = bench.turn(0, &mut member, bench.input(from, bytes(text)));
            put_forward.push(sent(&effects, Kind::Candidate).len());
        }
        let stored = quorate_protocol::Record::decode(&member.record().encode()).unwrap();
        member = Quorum::restore(&bench.session, stored);
    }
    assert_eq!(put_forward, [0, 4, 0, 0]);
}

/// Where honest members mix them both can be justified, and a certificate for each would split them.
#[test]
fn a_member_that_has_voted_on_bits_never_votes_on_bytes() {
    let bench = bench();
    let justified = |value| Justification::Inputs(bench.threshold(Statement::justifying(value)));
    for (first, other) in [(ValueId::Zero, ValueId::None), (ValueId::None, ValueId::One)] {
        let mut member = Quorum::new(&bench.session);
        let effects = bench.turn(0, &mut member, pre_vote(&bench, 1, 1, first, justified(first)));
        assert_eq!(sent(&effects, Kind::PreVote).len(), 4);
        let mut restored = Quorum::restore(&bench.session, member.record().clone());
        for (value, main_votes) in [(other, 0), (first, 4)] {
            let votes = (1..4).map(|from| pre_vote(&bench, from, 1, value, justified(value)));
            let effects: Vec<_> =
                votes.flat_map(|vote| bench.turn(0, &mut restored, vote)).collect();
            assert_eq!(sent(&effects, Kind::MainVote).len(), main_votes);
        }
    }
}

#[test]
fn a_member_that_lacks_the_only_justified_bytes_never_stops_asking() {
    let bench = bench();
    let mut member = Quorum::new(&bench.session);
    bench.turn(0, &mut member, bench.input(1, bytes("a")));
    let mut effects = bench.turn(0, &mut member, bench.input(2, bytes("a")));
    for _ in 0..100 {
        effects = bench.turn(0, &mut member, Event::Timer(timers(&effects)[0]));
    }
    assert_eq!(sent(&effects, Kind::Fetch), [1, 2, 3]);
}
