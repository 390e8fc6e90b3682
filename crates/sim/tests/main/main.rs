//! The protocol's claims, checked on whole simulated runs.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod assembler;
mod campaign;
mod changes;
mod cost;
mod dynamic;
mod flaws;
mod liveness;
mod log;
mod model;
mod own_keys;
mod processes;
mod recovery;
mod theorems;

use quorate_protocol::{KeyKind, Model, Params, PlanKind};
use quorate_report::Report;
use quorate_sim::{Outcome, Scenario, Setup};

fn scenario(n: u32, t: u32, model: Model, plan: PlanKind) -> Scenario {
    Scenario::new(Params::new(n, t, model, plan, false).unwrap())
}

fn tuned(n: u32, t: u32) -> Scenario {
    scenario(n, t, Model::PartialSync, PlanKind::Tuned)
}

fn with_own_keys(scenario: Scenario) -> Scenario {
    Scenario { params: scenario.params.with_keys(KeyKind::Own).unwrap(), ..scenario }
}

/// The scenario with each kind of keys that its model can use.
fn with_each_kind_of_keys(scenario: Scenario) -> Vec<Scenario> {
    let own = (scenario.params.model() != Model::Async).then(|| with_own_keys(scenario.clone()));
    [scenario].into_iter().chain(own).collect()
}

/// Plays a scenario that must pass.
#[track_caller]
fn play(scenario: &Scenario) -> Report {
    let report = quorate_sim::run(scenario).unwrap();
    assert!(report.passed(), "{:?} in {}", report.violations, report.replay);
    report
}

fn outcome(scenario: &Scenario) -> Outcome {
    Setup::deal(scenario.params, scenario.crypto, scenario.seed).unwrap().play(scenario).unwrap()
}

#[track_caller]
fn passing(scenario: &Scenario) -> Outcome {
    let outcome = outcome(scenario);
    assert!(
        outcome.report.passed(),
        "{:?} in {}",
        outcome.report.violations,
        outcome.report.replay
    );
    outcome
}

fn rounds(report: &Report) -> f64 {
    report.rounds().unwrap()
}
