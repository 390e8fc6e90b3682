//! `quorate sim`: one scenario in the simulator, on one seed or many.

pub mod jobs;

use std::{io, num::NonZeroU64, path::Path, process::ExitCode};

use anyhow::Context;
use quorate_report::Batch;
use quorate_sim::{Crypto, Scenario, Schedule, Workload};

use self::jobs::Jobs;
use crate::exit::{self, Usage};
use crate::flags::{ClusterFlags, RunFlags, named};
use crate::output;

/// The flags of `quorate sim`.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    cluster: ClusterFlags,
    #[command(flatten)]
    run: RunFlags,
    #[command(flatten)]
    world: WorldFlags,
    /// Run R consecutive seeds, and summarize them
    #[arg(long, value_name = "R")]
    runs: Option<NonZeroU64>,
    /// Run whole processes, as the services do, through N instances [default: 1 without --entries]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    instances: Option<u32>,
    /// Run whole processes, and crash honest ones R times
    #[arg(long, value_name = "R", value_parser = clap::value_parser!(u32).range(..=100_000))]
    restarts: Option<u32>,
    /// Run whole processes, and change the members K times; it takes --keys own
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u32).range(1..=100))]
    changes: Option<u32>,
    /// Make each member verify every signature for itself
    #[arg(long)]
    no_shared_verification: bool,
    #[command(flatten)]
    jobs: Jobs,
}

/// The simulated network and signatures.
#[derive(Clone, Copy, Debug, clap::Args)]
#[command(next_help_heading = "Simulator")]
pub struct WorldFlags {
    /// How messages are delayed
    #[arg(long, value_name = "NAME", default_value_t, value_parser = named::<Schedule>())]
    pub schedule: Schedule,
    /// The round from which messages take at most Δ
    #[arg(long, value_name = "ROUNDS", default_value_t = 0)]
    pub gst: u32,
    /// The signature scheme
    #[arg(long, default_value_t, value_parser = named::<Crypto>())]
    pub crypto: Crypto,
}

/// Simulates, and reports.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (inputs, value_bytes) = args.run.values()?;
    let RunFlags { faults, entries, adversary, seed, json, report: page, .. } = args.run;
    let WorldFlags { schedule, gst, crypto } = args.world;
    let scenario = Scenario {
        faults,
        adversary,
        inputs,
        value_bytes,
        schedule,
        gst,
        crypto,
        share_verification: !args.no_shared_verification,
        workload: (entries.is_some()
            || args.instances.or(args.restarts).or(args.changes).is_some())
        .then(|| {
            let instances = args.instances.unwrap_or(entries.is_none().into());
            let workload = Workload::new(instances, args.restarts.unwrap_or(0));
            Workload {
                entries: entries.unwrap_or(0),
                changes: args.changes.unwrap_or(0),
                ..workload
            }
        }),
        ..Scenario::new(args.cluster.params()?)
    };
    scenario.check().map_err(|error| Usage(error.to_string()))?;

    let mut batch = Batch::default();
    let nth = |index| Scenario { seed: seed.wrapping_add(index), ..scenario.clone() };
    let runs = args.runs.map_or(1, NonZeroU64::get);
    args.jobs.run(|pool| pool.simulate(runs, nth, |report| batch.add(report)))?;

    let printed = match (args.runs, json) {
        (None, false) => output::line(batch.example.to_string().trim_end()),
        (None, true) => output::json(&batch.example),
        (Some(_), false) => output::line(batch.to_string().trim_end()),
        (Some(_), true) => output::json(&batch),
    };
    if let Some(path) = page {
        save(&path, batch.example.to_html()?)?;
    }
    finish(batch.failed == 0, printed)
}

/// A closed pipe is no error, but it must not hide a failed run.
pub fn finish(passed: bool, printed: io::Result<()>) -> anyhow::Result<ExitCode> {
    if passed {
        printed?;
    }
    Ok(exit::passed(passed))
}

/// Writes a file, and names it in any error.
pub fn save(path: &Path, contents: impl AsRef<[u8]>) -> anyhow::Result<()> {
    std::fs::write(path, contents).with_context(|| format!("cannot write {}", path.display()))
}
