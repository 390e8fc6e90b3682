//! What one peer's word can make a process hold, and drop.

use quorate_crypto::{IdealDealer, Signature};
use quorate_engine::{Hooks, Observation};
use quorate_protocol::{Instance, Kind, Message, Model};

use crate::rig::{Rig, count, quorum};

fn small(quota: usize) -> Rig {
    Rig::new(7, 2, Model::PartialSync, quorum(0), quota, &IdealDealer { seed: 1 })
}

fn flood(rig: &mut Rig, from: u32) {
    for index in 0..50 {
        let session = rig.session(&format!("invented-{index}"));
        rig.send(from, &session, [Message::Barrier { cycle: 1, input: None }]);
    }
    rig.settle();
}

#[test]
fn peers_that_speak_first_cannot_get_an_honest_message_evicted() {
    let (mut rig, request) = (small(4), Message::Barrier { cycle: 1, input: None });
    let session = rig.session("real");
    for from in [5, 6] {
        rig.send(from, &session, [Message::Undecided]);
        rig.settle();
    }
    rig.send(1, &session, [request.clone()]);
    rig.settle();
    [5, 6].into_iter().for_each(|from| flood(&mut rig, from));
    assert_eq!(rig.engine.open_instances(), 5);
    [2, 3].into_iter().for_each(|from| rig.send(from, &session, [request.clone()]));
    assert_eq!(count(&rig.settle(), Kind::Barrier), 6, "it joins, so it still has all three");
}

#[test]
fn a_member_that_comes_to_care_asks_again_for_what_it_evicted_and_only_for_that() {
    let mut rig = small(4);
    flood(&mut rig, 1);
    for (name, asked) in [("invented-0", 1), ("invented-49", 0), ("new", 0)] {
        rig.propose(&rig.session(name));
        assert_eq!(count(&rig.settle(), Kind::Rejoin), asked, "{name}");
    }
}

#[test]
fn long_names_use_up_a_quota_sooner() {
    let held = |name_bytes: usize| {
        let mut rig = small(100);
        for index in 0..200 {
            rig.send(1, &rig.session(&format!("{index:0name_bytes$}")), [Message::Undecided]);
        }
        rig.settle();
        rig.engine.open_instances()
    };
    assert!((95..=101).contains(&held(8)) && held(255) < 95);
}

#[derive(Default)]
struct Drops(usize);

impl Hooks for Drops {
    fn observe(&mut self, _: &Instance, observation: Observation<'_>) {
        self.0 += usize::from(matches!(observation, Observation::Evicted));
    }
}

#[test]
fn coin_shares_for_future_rounds_are_counted_even_in_instances_that_cannot_be_evicted() {
    let (mut rig, mut drops) = (Rig::quorum(4, 1, Model::Async), Drops::default());
    for session in rig.names(|_| true).take(100) {
        rig.propose(&session);
        rig.settle();
        rig.send(
            3,
            &session,
            (1..=132).map(|round| Message::Coin { round, share: Signature([1; 48]) }),
        );
        while rig.engine.queued() > 0 {
            rig.turn_with(&mut drops);
        }
    }
    let kept = 100 * 132 - drops.0;
    assert!((1000..1500).contains(&kept), "{kept}");
}
