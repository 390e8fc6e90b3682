//! Advice about who is down changes how long members wait, and nothing else.

use quorate_protocol::{
    Basis, Duty, Effect, Event, Kind, MemberId, Message, Note, Quorum, Timer, ValueId::One,
};

use crate::bench::{Bench, NOBODY, Network, sent};

fn advised(n: u32, t: u32, views: &[u32]) -> (Bench, Vec<MemberId>) {
    let mut bench = Bench::tuned(n, t);
    let down: Vec<_> = views.iter().map(|view| bench.leader(*view)).collect();
    let duties = down.iter().flat_map(|each| [(Duty::Lead, *each), (Duty::Propose, *each)]);
    bench.absent = duties.collect();
    (bench, down)
}

fn bases(network: &Network<'_>) -> Vec<Option<Basis>> {
    network.decisions().iter().map(|decision| decision.clone().map(|each| each.basis)).collect()
}

#[test]
fn no_timer_is_waited_for_with_t_members_down() {
    for (views, decided_in) in [([0, 1, 2], 3), ([1, 2, 3], 0), ([0, 2, 7], 1)] {
        let (bench, down) = advised(10, 3, &views);
        let mut network = Network::new(&bench);
        network.down = down;
        (0..10).for_each(|member| network.give(member, Event::Propose(One)));
        assert_eq!(bases(&network), [Some(Basis::Commit(decided_in)); 7]);
    }
}

#[test]
fn t_complaints_depose_nobody() {
    let (bench, _) = advised(10, 3, &[0]);
    let mut leader = Quorum::new(&bench.session);
    for view in 2..5 {
        let complaint = bench.complaint(bench.leader(view), 1);
        assert_eq!(
            sent(&bench.turn(bench.leader(1), &mut leader, complaint), Kind::NewView),
            NOBODY
        );
    }
}

#[test]
fn wrong_advice_costs_only_time() {
    let (bench, _) = advised(7, 2, &[0, 1, 3]);
    let mut network = Network::new(&bench);
    network.down = vec![bench.leader(0), bench.leader(2)];
    (0..7).for_each(|member| network.give(member, Event::Propose(One)));
    while network.tick() {}
    assert_eq!(bases(&network), [Some(Basis::Commit(3)); 5], "the second cycle takes no advice");
}

#[test]
fn a_leader_has_missed_its_turn_only_if_the_next_did_better() {
    let bench = Bench::tuned(4, 1);
    for (decided_in, missed) in [(0, false), (1, true), (2, false)] {
        let mut member = Quorum::new(&bench.session);
        let signature = bench.proof(quorate_protocol::Stage::Commit, decided_in, One).signature;
        let decision = quorate_protocol::Certificate {
            value: One,
            basis: Basis::Commit(decided_in),
            signature,
        };
        let events = [
            Event::Propose(One),
            Event::Timer(Timer::View(0)),
            Event::Message(bench.leader(1), Message::Decided(decision)),
        ];
        let effects = events.map(|event| bench.turn(bench.leader(2), &mut member, event)).concat();
        let note = Effect::Note(Note::Missed(Duty::Lead, bench.leader(0)));
        assert_eq!(effects.contains(&note), missed);
    }
}
