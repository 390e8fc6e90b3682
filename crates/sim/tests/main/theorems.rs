//! The paper's theorems, with explicit constants. `docs/protocol.md` has the table.

use quorate_adversary::Adversary;
use quorate_protocol::{Inputs, Model, Params, PlanKind};
use quorate_sim::{Scenario, Schedule};
use strum::VariantArray;

use crate::{play, rounds, scenario};

fn attacks(params: Params, faults: &[u32]) -> Vec<Scenario> {
    let attack = |adversary, faults| Scenario {
        faults,
        adversary,
        inputs: Inputs::Split,
        seed: faults.into(),
        ..Scenario::new(params)
    };
    Adversary::VARIANTS
        .iter()
        .flat_map(|adversary| faults.iter().map(move |faults| attack(*adversary, *faults)))
        .collect()
}

fn log(number: u32) -> u64 {
    number.next_power_of_two().ilog2().into()
}

#[test]
fn synchronous_agreement_costs_n_f() {
    for plan in [PlanKind::Paper, PlanKind::Tuned] {
        let params = Params::new(41, 20, Model::Sync, plan, true).unwrap();
        for attack in attacks(params, &[0, 1, 4, params.n() - params.vote_threshold()]) {
            let (report, f) = (play(&attack), u64::from(attack.faults));
            assert!(rounds(&report) <= 11.0 * (2 * f + 1) as f64, "{}", report.replay);
            assert!(
                report.messages.total <= 22 * 41 * (2 * f + 1) + 3 * 41 * f,
                "{}",
                report.replay
            );
            assert!(!report.fallback);
        }
    }
}

#[test]
fn the_fallback_is_quadratic_in_messages_and_linear_in_rounds() {
    for n in [9, 17, 33] {
        let report = play(&Scenario {
            faults: n / 2,
            inputs: Inputs::Split,
            ..scenario(n, n / 2, Model::Sync, PlanKind::Paper)
        });
        assert!(report.fallback && rounds(&report) <= f64::from(21 * n));
        assert!(report.messages.total <= u64::from(16 * n * n));
    }
}

#[test]
fn partially_synchronous_agreement_costs_n_f() {
    for attack in attacks(
        Params::new(61, 20, Model::PartialSync, PlanKind::Paper, true).unwrap(),
        &[0, 1, 4, 16],
    ) {
        let (report, views) = (play(&attack), u64::from(attack.faults) + 1);
        assert!(rounds(&report) <= 14.0 * views as f64, "{}", report.replay);
        assert!(report.messages.total <= 14 * 61 * views, "{}", report.replay);
    }
}

#[test]
fn synchronous_dissemination_costs_n_log_t_plus_t_f_times_log_n() {
    let (n, t) = (512, 16);
    for attack in attacks(scenario(n, t, Model::Sync, PlanKind::Paper).params, &[1, 4]) {
        let (report, f) = (play(&attack), u64::from(attack.faults));
        let shape = (u64::from(n) * (log(t) + 1) + u64::from(t) * f) * log(n);
        assert!(report.messages.total <= 8 * shape, "{}", report.replay);
        assert!(rounds(&report) <= 20.0 * (f + 1) as f64, "{}", report.replay);
    }
}

#[test]
fn partially_synchronous_dissemination_is_cheap_after_gst() {
    let (n, t) = (256, 8);
    for attack in attacks(scenario(n, t, Model::PartialSync, PlanKind::Paper).params, &[1, 4]) {
        let attack = Scenario { schedule: Schedule::Random, gst: 150, ..attack };
        let (report, f) = (play(&attack), u64::from(attack.faults));
        let shape = (u64::from(n) + u64::from(t) * f) * (log(t) + 1) * log(n);
        assert!(report.messages.after_gst <= Some(4 * shape), "{}", report.replay);
        assert!(rounds(&report) - 150.0 <= (24 * (f + 1) * log(n)) as f64, "{}", report.replay);
    }
}

#[test]
fn asynchronous_agreement_costs_n_plus_t_squared_times_log_n() {
    let (n, t) = (512, 8);
    for attack in attacks(scenario(n, t, Model::Async, PlanKind::Paper).params, &[0, 8]) {
        let report = play(&attack);
        assert!(
            report.messages.dissemination <= 8 * u64::from(n + t * t) * log(n),
            "{}",
            report.replay
        );
    }
}

#[test]
fn abba_takes_no_more_rounds_as_the_quorum_grows() {
    let mean = |t: u32, schedule, runs: u32| {
        let run = |seed: u32| Scenario {
            inputs: Inputs::Split,
            schedule,
            seed: seed.into(),
            ..scenario(3 * t + 1, t, Model::Async, PlanKind::Tuned)
        };
        f64::from((0..runs).map(|seed| play(&run(seed)).highest_view).sum::<u32>())
            / f64::from(runs)
    };
    for (t, runs) in [(1, 200), (5, 100), (33, 20)] {
        let (calm, chased) = (mean(t, Schedule::Random, runs), mean(t, Schedule::CoinChaser, runs));
        assert!(calm <= 2.5, "t = {t}: {calm}");
        // The chaser wins each toss with probability a half, which makes three rounds in all.
        assert!((2.2..=3.9).contains(&chased), "t = {t}: {chased}");
    }
}

#[test]
fn asynchrony_costs_t_squared_over_four_with_no_fault() {
    for (t, plan) in
        [4, 10, 30].into_iter().flat_map(|t| PlanKind::VARIANTS.iter().map(move |plan| (t, *plan)))
    {
        let report = play(&Scenario {
            schedule: Schedule::LowerBound,
            inputs: Inputs::Zeros,
            ..scenario(10 * t, t, Model::Async, plan)
        });
        assert!(report.messages.total >= u64::from(t * t / 4));
    }
}
