//! Whole processes: a slice of their campaign, and the cases that it must not leave to chance.

use std::time::Duration;

use quorate_adversary::Adversary;
use quorate_engine::Limits;
use quorate_protocol::{Basis, Inputs, Model, PlanKind};
use quorate_sim::{Conditions, Crypto, Outage, Scenario, Schedule, Workload};
use strum::VariantArray;

use crate::{outcome, passing, play, scenario, tuned, with_own_keys};

fn under(conditions: Conditions, instances: u32, restarts: u32) -> Option<Workload> {
    Some(Workload { conditions: Some(conditions), ..Workload::new(instances, restarts) })
}

#[test]
fn random_runs_keep_every_property() {
    let outcomes: Vec<_> =
        (0..300).map(|seed| passing(&Scenario::drawn_processes(seed, 2))).collect();
    assert!(outcomes.iter().any(|outcome| outcome.report.fallback));
    assert!(outcomes.iter().any(|outcome| outcome.report.messages.by_kind.contains_key("viable")));
    assert!(
        outcomes.iter().any(|outcome| outcome
            .report
            .simulation
            .as_ref()
            .unwrap()
            .workload
            .unwrap()
            .evictions
            > 0)
    );
    assert!(outcomes.iter().any(|outcome| outcome.decisions.contains(&None)));
}

#[test]
fn real_signatures_fare_the_same() {
    let drawn = (0..).map(|seed| Scenario::drawn_processes(seed, 1));
    for scenario in drawn.filter(|drawn| drawn.faults > 0 && drawn.params.n() < 6).take(6) {
        play(&Scenario { crypto: Crypto::Bls, ..scenario });
    }
}

#[test]
fn a_seed_fixes_the_whole_run() {
    for seed in 0..10 {
        let scenario = Scenario::drawn_processes(seed, 2);
        assert_eq!(play(&scenario), play(&scenario));
    }
}

#[test]
fn eviction_stalls_no_name_that_has_proposals_enough() {
    let limits = Limits { open_instances_per_peer: 1, ..Conditions::default().limits };
    let conditions = Conditions { limits, erratic: true, ..Conditions::default() };
    for model in [Model::PartialSync, Model::Async] {
        for seed in 0..10 {
            let workload = under(conditions, 20, 0);
            let scenario = Scenario { workload, seed, ..scenario(7, 2, model, PlanKind::Tuned) };
            passing(&scenario);
        }
    }
}

/// Δ is two hundred delays, so a decision that takes less than a round has waited for no timer.
#[test]
fn nothing_waits_for_members_that_are_down_which_lead_again_when_they_are_back() {
    let (delta, delay) = (Duration::from_secs(1), Duration::from_millis(5));
    let (first, spacing) = (Duration::from_secs(10), Duration::from_millis(250));
    let cases =
        [(4, 1, vec![2]), (10, 3, vec![4, 5, 6]), (60, 3, vec![0, 1, 2]), (60, 3, vec![1, 3])];
    for (n, t, fallen) in cases {
        for outage in Outage::VARIANTS.iter().copied() {
            // A member that only keeps silent must first be seen to miss each of its turns.
            let learning = if outage == Outage::Silent { 240 } else { 0 };
            let (instances, recovery) = (learning + 80, Some(first + spacing * (learning + 25)));
            let conditions = Conditions {
                delta,
                delay,
                outage,
                recovery,
                pace: (first, spacing),
                ..Conditions::default()
            };
            let (faults, victims) = (fallen.len() as u32, Some(fallen.clone()));
            let workload = under(conditions, instances, 0);
            let decisions =
                passing(&Scenario { workload, faults, victims, ..tuned(n, t) }).decisions;
            let (while_down, once_back) =
                (&decisions[learning as usize..][..20], &decisions[decisions.len() - 15..]);
            assert!(
                while_down.iter().all(|each| each.unwrap().1 < 1.0),
                "{n} {outage:?} {while_down:?}"
            );
            let is_shortest = |each: &Option<_>| matches!(each, Some((Basis::Unanimous, ..1.0)));
            assert!(once_back.iter().all(is_shortest), "{n} {outage:?} {once_back:?}");
        }
    }
}

#[test]
fn sending_before_persisting_is_caught() {
    let caught = |send_before_persisting, base: Scenario| {
        let conditions = Conditions { send_before_persisting, ..Conditions::default() };
        let runs = (0..40).map(|seed| Scenario {
            workload: under(conditions, 4, 6),
            seed,
            faults: 1,
            adversary: Adversary::Equivocate,
            inputs: Inputs::Split,
            schedule: Schedule::Random,
            ..base.clone()
        });
        runs.flat_map(|scenario| outcome(&scenario).report.violations).collect::<Vec<_>>()
    };
    assert_eq!(caught(false, tuned(4, 1)), [""; 0]);
    assert_eq!(caught(false, with_own_keys(tuned(4, 1))), [""; 0]);
    let violations = caught(true, with_own_keys(tuned(4, 1)));
    assert!(violations.iter().any(|each| each.contains("accuses honest")), "{violations:?}");
    let violations = caught(true, tuned(4, 1));
    assert!(violations.iter().any(|each| each.contains("forgot an input")), "{violations:?}");
    assert!(violations.iter().any(|each| each.contains("signed against itself")), "{violations:?}");
}
