//! View synchronization, and instances that wait for proposals.

use quorate_protocol::{Due, Effect, Event, Kind, Message, Quorum, Timer, Value, ValueId, Waiting};

use crate::bench::{Bench, Network, sent, timers};

fn settle(network: &mut Network<'_>) {
    assert!((0..20).any(|_| !network.tick()), "the instance never went quiet");
}

#[test]
fn too_few_proposals_go_quiet_and_the_rest_decide_with_no_timeout() {
    let bench = Bench::tuned(7, 2);
    for early in 1..=4 {
        let mut network = Network::new(&bench);
        (0..early).for_each(|member| {
            network.give(member, Event::Propose(Value::from(member % 2 == 1).into()))
        });
        settle(&mut network);
        assert!(
            network
                .members
                .iter()
                .all(|member| member.status().waiting == Some(Waiting::Proposals))
        );
        (early..5).for_each(|member| {
            network.give(member, Event::Propose(Value::from(member % 2 == 1).into()))
        });
        assert!(network.decisions().iter().all(Option::is_some), "after {early} early proposals");
    }
}

#[test]
fn members_without_an_input_vote() {
    let bench = Bench::tuned(7, 2);
    let mut network = Network::new(&bench);
    network.down = vec![bench.leader(0), bench.leader(1)];
    (2..5).for_each(|view| network.give(bench.leader(view), Event::Propose(ValueId::One)));
    settle(&mut network);
    assert!(
        network.decisions().iter().all(|decision| decision
            .clone()
            .is_some_and(|decision| decision.value == ValueId::One))
    );
}

#[test]
fn a_few_left_undecided_learn_in_the_next_view() {
    let bench = Bench::tuned(10, 3);
    let mut network = Network::new(&bench);
    network.down = vec![bench.leader(0)];
    // The faulty first leader tells all but the next three leaders: too few to open a view.
    (1..10).for_each(|view| network.give(bench.leader(view), Event::Propose(ValueId::One)));
    let decided =
        Event::Message(bench.leader(0), Message::Decided(bench.certificate(ValueId::One)));
    (4..10).for_each(|view| network.give(bench.leader(view), decided.clone()));
    network.tick();
    assert!(network.decisions().iter().all(Option::is_some));
}

#[test]
fn t_members_move_nobody_and_t_plus_one_pull_everyone() {
    let bench = Bench::tuned(7, 2);
    let (me, mut leader) = (bench.leader(1), Quorum::new(&bench.session));
    let mut opened = |member| {
        sent(&bench.turn(me, &mut leader, bench.complaint(member, 1)), Kind::NewView).len()
    };
    assert_eq!([opened(0), opened(0), opened(1), opened(2)], [0, 0, 0, 7]);

    let mut member = Quorum::new(&bench.session);
    let mut joined = |from| {
        sent(
            &bench.turn(
                0,
                &mut member,
                Event::Message(from, Message::Barrier { cycle: 9, input: None }),
            ),
            Kind::Barrier,
        )
        .len()
    };
    assert_eq!([joined(1), joined(1), joined(2), joined(3)], [0, 0, 0, 7]);
}

#[test]
fn being_pulled_never_sets_a_clock_back() {
    let bench = Bench::tuned(10, 3);
    let (me, mut member) = (bench.leader(9), Quorum::new(&bench.session));
    bench.turn(me, &mut member, Event::Propose(ValueId::One));
    (0..2).for_each(|view| drop(bench.turn(me, &mut member, Event::Timer(Timer::View(view)))));
    let effects = bench.turn(me, &mut member, bench.new_view(1));
    assert_eq!((sent(&effects, Kind::Suggest).len(), timers(&effects)), (1, Vec::new()));
}

#[test]
fn timeouts_double_with_each_cycle() {
    let bench = Bench::tuned(7, 2);
    for (view, rounds) in [(2, 12), (3, 24), (6, 48)] {
        let effects =
            bench.turn(bench.leader(1), &mut Quorum::new(&bench.session), bench.new_view(view));
        assert!(effects.contains(&Effect::SetTimer(Timer::View(view), Due::After(rounds))));
    }
}
