//! The places where the paper's pseudocode, or a careless reading of it, would stall.

use quorate_adversary::Adversary;
use quorate_protocol::{Inputs, Model, Params, PlanKind};
use quorate_sim::{Crypto, Scenario, Schedule, Setup};
use strum::VariantArray;

use crate::{play, rounds, scenario, tuned};

#[test]
fn the_smallest_clusters_decide_in_every_model_and_plan() {
    for (n, t) in [(1, 0), (2, 0), (3, 1), (4, 1), (5, 1), (9, 0)] {
        let all = Model::VARIANTS
            .iter()
            .flat_map(|model| PlanKind::VARIANTS.iter().map(move |plan| (*model, *plan)));
        for params in all.filter_map(|(model, plan)| Params::new(n, t, model, plan, false).ok()) {
            for faults in 0..=t {
                assert_eq!(play(&Scenario { faults, ..Scenario::new(params) }).decided, n - faults);
            }
        }
    }
}

#[test]
fn a_phase_whose_bound_is_n_needs_no_report() {
    let base = scenario(8, 2, Model::Async, PlanKind::Paper);
    let plan = Setup::deal(base.params, Crypto::Ideal, 0).unwrap().cluster.plan().clone();
    assert!(plan.phases[0].allowance >= 8);
    let report = play(&Scenario { faults: 2, ..base });
    assert!(!report.messages.by_kind.contains_key("completed"));
}

#[test]
fn members_that_start_far_apart_on_drifting_clocks_decide() {
    let staggered = |seed| Scenario {
        schedule: Schedule::Staggered,
        faults: 3,
        adversary: Adversary::CrashLeaders,
        inputs: Inputs::Split,
        seed,
        ..tuned(10, 3)
    };
    assert!(
        (0..40)
            .map(|seed| play(&staggered(seed)))
            .any(|report| report.messages.by_kind.contains_key("barrier"))
    );
}

#[test]
fn members_that_start_together_never_need_the_barrier() {
    for (adversary, seed) in
        Adversary::VARIANTS.iter().flat_map(|adversary| (0..10).map(move |seed| (*adversary, seed)))
    {
        for faults in [1, 3, 6] {
            let report = play(&Scenario {
                faults,
                adversary,
                inputs: Inputs::Split,
                schedule: Schedule::Random,
                seed,
                ..tuned(31, 10)
            });
            assert!(!report.messages.by_kind.contains_key("barrier"), "{}", report.replay);
            assert!(rounds(&report) <= f64::from(12 * (faults + 1) + 2), "{}", report.replay);
        }
    }
}

#[test]
fn half_the_members_down_decide_through_the_fallback() {
    for (plan, crypto) in [(PlanKind::Paper, Crypto::Ideal), (PlanKind::Tuned, Crypto::Bls)] {
        let report = play(&Scenario {
            faults: 10,
            inputs: Inputs::Split,
            crypto,
            ..scenario(21, 10, Model::Sync, plan)
        });
        assert!(report.fallback && report.messages.by_kind.contains_key("final"));
        assert_eq!(report.certificate.is_some(), crypto == Crypto::Bls);
        assert_eq!(report.late_messages, 0);
    }
}

#[test]
fn leaders_that_see_a_split_make_way_for_a_decision() {
    // Four honest members on each side never give t+1 = 5 shares, until one of them signs both values.
    let report = play(&Scenario {
        faults: 1,
        victims: Some(vec![8]),
        inputs: Inputs::Split,
        ..scenario(9, 4, Model::Sync, PlanKind::Paper)
    });
    assert!(!report.fallback && report.highest_view >= 1);
}
