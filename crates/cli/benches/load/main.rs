//! Measures real processes on this machine: `cargo bench --bench load -- SCENARIO`.
#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a failed step ends the run"
)]

mod changes;
mod faults;
#[path = "../../tests/main/flood.rs"]
mod flood;
mod keys;
mod log;
mod memory;
#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../tests/main/probe.rs"]
mod probe;
#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../tests/main/changes/scenario/mod.rs"]
mod scenario;
#[path = "../../tests/main/soak.rs"]
mod soak;
#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../tests/main/support.rs"]
mod support;
mod throughput;

use std::{process::ExitCode, time::Duration};

use clap::{Parser, Subcommand};

#[derive(Parser)]
struct Args {
    /// Without one: throughput, idle and flood
    #[command(subcommand)]
    scenario: Option<Scenario>,
    /// Cargo passes this
    #[arg(long, global = true, hide = true)]
    bench: bool,
}

#[derive(Subcommand)]
enum Scenario {
    /// Decisions a second at n = 4, with latency and CPU, at several loads
    Throughput {
        /// How many instances to keep in flight
        #[arg(default_values_t = throughput::LOADS)]
        in_flight: Vec<usize>,
        /// How long to measure each load
        #[arg(long, default_value = "10s", value_parser = humantime::parse_duration)]
        time: Duration,
    },
    /// Decisions a second at n = 4 with own keys, beside dealt keys
    Keys {
        /// How many instances to keep in flight
        #[arg(default_value_t = 256, value_parser = clap::value_parser!(u16).range(1..))]
        in_flight: u16,
        /// How long to measure each kind in each round
        #[arg(long, default_value = "10s", value_parser = humantime::parse_duration)]
        time: Duration,
        #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
        rounds: u32,
    },
    /// Instances at n = 16, t = 2 while random processes are killed; fails if anything is lost
    Soak {
        #[arg(long, default_value_t = 10_000)]
        instances: u64,
        /// 0s kills nothing
        #[arg(long, default_value = "3s", value_parser = humantime::parse_duration)]
        kill_every: Duration,
        #[arg(long, default_value_t = 1)]
        seed: u64,
    },
    /// The longest pause in each change of members, with and without kills; fails if anything is lost
    Changes {
        #[arg(long, default_value = "200ms", value_parser = humantime::parse_duration)]
        delta: Duration,
        /// How many members share an operator and its processes
        #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=2))]
        members_each: u32,
        /// How many names to keep open
        #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..))]
        in_flight: u16,
    },
    /// The resident memory of an idle party, at small and large n
    Idle,
    /// A quorum process's memory, and decisions a second, while a peer floods it
    Flood,
    /// The CPU that one frame of forgeries costs, and the memory that one peer pins, in each model
    Hostile,
    /// Latency while t members are dead or frozen, and once they are back
    Down,
    /// Entries a second at n = 4, at several loads, beside three members of etcd
    Log(log::rate::Loads),
    /// The same with one member dead, beside all four
    LogDown(log::rate::Loads),
    /// One entry at a time, beside one named decision at a time
    LogLatency {
        /// How long to measure each
        #[arg(long, default_value = "10s", value_parser = humantime::parse_duration)]
        time: Duration,
    },
    /// Rate, memory, disk and start-up time under retention, beside ten times as many entries
    LogScale {
        /// How many the shorter log has
        #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u64).range(10_000..1 << 40))]
        entries: u64,
        #[arg(long, default_value_t = 16_384)]
        in_flight: usize,
    },
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let (args, mut holds) = (Args::parse(), true);
    match args.scenario {
        Some(Scenario::Throughput { in_flight, time }) => throughput::table(&in_flight, time).await,
        Some(Scenario::Keys { in_flight, time, rounds }) => {
            holds = keys::own_beside_dealt(in_flight.into(), time, rounds).await;
        }
        Some(Scenario::Soak { instances, kill_every, seed }) => {
            let kill_every = Some(kill_every).filter(|period| !period.is_zero());
            memory::soak(soak::Soak { instances, in_flight: 64, kill_every, seed }).await;
        }
        Some(Scenario::Changes { delta, members_each, in_flight }) => {
            holds = changes::pauses(delta, members_each, in_flight.into()).await;
        }
        Some(Scenario::Idle) => memory::idle().await,
        Some(Scenario::Flood) => memory::flood().await,
        Some(Scenario::Hostile) => faults::hostile().await,
        Some(Scenario::Down) => faults::down().await,
        Some(Scenario::Log(loads)) => holds = log::rate::beside_etcd(&loads).await,
        Some(Scenario::LogDown(loads)) => holds = log::rate::with_one_down(&loads).await,
        Some(Scenario::LogLatency { time }) => holds = log::latency::beside_a_decision(time).await,
        Some(Scenario::LogScale { entries, in_flight }) => {
            holds = log::scale::tenfold(entries, in_flight).await;
        }
        None if args.bench => {
            throughput::table(&throughput::LOADS, Duration::from_secs(10)).await;
            memory::idle().await;
            memory::flood().await;
        }
        // `cargo test --all-targets` only asks whether it starts.
        None => {}
    }
    if holds { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Prints a ratio beside its target, and returns `holds`.
fn verdict(what: &str, ratio: f64, target: &str, holds: bool) -> bool {
    println!(
        "{what}: {ratio:.2}. The target, {target}, {}.",
        if holds { "holds" } else { "is MISSED" }
    );
    holds
}
