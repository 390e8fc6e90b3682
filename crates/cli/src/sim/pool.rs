//! Runs simulations on several cores.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{sync::mpsc, thread, time::Duration};

use anyhow::{Context, anyhow};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use quorate_report::Report;
use quorate_sim::Scenario;

/// How many simulations run at once.
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Jobs {
    /// How many runs share the machine at once [default: one for each core]
    #[arg(short = 'j', long, value_name = "J")]
    jobs: Option<NonZeroUsize>,
}

impl Jobs {
    /// Plays scenarios `0..count`. `take` gets their reports in that order, whichever ends first,
    /// so that the output does not depend on the machine.
    pub fn simulate(
        self,
        count: u64,
        scenario: impl Fn(u64) -> Scenario + Sync,
        mut take: impl FnMut(Report),
    ) -> anyhow::Result<()> {
        let jobs = self.jobs.or(thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
        let (claimed, progress) = (AtomicU64::new(0), progress(count)?);
        let claim = || Some(claimed.fetch_add(1, Ordering::Relaxed)).filter(|i| *i < count);
        thread::scope(|scope| {
            let (sender, finished) = mpsc::channel();
            for _ in (0..count).take(jobs) {
                let (sender, scenario, claim) = (sender.clone(), &scenario, &claim);
                let work = move || {
                    std::iter::from_fn(claim)
                        .try_for_each(|i| sender.send((i, play(&scenario(i)))).ok())
                };
                thread::Builder::new().spawn_scoped(scope, work).context("lower --jobs")?;
            }
            drop(sender);
            let (mut early, mut next) = (BTreeMap::new(), 0);
            for (index, report) in finished {
                progress.inc(1);
                early.insert(index, report?);
                while let Some(report) = early.remove(&next) {
                    take(report);
                    next += 1;
                }
            }
            Ok(())
        })
    }
}

/// A panic is a failure to replay like any other.
fn play(scenario: &Scenario) -> anyhow::Result<Report> {
    let outcome = std::panic::catch_unwind(|| Ok(quorate_sim::run(scenario)?));
    let report = outcome.unwrap_or_else(|_| Err(anyhow!("the simulator panicked")));
    report.with_context(|| format!("in `{}`", scenario.replay_command()))
}

/// Drawn on standard error, and only if that is a terminal.
fn progress(count: u64) -> anyhow::Result<ProgressBar> {
    let template = match count {
        1 => "{spinner} simulating, {elapsed}",
        _ => "{bar:32} {human_pos} of {human_len} runs, {elapsed}",
    };
    let bar = ProgressBar::new(count).with_style(ProgressStyle::with_template(template)?);
    bar.enable_steady_tick(Duration::from_millis(200));
    Ok(bar.with_finish(ProgressFinish::AndClear))
}
