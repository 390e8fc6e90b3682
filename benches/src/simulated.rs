//! Quorate in its simulator, which runs the same state machines as the services.

use anyhow::{Result, ensure};
use quorate_protocol::{Model, Params, PlanKind};
use quorate_sim::{Crypto, Scenario, Setup};

use crate::measure::{Cost, timed};

/// A cluster, with its keys dealt ahead of any measurement.
pub struct Cluster {
    setup: Setup,
    base: Scenario,
}

impl Cluster {
    pub fn new(n: u32, t: u32, model: Model, plan: PlanKind, crypto: Crypto) -> Result<Self> {
        let params = Params::new(n, t, model, plan, false)?;
        let base = Scenario { crypto, ..Scenario::new(params) };
        Ok(Self { setup: Setup::deal(params, crypto, base.seed)?, base })
    }

    /// No fault, and equal inputs.
    pub fn scenario(&self) -> Scenario {
        self.base.clone()
    }

    /// Runs one instance until it is silent. No cache outlives a run.
    pub fn decide(&self, scenario: &Scenario) -> Result<Cost> {
        let (report, cpu_ms) = timed(|| Ok(self.setup.play(scenario)?.report))?;
        ensure!(report.passed(), "a property failed: {}", report.replay);
        Ok(Cost { messages: report.messages.total as f64, cpu_ms })
    }
}
