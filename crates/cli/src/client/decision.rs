//! `quorate decision`: an instance's decision, or what it waits for.

use std::process::ExitCode;

use super::ClientFlags;
use crate::exit;

/// The arguments of `quorate decision`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The instance's name
    instance: String,
    /// Wait for the decision, until --timeout
    #[arg(long)]
    wait: bool,
    #[command(flatten)]
    client: ClientFlags,
}

/// Runs the command.
pub fn run(Args { instance, wait, client }: Args) -> anyhow::Result<ExitCode> {
    client.run(async |caller| {
        let party = caller.party().await?;
        let outcome =
            if wait { party.wait(&instance).await? } else { party.decision(&instance).await? };
        Ok(exit::passed(caller.show(&instance, &outcome)?))
    })
}
