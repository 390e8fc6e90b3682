//! Plays many random scenarios, and prints the command that replays each one that fails.
//!
//! `--processes` follows each run of named instances with one of the log; `--log` has only those.
//!
//! `cargo run --release -p quorate-sim --example campaign -- [--processes | --log] [RUNS] [FIRST_SEED]`

use std::{collections::BTreeMap, error::Error, process::ExitCode};

use quorate_sim::{Crypto, Outcome, Scenario, Setup};

const MOST_TOLERATED_IN_PROCESSES: u32 = 3;

/// Small clusters reach the corners soonest, and play several times as fast.
fn most_tolerated(seed: u64) -> u32 {
    match seed % 20 {
        0 => 7,
        1..=5 => 3,
        _ => 2,
    }
}

/// One in a hundred has real signatures, and a cluster small enough for them.
fn of_the_log(seed: u64) -> Scenario {
    match seed % 100 {
        99 => Scenario { crypto: Crypto::Bls, ..Scenario::drawn_log(seed, 1) },
        _ => Scenario::drawn_log(seed, MOST_TOLERATED_IN_PROCESSES),
    }
}

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1).peekable();
    let mode = arguments.next_if(|first| first == "--processes" || first == "--log");
    let whole = mode.is_some();
    let mut arguments = arguments.map(|argument| argument.parse::<u64>());
    let runs = arguments.next().unwrap_or(Ok(if whole { 20_000 } else { 1_000_000 }))?;
    let first = arguments.next().unwrap_or(Ok(0))?;
    let (mut failures, mut coverage) = (0, BTreeMap::<String, u64>::new());
    let scenarios = (first..first + runs).flat_map(|seed| match mode.as_deref() {
        Some("--log") => vec![of_the_log(seed)],
        Some(_) => {
            vec![Scenario::drawn_processes(seed, MOST_TOLERATED_IN_PROCESSES), of_the_log(seed)]
        }
        None => vec![Scenario::drawn(seed, most_tolerated(seed))],
    });
    let mut played = 0;
    for scenario in scenarios {
        let Scenario { params, crypto, seed, .. } = scenario;
        let Outcome { report, log, .. } = Setup::deal(params, crypto, seed)?.play(&scenario)?;
        played += 1;
        if !report.passed() {
            failures += 1;
            println!("{}\n    {}", report.replay, report.violations.join("; "));
        }
        let workload = report.simulation.as_ref().and_then(|run| run.workload);
        let has_log = scenario.entries() > 0;
        let traits = [
            workload.filter(|run| run.restarts > 0).map(|_| "had restarts".to_owned()),
            workload.filter(|run| run.evictions > 0).map(|_| "had evictions".to_owned()),
            Some(format!("agreement {:?} in {}", params.agreement(), params.model())),
            Some(format!("plan {}", params.plan())),
            Some(format!("adversary {}", scenario.adversary)),
            Some(format!("schedule {}", scenario.schedule)),
            report.kind.as_ref().map(|kind| format!("decided {kind}")),
            Some(format!("inputs {}", scenario.inputs)),
            (params.t() == 0).then(|| "size t = 0".to_owned()),
            (params.t() > 0 && params.n() == 2 * params.t() + 1)
                .then(|| "size n = 2t+1".to_owned()),
            (params.t() > 0 && params.n() == 3 * params.t() + 1)
                .then(|| "size n = 3t+1".to_owned()),
            report.fallback.then(|| "reached the fallback".to_owned()),
            (report.highest_phase > Some(0)).then(|| "reached a later phase".to_owned()),
        ];
        let of_log = [
            ("had named instances", workload.is_some_and(|run| run.instances > 0)),
            ("had real signatures", crypto == Crypto::Bls),
            ("had a lost disk", log.lost_disks > 0),
            ("had a process skip blocks", log.skips > 0),
            ("had entries resent that were in", log.repeated > 0),
            ("had entries refused past the horizon", log.forgotten > 0),
            ("reached a second term", report.blocks > Some(16)),
            ("reached a checkpoint while busy", report.blocks > Some(64)),
        ];
        let of_log = of_log.map(|(name, holds)| (holds && has_log).then(|| name.to_owned()));
        for name in traits.into_iter().chain(of_log).flatten() {
            let name = if has_log { format!("log: {name}") } else { name };
            *coverage.entry(name).or_default() += 1;
        }
    }
    coverage.iter().for_each(|(name, count)| println!("{count:>8}  {name}"));
    println!("{played} runs, {failures} with a violation");
    Ok(if failures == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
