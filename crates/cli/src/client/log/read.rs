//! `quorate log read`: entries in order.

use std::{future::pending, io, os::fd::AsFd, process::ExitCode};

use quorate_client::Reader;
use tokio::{io::Interest, net::unix::pipe};

use super::{explain_read, in_words};
use crate::{
    client::{Caller, ClientFlags},
    output,
};

/// The arguments of `quorate log read`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The index of the first entry; they start at 0 [default: the first that is kept]
    #[arg(long, value_name = "INDEX")]
    from: Option<u64>,
    /// Stop after this many
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// Wait for more at the end of the log
    #[arg(long)]
    follow: bool,
    #[command(flatten)]
    client: ClientFlags,
}

/// Runs the command.
pub fn run(Args { from, count, follow, client }: Args) -> anyhow::Result<ExitCode> {
    client.run(async |caller| {
        let reader = caller.party().await?.log().read(from).limit(count.unwrap_or(u64::MAX));
        tokio::select! {
            printed = print(if follow { reader.follow() } else { reader }, &caller) => printed?,
            () = output_closed() => {}
        }
        Ok(ExitCode::SUCCESS)
    })
}

async fn print(mut reader: Reader, caller: &Caller<'_>) -> anyhow::Result<()> {
    while let Some(entry) = reader.next().await.map_err(explain_read)? {
        caller.history.keep();
        match caller.flags.json {
            true => caller.history.print_json(&entry, entry.epoch())?,
            false => output::line(in_words(&entry))?,
        }
    }
    Ok(())
}

/// In `--follow | head`, an idle log would never give the write that finds the pipe closed.
async fn output_closed() {
    let output = io::stdout().as_fd().try_clone_to_owned();
    match output.and_then(pipe::Sender::from_owned_fd_unchecked) {
        Ok(pipe) if pipe.ready(Interest::ERROR).await.is_ok() => {}
        _ => pending().await,
    }
}
