//! CPU time and memory of this process. Unlike wall time, they hold up on a busy machine.

use anyhow::Result;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

/// The CPU time used so far, user and system, in milliseconds.
pub fn cpu_ms() -> Result<f64> {
    let usage = getrusage(UsageWho::RUSAGE_SELF)?;
    Ok((usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e3)
}

/// The most memory that has been resident so far, in MiB.
pub fn peak_mib() -> Result<f64> {
    let unit = if cfg!(target_os = "macos") { 1 } else { 1024 };
    Ok((getrusage(UsageWho::RUSAGE_SELF)?.max_rss() * unit) as f64 / f64::from(1 << 20))
}

/// Runs `work`, and returns its result and its CPU time in milliseconds.
pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    let start = cpu_ms()?;
    let result = work()?;
    Ok((result, cpu_ms()? - start))
}

/// A result that can be ranked by its CPU time.
pub trait Measured: Copy {
    fn cpu_ms(self) -> f64;
}

impl Measured for f64 {
    fn cpu_ms(self) -> f64 {
        self
    }
}

/// What one decision cost all the members together.
#[derive(Clone, Copy)]
pub struct Cost {
    pub messages: f64,
    pub cpu_ms: f64,
}

impl Cost {
    pub fn mean(costs: &[Self]) -> Self {
        let mean = |of: fn(&Self) -> f64| costs.iter().map(of).sum::<f64>() / costs.len() as f64;
        Self { messages: mean(|cost| cost.messages), cpu_ms: mean(|cost| cost.cpu_ms) }
    }
}

impl Measured for Cost {
    fn cpu_ms(self) -> f64 {
        self.cpu_ms
    }
}

/// Each rival's median result. They take turns within a round, so that they meet the same noise.
pub fn medians<M: Measured, const N: usize>(
    rounds: u64,
    round: impl FnMut(u64) -> Result<[M; N]>,
) -> Result<[M; N]> {
    let rounds = (0..rounds).map(round).collect::<Result<Vec<_>>>()?;
    Ok(std::array::from_fn(|rival| {
        let mut results: Vec<_> = rounds.iter().map(|round| round[rival]).collect();
        results.sort_by(|a, b| a.cpu_ms().total_cmp(&b.cpu_ms()));
        results[results.len() / 2]
    }))
}
