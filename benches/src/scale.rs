//! The simulator at a million members, set-up included.

use anyhow::Result;
use quorate_protocol::{Model, PlanKind};
use quorate_sim::Crypto;

use crate::measure::{medians, peak_mib, timed};
use crate::simulated::Cluster;
use crate::table::{Row, Target, Unit};

const T: u32 = 1_000;

pub fn rows() -> Result<Vec<Row>> {
    let simulate = |n| {
        let run = || {
            let cluster = Cluster::new(n, T, Model::PartialSync, PlanKind::Tuned, Crypto::Ideal)?;
            cluster.decide(&cluster.scenario())
        };
        timed(run).map(|(_, cpu_ms)| cpu_ms)
    };
    let [tenth, whole] = medians(3, |_| Ok([simulate(100_000)?, simulate(1_000_000)?]))?;
    let row = |what: &str, unit, ours, most| {
        Row::new(format!("simulating n = 1,000,000, {what}"), unit, ours)
            .target(Target::AtMost(most))
    };
    Ok(vec![
        row("CPU", Unit::Millis, whole, 20_000.0),
        row("peak memory", Unit::Mebibytes, peak_mib()?, 4096.0),
        row("CPU over that of n = 100,000", Unit::Times, whole / tenth, 12.0),
    ])
}
