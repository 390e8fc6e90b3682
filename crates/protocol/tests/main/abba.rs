//! ABBA's justifications and its coin.

use std::sync::Arc;

use quorate_protocol::{
    Ballot, Effect, Event, Justification, Kind, MainVote, Message, Model, Offence, PlanKind,
    PreVote, Quorum, Statement, Value,
};

use crate::bench::{Bench, NOBODY, Network, sent};

fn bench() -> Bench {
    Bench::new(4, 1, Model::Async, PlanKind::Paper)
}

fn pre_vote(
    bench: &Bench,
    from: u32,
    round: u32,
    value: Value,
    justification: Justification,
) -> Event {
    let share = bench.share(from, Statement::PreVote(round, value));
    Event::Message(from, Message::PreVote(Arc::new(PreVote { round, value, justification, share })))
}

#[test]
fn a_vote_without_a_valid_justification_is_dropped() {
    let bench = bench();
    let (abstentions, coin) =
        (bench.combined(Statement::MainVote(1, None)), bench.combined(Statement::Coin(1)));
    let toss = Value::of_coin(&coin);
    let cases = [
        (2, toss, Justification::Coin { abstentions, coin }, true),
        (2, !toss, Justification::Coin { abstentions, coin }, false),
        (3, toss, Justification::Coin { abstentions, coin }, false),
        (2, toss, Justification::Coin { abstentions: coin, coin }, false),
        (2, toss, Justification::Inputs(bench.combined(Statement::Input(toss))), false),
        (1, toss, Justification::Inputs(bench.combined(Statement::Input(!toss))), false),
        (3, toss, Justification::PreVotes(bench.combined(Statement::PreVote(1, toss))), false),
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
        Value::BOTH.map(|value| Justification::Inputs(bench.combined(Statement::Input(value))));
    let mut member = Quorum::new(&bench.session);
    for (from, value) in [(1, Value::Zero), (2, Value::One), (3, Value::One)] {
        let effects =
            bench.turn(0, &mut member, pre_vote(&bench, from, 1, value, justified[value.index()]));
        assert_eq!(sent(&effects, Kind::Coin), NOBODY);
    }
    let released = [1, 2, 3].map(|from| {
        let vote = MainVote {
            round: 1,
            ballot: Ballot::Abstain(justified),
            share: bench.share(from, Statement::MainVote(1, None)),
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
    (0..3).for_each(|member| network.give(member, Event::Propose(Value::from(member == 1))));
    assert!(network.decisions().iter().all(Option::is_some));
    assert_eq!(network.pending, []);
    assert!(network.log.iter().any(|(_, message)| message.kind() == Kind::MainVote));
}
