//! Measures what a block of a busy log costs, with a process for each role of each member.
//!
//! `cargo run --release -p quorate-sim --example busy_log -- [N] [T] [WRITING_MEMBERS]`

use std::{error::Error, process::ExitCode};

use quorate_protocol::{Model, Params, PlanKind};
use quorate_sim::{Scenario, Setup};

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1).map(|argument| argument.parse::<u32>());
    let mut next_or = |usual| arguments.next().unwrap_or(Ok(usual));
    let (n, t, writers) = (next_or(10_000)?, next_or(100)?, next_or(100)?);
    let params = Params::new(n, t, Model::PartialSync, PlanKind::Tuned, false)?;
    let scenario = Scenario::busy_log(params, writers);
    let outcome = Setup::deal(params, scenario.crypto, scenario.seed)?.play(&scenario)?;

    let (per_block, copies) = (outcome.messages_per_block(), outcome.log.most_copies);
    let (most_messages, most_copies) =
        (1.5 * f64::from(n), u64::from(params.quorum() + 2 * n.isqrt()));
    println!("{}", outcome.report);
    println!("requests and pages of catch-up: {}", outcome.log.catch_up_messages);
    println!("messages for a block, with those: {per_block:.0} (1.5·n is {most_messages})");
    println!("most copies of a block from one process: {copies} (q + 2√n is {most_copies})");
    let holds = outcome.report.passed() && per_block <= most_messages && copies <= most_copies;
    Ok(if holds { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
