//! What the process has used of its machine.

use std::{fs, time::Duration};

use nix::sys::{
    resource::{UsageWho, getrusage},
    time::TimeValLike,
};

/// This process's use so far.
#[derive(Clone, Copy, Debug)]
pub struct Usage {
    /// User and system time.
    pub cpu: Duration,
    /// The most that has been resident at once.
    pub peak_memory_bytes: u64,
}

/// Measures this process.
pub fn usage() -> Usage {
    Usage { cpu: cpu_time(), peak_memory_bytes: peak_memory_bytes() }
}

fn cpu_time() -> Duration {
    let micros = getrusage(UsageWho::RUSAGE_SELF)
        .map_or(0, |usage| (usage.user_time() + usage.system_time()).num_microseconds());
    Duration::from_micros(micros.unsigned_abs())
}

/// Linux's `ru_maxrss` includes the parent that forked the process, so `/proc` comes first.
fn peak_memory_bytes() -> u64 {
    let from_proc = || {
        let status = fs::read_to_string("/proc/self/status").ok()?;
        let kibibytes = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:"))?
            .split_whitespace()
            .next()?;
        Some(kibibytes.parse::<u64>().ok()? * 1024)
    };
    let unit = if cfg!(target_os = "macos") { 1 } else { 1024 };
    from_proc().unwrap_or_else(|| {
        getrusage(UsageWho::RUSAGE_SELF).map_or(0, |usage| usage.max_rss() as u64 * unit)
    })
}
