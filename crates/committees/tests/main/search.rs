use quorate_committees::{Layout, MAX_MEMBERS, Model, Pacing, Params, Phase, Plan, PlanKind};
use strum::VariantArray;

use crate::tuned;

#[test]
fn the_papers_phases_cost_what_the_formula_says() {
    for (n, t, guess, cost) in [
        (1_000, 30, 1, 28_099),
        (1_000, 30, 30, 245_680),
        (10_000, 100, 1, 315_819),
        (10_000, 100, 100, 3_725_246),
    ] {
        let layers = f64::from(n).log2().ceil() as u32;
        assert_eq!(Phase::seeded(n, guess, layers, 4 * guess).cost(n, 3 * t + 1), cost);
    }
    let params = Params::new(1_000_000, 1_000, Model::Async, PlanKind::Paper, false).unwrap();
    assert_eq!((Plan::search(&params).worst_cost(1_000_000) as f64 / 1e6).round(), 527.0);
}

#[test]
fn the_search_is_no_worse_than_known_good_shapes() {
    assert_eq!(Phase::grid(1_000, 1, 1, 21).cost(1_000, 31), 4_790);
    assert_eq!(Phase::grid(10_000, 1, 1, 68).cost(10_000, 101), 48_684);
    for (n, t, known, cost) in [
        (1_000, 30, Phase::grid(1_000, 30, 1, 127), 17_314..17_315),
        (10_000, 100, Phase::grid(10_000, 100, 1, 674), 307_648..307_649),
        (1_000_000, 1_000, Phase::seeded(1_000_000, 1_000, 5, 3_454), 57_500_000..58_500_000),
    ] {
        assert!(cost.contains(&known.cost(n, t + 1)), "{known:?}");
        let plan = Plan::search(&tuned(n, t, Model::Async));
        assert_eq!(plan.pacing, Pacing::Single);
        assert!(plan.worst_cost(n) <= known.cost(n, t + 1), "{plan:?}");
    }
}

#[test]
fn the_search_comes_within_two_percent_of_trying_every_shape() {
    for (n, t) in [(200, 8), (700, 40), (2_000, 12), (3_000, 150)] {
        let shapes = (1..=6).flat_map(|layers| (1..=n).map(move |width| (layers, width)));
        let phases = shapes.flat_map(|(l, w)| [Phase::grid(n, t, l, w), Phase::seeded(n, t, l, w)]);
        let least = phases.map(|phase| phase.cost(n, t + 1)).min().unwrap();
        let found = Plan::search(&tuned(n, t, Model::Async)).worst_cost(n);
        assert!(found * 100 <= least * 102, "n = {n}, t = {t}: {found} against {least}");
    }
}

#[test]
fn ten_thousand_members_meet_the_cost_targets() {
    for model in [Model::PartialSync, Model::Sync] {
        let params = tuned(10_000, 100, model);
        let plan = Plan::search(&params);
        assert!(plan.fault_free_cost(10_000) < 22_000);
        assert!(plan.worst_cost(10_000) < params.broadcast_cost());
        assert!(plan.phases[0].is_opening() && plan.phases[0].allowance >= 100);
    }
    assert!(Plan::search(&tuned(10_000, 100, Model::Async)).worst_cost(10_000) <= 350_000);
}

#[test]
fn every_plan_that_the_search_finds_verifies() {
    let large = [64, 100, 256, 1_000, 4_097, 1_000_000, MAX_MEMBERS];
    for (n, &model) in
        (1..=40).chain(large).flat_map(|n| Model::VARIANTS.iter().map(move |m| (n, m)))
    {
        let most = model.max_tolerance(n);
        for t in [0, 1, 2, 3, n.isqrt(), most / 2, most.saturating_sub(1), most] {
            for (&kind, all) in PlanKind::VARIANTS.iter().flat_map(|k| [(k, false), (k, true)]) {
                let params = Params::new(n, t.min(most), model, kind, all).unwrap();
                let plan = Plan::search(&params);
                assert_eq!(plan.verify(&params), Ok(()), "{params:?}: {plan:?}");
                if kind == PlanKind::Tuned {
                    assert!(plan.fault_free_cost(n) <= params.broadcast_cost(), "{params:?}");
                }
            }
        }
    }
}

#[test]
fn committees_are_used_only_where_they_pay() {
    for (n, t, model, pacing) in [
        (1, 0, Model::PartialSync, Pacing::None),
        (100, 33, Model::PartialSync, Pacing::None),
        (21, 10, Model::Sync, Pacing::None),
        (100, 0, Model::Sync, Pacing::Direct),
        (100, 1, Model::PartialSync, Pacing::Direct),
        (100, 2, Model::PartialSync, Pacing::Serial),
        (100, 30, Model::Async, Pacing::Direct),
    ] {
        let plan = Plan::search(&tuned(n, t, model));
        assert_eq!(plan.pacing, pacing, "n = {n}, t = {t}");
        assert_eq!(plan.relayers() > 0, pacing == Pacing::Serial);
    }
}

#[test]
fn the_paper_plan_is_the_text_as_written() {
    let plan =
        |model| Plan::search(&Params::new(1_000, 30, model, PlanKind::Paper, false).unwrap());
    let shapes = |plan: &Plan| -> Vec<_> {
        plan.phases.iter().map(|p| (p.guess, p.layers, p.width, p.layout)).collect()
    };
    let doubling = [1, 2, 4, 8, 16, 32].map(|guess| (guess, 10, 4 * guess, Layout::Seeded));
    for (model, pacing, phases) in [
        (Model::PartialSync, Pacing::Parallel, &doubling[..]),
        (Model::Sync, Pacing::Serial, &doubling[..]),
        (Model::Async, Pacing::Single, &[(30, 10, 120, Layout::Seeded)][..]),
    ] {
        let plan = plan(model);
        assert_eq!((plan.senders, plan.pacing, &shapes(&plan)[..]), (91, pacing, phases));
    }
}

#[test]
fn few_faults_stay_cheap_however_large_t_is() {
    let n = 1_000_000;
    for t in (10_000..=330_000).step_by(10_000) {
        let params = tuned(n, t, Model::PartialSync);
        let plan = Plan::search(&params);
        let enough = plan.phases.iter().position(|phase| phase.guess >= 4).unwrap();
        let cost = plan.cost_of_first(n, enough + 1);
        assert!(cost < params.broadcast_cost() / 20, "t = {t}: {plan:?}");
    }
}
