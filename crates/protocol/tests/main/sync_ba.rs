//! SyncBA after its views.

use quorate_protocol::{
    Basis, Effect, Event, Kind, Message, Model, Note, PlanKind, Quorum, Stage, Statement, Timer,
    VIEW_ROUNDS, Value, ValueId,
};

use crate::bench::{Bench, Network, sent};

fn bench() -> Bench {
    Bench::new(5, 2, Model::Sync, PlanKind::Paper)
}

/// Drives one member with input 1 to the fallback. Returns the value that it joins with.
fn joins_with(bench: &Bench, prelude: Vec<Event>, lock: Option<Message>) -> Value {
    let (me, mut member) = (bench.leader(0), Quorum::new(&bench.session));
    let round = |step| Event::Timer(Timer::Round(5 * VIEW_ROUNDS + step));
    let call = Message::Fallback { helpers: bench.combined(Statement::Help) };
    let mut events = vec![Event::Propose(ValueId::One), Event::Timer(Timer::Round(0))];
    events.extend(prelude.into_iter().chain([
        round(0),
        round(1),
        Event::Message(1, call),
        round(2),
    ]));
    events.extend(lock.map(|lock| Event::Message(1, lock)).into_iter().chain([round(3)]));
    let effects: Vec<_> =
        events.into_iter().flat_map(|event| bench.turn(me, &mut member, event)).collect();
    let echo = effects.iter().find_map(|effect| match effect {
        Effect::Send(_, Message::Graded { value, .. }) => Some(*value),
        _ => None,
    });
    echo.unwrap()
}

#[test]
fn a_member_that_became_indifferent_joins_the_fallback_with_its_original_input() {
    let bench = bench();
    let mut prelude: Vec<_> = (0..4)
        .map(|from| Event::Message(from, Message::Suggest { view: 0, key: None, input: None }))
        .collect();
    prelude.push(Event::Timer(Timer::Retrieval(0)));

    let (me, mut member) = (bench.leader(0), Quorum::new(&bench.session));
    let lead_in = [Event::Propose(ValueId::One), Event::Timer(Timer::Round(0))]
        .into_iter()
        .chain(prelude.clone());
    lead_in
        .chain([Event::Timer(Timer::Round(VIEW_ROUNDS))])
        .for_each(|event| drop(bench.turn(me, &mut member, event)));
    let asked =
        bench.turn(me, &mut member, Event::Message(bench.leader(1), Message::Retrieve { view: 1 }));
    assert_eq!(sent(&asked, Kind::Input).len(), 2, "it signs both values");

    assert_eq!(joins_with(&bench, prelude, None), Value::One);
}

#[test]
fn a_lock_overrides_the_input_and_a_key_does_not() {
    let bench = bench();
    let shown = |stage| Some(Message::Lock(bench.proof(stage, 2, ValueId::Zero)));
    assert_eq!(joins_with(&bench, Vec::new(), shown(Stage::Lock)), Value::Zero);
    assert_eq!(joins_with(&bench, Vec::new(), shown(Stage::Key)), Value::One);
}

#[test]
fn a_fallback_decision_has_a_certificate() {
    let bench = bench();
    let mut network = Network::new(&bench);
    network.down = vec![0, 1];
    (2..5).for_each(|member| network.give(member, Event::Propose(Value::from(member == 3).into())));
    while network.tick() {}
    for decision in network.decisions() {
        let certificate = decision.unwrap().verify(&bench.session, &bench.notary).unwrap();
        assert_eq!(certificate.basis, Basis::Fallback);
    }
}

#[test]
fn a_message_that_misses_its_view_is_noted_and_earns_no_vote() {
    let bench = bench();
    let (me, mut member) = (bench.leader(4), Quorum::new(&bench.session));
    bench.turn(me, &mut member, Event::Propose(ValueId::One));
    bench.turn(me, &mut member, Event::Timer(Timer::Round(VIEW_ROUNDS)));
    let stale = Message::ProposeLock(bench.proof(Stage::Key, 0, ValueId::One));
    assert_eq!(
        bench.turn(me, &mut member, Event::Message(bench.leader(0), stale)),
        [Effect::Note(Note::Late)]
    );
}

#[test]
fn a_member_that_restarts_signs_nothing() {
    let bench = bench();
    let (me, mut member) = (bench.leader(4), Quorum::new(&bench.session));
    bench.turn(me, &mut member, Event::Propose(ValueId::One));
    bench.turn(me, &mut member, Event::Timer(Timer::Round(0)));
    let mut restored = Quorum::restore(&bench.session, member.record().clone());
    let proposal = Message::ProposeLock(bench.proof(Stage::Key, 0, ValueId::One));
    bench.turn(me, &mut restored, Event::Restarted);
    assert_eq!(bench.turn(me, &mut restored, Event::Propose(ValueId::One)), []);
    assert_eq!(bench.turn(me, &mut restored, Event::Message(bench.leader(0), proposal)), []);
}

#[test]
fn a_member_that_restarts_before_the_start_takes_part() {
    let bench = bench();
    let mut network = Network::new(&bench);
    (0..5).for_each(|member| network.give(member, Event::Propose(ValueId::One)));
    network.pending.clear();
    for member in 0..5 {
        let machine = &mut network.members[member];
        *machine = Quorum::restore(&bench.session, machine.record().clone());
    }
    (0..5).for_each(|member| network.give(member, Event::RestartedInTime));
    while network.tick() {}
    assert!(network.decisions().iter().all(|each| each.clone().unwrap().basis == Basis::Commit(0)));
}

#[test]
fn half_of_the_members_cannot_certify_a_start_of_their_own() {
    let bench = Bench::new(6, 2, Model::Sync, PlanKind::Tuned);
    for (taking_part, decides) in [(3, false), (4, true)] {
        let mut network = Network::new(&bench);
        (0..taking_part).for_each(|member| network.give(member, Event::Propose(ValueId::One)));
        while network.tick() {}
        assert_eq!(network.decisions()[0].is_some(), decides);
    }
}
