//! What a closed loop achieves once it is warm, and the CPU that this takes.

use std::{
    cell::RefCell,
    fmt, fs,
    time::{Duration, Instant},
};

use nix::unistd::{SysconfVar, sysconf};
use tokio::time::sleep;

/// Long enough to connect, and to fill the queues.
const WARM_UP: Duration = Duration::from_secs(2);

/// The latency of each answer in microseconds, and how many entries it was for.
#[derive(Default)]
pub struct Meter(RefCell<Vec<(u32, u32)>>);

#[derive(Clone)]
pub struct Reading {
    pub rate: f64,
    pub p50_ms: f64,
    pub p99_ms: f64,
    /// For each entry: of each group of processes, and then of this one.
    pub cpu_micros: Vec<f64>,
}

impl Meter {
    pub fn record(&self, began: Instant, entries: u32) {
        self.0.borrow_mut().push((began.elapsed().as_micros() as u32, entries));
    }

    /// Runs `load`, which must not end, and reads the meter over `time`.
    pub async fn run(&self, load: impl Future, groups: &[Vec<u32>], time: Duration) -> Reading {
        let reading = async {
            sleep(WARM_UP).await;
            self.read(groups, sleep(time)).await
        };
        tokio::select! {
            reading = reading => reading,
            _ = load => panic!("the load ended"),
        }
    }

    /// Of the answers that come from now until `end`.
    pub async fn read(&self, groups: &[Vec<u32>], end: impl Future) -> Reading {
        let groups = [groups, &[vec![std::process::id()]]].concat();
        let cpu = || groups.iter().map(|pids| cpu_seconds(pids)).collect::<Vec<_>>();
        self.0.take();
        let (before, began) = (cpu(), Instant::now());
        end.await;
        let (elapsed, after, mut answers) = (began.elapsed(), cpu(), self.0.take());

        answers.sort_unstable();
        let entries = answers.iter().map(|(_, entries)| f64::from(*entries)).sum::<f64>();
        let [p50_ms, p99_ms] = [50, 99].map(|percent| {
            let answer = answers.get(answers.len() * percent / 100);
            answer.map_or(f64::INFINITY, |(micros, _)| f64::from(*micros) / 1e3)
        });
        let cpu_micros = after.iter().zip(before).map(|(to, from)| (to - from) * 1e6 / entries);
        let rate = entries / elapsed.as_secs_f64();
        Reading { rate, p50_ms, p99_ms, cpu_micros: cpu_micros.collect() }
    }
}

/// The end of a table's row.
impl fmt::Display for Reading {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:.0} | {:.1} | {:.1} |", self.rate, self.p50_ms, self.p99_ms)?;
        self.cpu_micros.iter().try_for_each(|micros| write!(formatter, " {micros:.2} |"))
    }
}

/// The highest rate, or 0.
pub fn best<'a>(readings: impl IntoIterator<Item = &'a Reading>) -> f64 {
    readings.into_iter().map(|reading| reading.rate).fold(0.0, f64::max)
}

/// In user and kernel mode together.
fn cpu_seconds(pids: &[u32]) -> f64 {
    let ticks = pids.iter().map(|pid| {
        let stat = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
        let fields = stat.rsplit_once(')').unwrap().1.split_whitespace();
        fields.skip(11).take(2).map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>()
    });
    ticks.sum::<f64>() / sysconf(SysconfVar::CLK_TCK).unwrap().unwrap() as f64
}
