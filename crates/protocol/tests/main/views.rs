//! The voter's and the leader's rules.

use quorate_protocol::{
    Basis, Effect, Event, Grounds, InputShare, Kind, Machine, MemberId, Message, Offence, Quorum,
    Record, Stage, Statement, Timer,
    ValueId::{self, One, Zero},
};

use crate::bench::{Bench, NOBODY, sent};

/// A member that leads none of views 0 to 5, and has locked on 1 in view 1.
fn locked(bench: &Bench) -> (MemberId, Quorum) {
    let (me, mut voter) = (bench.leader(6), Quorum::new(&bench.session));
    bench.turn(me, &mut voter, bench.new_view(1));
    let lock = Message::ProposeCommit(bench.proof(Stage::Lock, 1, One));
    assert_eq!(
        sent(&bench.turn(me, &mut voter, Event::Message(bench.leader(1), lock)), Kind::Vote).len(),
        1
    );
    (me, voter)
}

fn on_key(bench: &Bench, view: u32, value: ValueId, made_in: u32, claimed: u32) -> Event {
    let grounds = Grounds::Key {
        view: claimed,
        signature: bench.proof(Stage::Key, made_in, value).signature,
    };
    Event::Message(bench.leader(view), Message::ProposeKey { view, value, grounds })
}

fn on_inputs(bench: &Bench, view: u32, value: ValueId) -> Event {
    let grounds = Grounds::Inputs(bench.combined(Statement::Input(value)));
    Event::Message(bench.leader(view), Message::ProposeKey { view, value, grounds })
}

#[test]
fn a_lock_yields_to_a_key_of_its_own_view_or_later_and_to_nothing_else() {
    let bench = Bench::tuned(7, 2);
    let proposals = [
        (on_key(&bench, 3, One, 1, 1), true),
        (on_key(&bench, 3, Zero, 2, 2), true),
        (on_key(&bench, 3, Zero, 0, 0), false),
        (on_key(&bench, 3, Zero, 0, 2), false),
        (on_inputs(&bench, 3, Zero), false),
    ];
    for (proposal, accepted) in proposals {
        let (me, mut voter) = locked(&bench);
        bench.turn(me, &mut voter, bench.new_view(3));
        assert_eq!(
            !sent(&bench.turn(me, &mut voter, proposal.clone()), Kind::Vote).is_empty(),
            accepted,
            "{proposal:?}"
        );
    }
}

#[test]
fn a_vote_is_durable_before_it_leaves_and_binds_after_a_restart() {
    let bench = Bench::tuned(7, 2);
    let me = bench.leader(6);
    let effects = bench.turn(me, &mut Quorum::new(&bench.session), on_inputs(&bench, 0, One));
    let Effect::Persist(record) = &effects[0] else { panic!("{effects:?}") };
    assert_eq!(sent(&effects, Kind::Vote).len(), 1);
    let mut restored = Quorum::restore(&bench.session, Record::decode(&record.encode()).unwrap());
    bench.turn(me, &mut restored, Event::Restarted);
    assert_eq!(
        sent(&bench.turn(me, &mut restored, on_inputs(&bench, 0, Zero)), Kind::Vote),
        NOBODY
    );
}

#[test]
fn only_a_voters_own_input_needs_no_proof() {
    let bench = Bench::tuned(7, 2);
    for (input, votes) in [(Some(One), 1), (Some(Zero), 0), (None, 0)] {
        let (me, mut voter) = (bench.leader(6), Quorum::new(&bench.session));
        input.into_iter().for_each(|input| drop(bench.turn(me, &mut voter, Event::Propose(input))));
        let grounds = Grounds::Inputs(bench.combined(Statement::Input(Zero)));
        let unproven = Message::ProposeKey { view: 0, value: One, grounds };
        let effects = bench.turn(me, &mut voter, Event::Message(bench.leader(0), unproven));
        assert_eq!(sent(&effects, Kind::Vote).len(), votes);
    }
}

#[test]
fn a_lock_survives_a_restart() {
    let bench = Bench::tuned(7, 2);
    let (me, voter) = locked(&bench);
    let mut restored = Quorum::restore(&bench.session, voter.record().clone());
    bench.turn(me, &mut restored, bench.new_view(2));
    assert_eq!(
        sent(&bench.turn(me, &mut restored, on_inputs(&bench, 2, Zero)), Kind::Vote),
        NOBODY
    );
}

#[test]
fn a_proposal_that_overtakes_its_view_is_kept() {
    let bench = Bench::tuned(7, 2);
    let (me, mut voter) = (bench.leader(6), Quorum::new(&bench.session));
    assert_eq!(bench.turn(me, &mut voter, on_inputs(&bench, 2, One)), []);
    assert_eq!(sent(&bench.turn(me, &mut voter, bench.new_view(2)), Kind::Vote), [bench.leader(2)]);
}

#[test]
fn a_leader_that_learns_a_commit_passes_it_on_without_waiting_for_suggestions() {
    let bench = Bench::tuned(7, 2);
    let (me, mut leader) = (bench.leader(1), Quorum::new(&bench.session));
    let (complainer, informer) = (bench.leader(2), bench.leader(3));
    bench.turn(me, &mut leader, bench.complaint(complainer, 1));
    let effects = bench.turn(
        me,
        &mut leader,
        Event::Message(informer, Message::Decided(bench.certificate(One))),
    );
    assert_eq!(sent(&effects, Kind::Decided), [complainer]);
}

#[test]
fn a_decided_member_answers_once_whatever_the_view_and_again_after_a_restart() {
    let bench = Bench::tuned(7, 2);
    let (me, peer, mut member) = (0, 1, Quorum::new(&bench.session));
    bench.turn(me, &mut member, Event::Message(2, Message::Decided(bench.certificate(One))));
    let mut answers = |event| sent(&bench.turn(me, &mut member, event), Kind::Decided);
    assert_eq!(answers(bench.complaint(peer, 900)), [peer]);
    assert_eq!(answers(bench.complaint(peer, 901)), NOBODY);
    assert_eq!(answers(Event::Message(peer, Message::Rejoin)), [peer]);
}

#[test]
fn an_instance_that_has_left_memory_is_never_voted_on_again() {
    let bench = Bench::tuned(7, 2);
    let (me, mut member) = (bench.leader(6), Quorum::finished(bench.certificate(One)));
    assert_eq!(bench.turn(me, &mut member, Event::Propose(Zero)), []);
    assert_eq!(bench.turn(me, &mut member, on_inputs(&bench, 0, Zero)), []);
    assert_eq!(
        sent(&bench.turn(me, &mut member, bench.new_view(1)), Kind::Decided),
        [bench.leader(1)]
    );
    assert!(member.is_finished());
}

#[test]
fn unanimity_takes_every_members_own_key() {
    let bench = Bench::tuned(4, 1);
    for forged in [false, true] {
        let (me, mut leader) = (bench.leader(0), Quorum::new(&bench.session));
        (0..3).for_each(|member| {
            assert_eq!(
                sent(&bench.turn(me, &mut leader, bench.input(member, One)), Kind::ProposeKey),
                NOBODY
            )
        });
        let endorsement = Some(bench.share(if forged { 0 } else { 3 }, Statement::Unanimous(One)));
        let last =
            InputShare { value: One, share: bench.share(3, Statement::Input(One)), endorsement };
        let effects = bench.turn(me, &mut leader, Event::Message(3, Message::Input(last)));
        assert_eq!(
            leader.record().decision.clone().map(|decision| decision.basis),
            (!forged).then_some(Basis::Unanimous)
        );
        assert_eq!(effects.contains(&Effect::Misbehaved(3, Offence::BadShare)), forged);
        assert_eq!(sent(&effects, Kind::ProposeKey).len(), if forged { 4 } else { 0 });
    }
}

#[test]
fn the_first_leader_gives_up_on_unanimity_after_one_delay() {
    let bench = Bench::tuned(4, 1);
    let (me, mut leader) = (bench.leader(0), Quorum::new(&bench.session));
    (0..2).for_each(|member| drop(bench.turn(me, &mut leader, bench.input(member, One))));
    assert_eq!(
        sent(&bench.turn(me, &mut leader, Event::Timer(Timer::Unanimity)), Kind::ProposeKey).len(),
        4
    );
}

#[test]
fn members_outside_the_quorum_have_no_say() {
    let bench = Bench::tuned(40, 1);
    let effects =
        bench.turn(0, &mut Quorum::new(&bench.session), Event::Message(u32::MAX, Message::Rejoin));
    assert_eq!(effects, [Effect::Misbehaved(u32::MAX, Offence::OutOfTurn)]);
}
