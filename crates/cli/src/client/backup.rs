//! `quorate backup`: what can safely be kept of a running cluster.

use std::{collections::HashSet, path::PathBuf, process::ExitCode};

use anyhow::Context;
use quorate_client::{Entry, LogClient};
use quorate_report::text::counted;
use serde_json::json;
use tokio::time::timeout;
use tonic::Code;

use super::ClientFlags;
use crate::{backup::Draft, output};

/// The arguments of `quorate backup`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// A new folder for the backup. It gets every secret that the cluster's folder has
    #[arg(value_name = "BACKUP", value_hint = clap::ValueHint::DirPath)]
    path: PathBuf,
    #[command(flatten)]
    client: ClientFlags,
}

/// Runs the command.
pub fn run(Args { path, client }: Args) -> anyhow::Result<ExitCode> {
    client.run_in_latest_epoch(async |caller| {
        let party = caller.party().await?;
        let status = party.status().await?;
        let mut draft = Draft::begin(&path, &client.dir.dir)?;
        // A party that loses its store meanwhile repeats itself.
        let (mut watch, mut names) = (party.watch_any(""), HashSet::new());
        while (names.len() as u64) < status.decisions {
            let next = timeout(client.timeout, watch.next()).await;
            let decision = next.context("the party stopped before its last decision")??;
            if names.insert(decision.instance().name().to_owned()) {
                draft.add(&decision)?;
            }
        }
        draft.finish(last_entry(&party.log()).await?, &party.verifier().cluster())?;
        if !status.caught_up {
            eprintln!("note: member {} has not caught up, and may lack decisions", status.member);
        } else if !status.caught_up_any_value {
            eprintln!(
                "note: member {} runs a release that knows only bits, or has caught up only from \
                 one, and may lack decisions that are bytes or none",
                status.member
            );
        }
        if client.json {
            let (decisions, member, caught_up) =
                (status.decisions, status.member, status.caught_up);
            output::json(
                &json!({"decisions": decisions, "member": member, "caught_up": caught_up}),
            )?;
        } else {
            output::line(format_args!(
                "Backed up {} of member {}, and the folder's keys, to {}.",
                counted(status.decisions, "decision", "decisions"),
                status.member,
                path.display()
            ))?;
        }
        Ok(ExitCode::SUCCESS)
    })
}

async fn last_entry(log: &LogClient) -> anyhow::Result<Option<Entry>> {
    let extent = match log.extent().await {
        // The cluster's model, or the party's release, has no log.
        Err(error) if matches!(error.code(), Code::FailedPrecondition | Code::Unimplemented) => {
            return Ok(None);
        }
        extent => extent?,
    };
    if extent.first_index < extent.length {
        return Ok(log.read(extent.length - 1).next().await?);
    }
    if extent.length > 0 {
        eprintln!(
            "note: retention has left this member no entry, so a restored log would start again at 0"
        );
    }
    Ok(None)
}
