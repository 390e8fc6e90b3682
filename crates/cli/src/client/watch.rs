//! `quorate watch`: decisions as they come.

use std::process::ExitCode;

use quorate_client::AnyDecision;
use quorate_report::text::printable;
use serde::Serialize;

use super::{ClientFlags, in_words};
use crate::output;

/// The arguments of `quorate watch`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Resume after the decision that was printed with this cursor, at the same member
    #[arg(long)]
    cursor: Option<String>,
    /// Skip the decisions that exist already
    #[arg(long, conflicts_with = "cursor")]
    new: bool,
    /// Stop after this many
    #[arg(long)]
    count: Option<u64>,
    #[command(flatten)]
    client: ClientFlags,
}

#[derive(Serialize)]
struct Line<'a> {
    #[serde(flatten)]
    decision: &'a AnyDecision,
    cursor: &'a str,
}

/// Runs the command.
pub fn run(Args { cursor, new, count, client }: Args) -> anyhow::Result<ExitCode> {
    client.run(async |caller| {
        let party = caller.party().await?;
        let cursor = if new { party.status().await?.cursor } else { cursor.unwrap_or_default() };
        let mut watch = party.watch_any(&cursor);
        for _ in 0..count.unwrap_or(u64::MAX) {
            let decision = watch.next().await?;
            caller.history.keep();
            if client.json {
                let line = Line { decision: &decision, cursor: watch.cursor() };
                caller.history.print_json(&line, decision.epoch())?;
            } else {
                output::line(format_args!(
                    "{}  {}",
                    printable(watch.cursor()),
                    in_words(&decision)
                ))?;
            }
        }
        Ok(ExitCode::SUCCESS)
    })
}
