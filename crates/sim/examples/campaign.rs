//! Plays many random scenarios, and prints the command that replays each one that fails.
//!
//! `--processes` follows each run of named instances with one of the log; `--log` has only those.
//! `--changes` has both through changes of the members, and so always has own keys.
//! `--adversary` plays only those of the runs that draw this one.
//!
//! `cargo run --release -p quorate-sim --example campaign -- [--processes | --log | --changes] [--keys own] [--adversary NAME] [RUNS] [FIRST_SEED]`

use std::{
    collections::{BTreeMap, BTreeSet},
    error::Error,
    process::ExitCode,
};

use quorate_adversary::Adversary;
use quorate_protocol::{Basis, KeyKind};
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

/// One run in `period` has real signatures, and a cluster small enough for them.
fn drawn(
    draw: fn(u64, u32) -> Scenario,
    (keys, period): (KeyKind, Option<u64>),
    seed: u64,
    most_tolerated: u32,
) -> Scenario {
    let is_real = period.is_some_and(|period| seed % period == period - 1);
    let (crypto, t) = if is_real { (Crypto::Bls, 1) } else { (Crypto::Ideal, most_tolerated) };
    Scenario { crypto, ..Scenario::drawn_with(keys, seed, |seed| draw(seed, t)) }
}

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let (mut mode, mut keys, mut numbers) = (None, KeyKind::Dealt, Vec::new());
    let mut only: Option<Adversary> = None;
    let mut arguments = std::env::args().skip(1);
    while let Some(argument) = arguments.next() {
        match &*argument {
            "--processes" | "--log" | "--changes" => mode = Some(argument),
            "--keys" => {
                let kind = arguments.next().and_then(|kind| kind.parse().ok());
                keys = kind.ok_or("--keys takes dealt or own")?;
            }
            "--adversary" => {
                let name = arguments.next().and_then(|name| name.parse().ok());
                only = Some(name.ok_or("--adversary takes the name of one")?);
            }
            number => numbers.push(number.parse::<u64>()?),
        }
    }
    let runs = numbers.first().copied().unwrap_or(if mode.is_some() { 20_000 } else { 1_000_000 });
    let first = numbers.get(1).copied().unwrap_or(0);
    let (mut failures, mut coverage) = (0, BTreeMap::<String, u64>::new());
    let if_own = |period| (keys, (keys == KeyKind::Own).then_some(period));
    let bare = |seed| drawn(Scenario::drawn, if_own(1000), seed, most_tolerated(seed));
    let named =
        |seed| drawn(Scenario::drawn_processes, if_own(100), seed, MOST_TOLERATED_IN_PROCESSES);
    let log =
        |seed| drawn(Scenario::drawn_log, (keys, Some(100)), seed, MOST_TOLERATED_IN_PROCESSES);
    let changes = |seed| {
        let t = if seed % 4 == 0 { 2 } else { 1 };
        drawn(Scenario::drawn_changes, (KeyKind::Own, Some(500)), seed, t)
    };
    let scenarios = (first..first + runs).flat_map(|seed| match mode.as_deref() {
        Some("--log") => vec![log(seed)],
        Some("--changes") => vec![changes(seed)],
        Some(_) => vec![named(seed), log(seed)],
        None => vec![bare(seed)],
    });
    let mut played = 0;
    for scenario in scenarios.filter(|it| only.is_none_or(|only| it.adversary == only)) {
        let Scenario { params, crypto, seed, .. } = scenario;
        let Outcome { report, log, changes, corruptions, .. } =
            Setup::deal(params, crypto, seed)?.play(&scenario)?;
        played += 1;
        if !report.passed() {
            failures += 1;
            println!("{}\n    {}", report.replay, report.violations.join("; "));
        }
        let workload = report.simulation.as_ref().and_then(|run| run.workload);
        let has_log = scenario.entries() > 0 || scenario.changes() > 0;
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
            (crypto == Crypto::Bls).then(|| "had real signatures".to_owned()),
            report.evidence.as_ref().filter(|it| !it.against.is_empty()).map(|it| {
                let share = if it.against == it.faulty { "all" } else { "some" };
                format!("evidence against {share} faulty voters, under {}", scenario.adversary)
            }),
            (!corruptions.is_empty()).then(|| "had a corruption".to_owned()),
            report.fallback.then(|| "reached the fallback".to_owned()),
            (report.highest_phase > Some(0)).then(|| "reached a later phase".to_owned()),
        ];
        let of_log = [
            ("had named instances", workload.is_some_and(|run| run.instances > 0)),
            ("had a lost disk", log.lost_disks > 0),
            ("had a process skip blocks", log.skips > 0),
            ("had entries resent that were in", log.repeated > 0),
            ("had entries refused past the horizon", log.forgotten > 0),
            ("reached a second term", report.blocks > Some(16)),
            ("reached a checkpoint while busy", report.blocks > Some(64)),
        ];
        let of_log = of_log.map(|(name, holds)| (holds && has_log).then(|| name.to_owned()));
        let of_changes = [
            ("had a change lose to a rival", changes.outrun > 0),
            ("had a stale change refused", changes.stale > 0),
            ("had names reopened", changes.reopenings > 0),
            ("had a commit hidden", changes.hidden.iter().any(|it| *it != Basis::Unanimous)),
            ("had a unanimous certificate hidden", changes.hidden.contains(&Basis::Unanimous)),
            ("had a member sleep through an epoch", changes.overslept > 0),
            ("had a crash in mid-change", changes.crashes > 0),
            ("had a corruption in mid-change", corruptions.iter().any(|it| it.is_in_change)),
        ];
        let of_changes = of_changes.map(|(name, holds)| holds.then(|| name.to_owned()));
        let struck = corruptions.iter().map(|it| format!("corrupted a sender of {}", it.kind));
        let kinds = changes.kinds.iter().map(|kind| format!("change {kind}"));
        let kinds = BTreeSet::from_iter(kinds.chain(struck));
        for name in traits.into_iter().chain(of_log).chain(of_changes).flatten().chain(kinds) {
            let name =
                if has_log && scenario.changes() == 0 { format!("log: {name}") } else { name };
            *coverage.entry(name).or_default() += 1;
        }
    }
    coverage.iter().for_each(|(name, count)| println!("{count:>8}  {name}"));
    println!("{played} runs, {failures} with a violation");
    Ok(if failures == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
