//! Entries a second: beside etcd, and with a member down.

use std::time::Duration;

use clap::Args;
use quorate_config::Retention;

use super::{
    etcd,
    meter::{Meter, Reading, best},
    start, verdict,
    writers::Writers,
};

const MOST_P99_MS: f64 = 500.0;
const TIMES_ETCD: f64 = 10.0;
const SHARE_WITH_ONE_DOWN: f64 = 0.7;

/// Calls in flight, and puts in each.
const ETCD_PUTS: [(usize, u32); 4] = [(64, 1), (256, 1), (1024, 1), (4096, 1)];
const ETCD_TRANSACTIONS: [(usize, u32); 3] = [(16, 128), (64, 128), (16, 1024)];

#[derive(Args)]
pub struct Loads {
    /// How many entries to keep in flight, among all the members
    #[arg(default_values_t = [256, 1024, 4096, 16_384, 32_768, 65_536])]
    in_flight: Vec<usize>,
    /// How long to measure each load
    #[arg(long, default_value = "10s", value_parser = humantime::parse_duration)]
    time: Duration,
    /// Measures nothing to compare with, and checks no target: for profiling
    #[arg(long)]
    alone: bool,
}

pub async fn beside_etcd(loads: &Loads) -> bool {
    let ours = table(loads, 0).await;
    if loads.alone {
        return true;
    }
    let Some(version) = etcd::version() else {
        println!(
            "No `etcd` is on the PATH, so nothing was compared. Install Debian's etcd-server."
        );
        return false;
    };
    println!("{version}, three members");
    println!(
        "| calls in flight | puts in each | sent to | puts/s | p50 ms | p99 ms | CPU µs each: etcd | client |"
    );
    let puts = etcd_rows(&ETCD_PUTS, loads.time).await;
    let packed = etcd_rows(&ETCD_TRANSACTIONS, loads.time).await;
    println!("\netcd's best at any latency: {puts:.0} puts/s, and {packed:.0} in transactions.");
    println!("Ours ÷ etcd's in transactions: {:.2}.", ours / packed);
    let target = format!("at least {TIMES_ETCD}");
    verdict("Ours ÷ etcd's puts", ours / puts, &target, puts > 0.0 && ours >= TIMES_ETCD * puts)
}

pub async fn with_one_down(loads: &Loads) -> bool {
    let down = table(loads, 1).await;
    loads.alone || {
        let (up, target) = (table(loads, 0).await, format!("at least {SHARE_WITH_ONE_DOWN}"));
        verdict(
            "One down ÷ all up",
            down / up,
            &target,
            up > 0.0 && down >= SHARE_WITH_ONE_DOWN * up,
        )
    }
}

/// The first `down` members, who would lead first, are dead. Returns the best rate that is prompt.
async fn table(loads: &Loads, down: u32) -> f64 {
    println!("Quorate, {} of 4 members", 4 - down);
    println!("| in flight | entries/s | p50 ms | p99 ms | CPU µs each: quorum | party | client |");
    let mut readings = Vec::<Reading>::new();
    for &in_flight in &loads.in_flight {
        let mut cluster = start(Retention::default()).await;
        for member in 0..down {
            ["quorum", "party"].iter().for_each(|role| cluster.kill(&format!("{role}-{member}")));
        }
        let (writers, meter) = (Writers::new(&cluster, down..4), Meter::default());
        let load = writers.append(in_flight, u64::MAX, &meter);
        let reading = meter.run(load, &writers.pids, loads.time).await;
        println!("| {in_flight} | {reading}");
        writers.check().await;
        readings.push(reading);
    }
    let rate = best(readings.iter().filter(|reading| reading.p99_ms < MOST_P99_MS));
    println!("\nThe best with p99 under {MOST_P99_MS} ms: {rate:.0} entries/s.\n");
    rate
}

/// Returns the best rate.
async fn etcd_rows(loads: &[(usize, u32)], time: Duration) -> f64 {
    let mut readings = Vec::new();
    for &(calls, puts_per_call) in loads {
        for (is_leader_only, to) in [(true, "the leader"), (false, "all")] {
            let load = etcd::Load { calls, puts_per_call, is_leader_only };
            let reading = etcd::measure(load, time).await;
            println!("| {calls} | {puts_per_call} | {to} | {reading}");
            readings.push(reading);
        }
    }
    best(&readings)
}
