//! Judges the claims on made-up costs, to show that each verdict follows the data.

use quorate_report::{Report, Simulation};
use quorate_sim::Scenario;

use super::*;
use crate::sweep::results::Sample;

/// Which claims hold if each run takes the given messages and rounds.
fn holding(cost: impl Fn(&Scenario) -> (u64, u32)) -> Vec<bool> {
    let results = Experiment::VARIANTS.iter().map(|experiment| {
        let grid = experiment.grid().unwrap();
        let expansion = grid.expand().unwrap();
        assert_eq!(expansion.skipped, None, "{experiment:?}");
        let samples = expansion.possible.into_iter().map(|(point, scenario)| {
            let (messages, rounds) = cost(&scenario);
            let simulation = Some(Simulation { rounds: rounds.into(), ..Simulation::default() });
            let mut report = Report { simulation, ..Report::new(&scenario.params) };
            report.messages.add("relay", true, messages);
            Sample { point, scenario, reports: vec![report] }
        });
        Results { grid, samples: samples.collect() }
    });
    let results: Vec<_> = results.collect();
    verdicts(&Evidence(&results)).into_iter().map(|verdict| verdict.holds).collect()
}

fn frugal(scenario: &Scenario) -> u64 {
    let factor = if scenario.params.plan() == PlanKind::Paper { 40 } else { 20 };
    factor * u64::from(scenario.params.n())
}

#[test]
fn costs_within_every_bound_pass() {
    assert_eq!(holding(|scenario| (frugal(scenario), 5)), [true; 9]);
}

#[test]
fn too_many_messages_fail_every_upper_bound() {
    let holding = holding(|scenario| (u64::from(scenario.params.n()).pow(3), 5));
    assert_eq!(holding, [false, false, true, false, false, false, false, false, false]);
}

#[test]
fn too_many_rounds_fail_every_bound_on_rounds() {
    let holding = holding(|scenario| (frugal(scenario), scenario.params.n().pow(2)));
    assert_eq!(holding, [false, false, true, false, false, false, false, true, true]);
}

#[test]
fn too_few_messages_fail_the_lower_bound() {
    assert!(!holding(|scenario| (scenario.params.n().into(), 5))[2]);
}

#[test]
fn no_claim_holds_without_measurements() {
    assert!(verdicts(&Evidence(&[])).iter().all(|verdict| !verdict.holds));
}
