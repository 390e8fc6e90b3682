//! `quorate log`: appending to the cluster's log, and reading it.

mod append;
mod lines;
mod read;
mod tally;

use std::process::ExitCode;

use quorate_client::{Entry, ReadError};
use quorate_protocol::Blob;
use quorate_report::text::printable;

use super::describe;

/// The subcommands of `quorate log`.
#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Append one entry for a member, or one for each line
    Append(append::Args),
    /// Print entries, each verified against the manifest
    Read(read::Args),
}

/// Runs the command.
pub fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Append(args) => append::run(args),
        Command::Read(args) => read::run(args),
    }
}

/// One line, whatever the entry holds: text is quoted, with all that could steer a terminal escaped.
pub(super) fn in_words(entry: &Entry) -> String {
    let content = match str::from_utf8(entry.data()) {
        Ok(text) => format!("{text:?}"),
        Err(_) => {
            Blob::new(entry.data()).map_or_else(|it| it.to_string(), |it| describe(&it.into()))
        }
    };
    format!("{}  member {}  {content}", entry.index(), entry.member())
}

fn explain_read(error: ReadError) -> anyhow::Error {
    match error {
        ReadError::Call(error) => error.into(),
        ReadError::Dropped { first_index } => {
            anyhow::anyhow!(
                "{error}\nRead with --from {first_index}, or at a member that keeps more."
            )
        }
        _ => anyhow::anyhow!(printable(&error.to_string())),
    }
}
