//! Tests of the parameters, the assignments, their bounds and the plans.

#![allow(clippy::unwrap_used, reason = "a test's helpers may panic too")]

mod assignment;
mod bounds;
mod params;
mod search;
mod verify;

use quorate_committees::{Assignment, Model, Pacing, Params, Phase, Plan, PlanKind};

fn tuned(n: u32, t: u32, model: Model) -> Params {
    Params::new(n, t, model, PlanKind::Tuned, false).unwrap()
}

fn assign(n: u32, phase: Phase, seed: u8) -> Assignment {
    Assignment::new(
        n,
        &Plan { senders: 1, pacing: Pacing::Single, phases: vec![phase] },
        [seed; 32],
    )
}

fn seeded_config() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
