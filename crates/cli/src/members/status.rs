//! `quorate members status` and `erase`: how far a change has come, and what follows it.

use std::process::ExitCode;

use anyhow::anyhow;
use quorate_config::{Erased, Identity, Process, Topology};
use quorate_protocol::Role;
use quorate_report::text::counted;
use serde_json::json;
use tokio::time::timeout;

use super::{
    history::catch_up,
    list,
    survey::{self, Progress, State},
};
use crate::{exit, flags::DirFlag, init, local::Unit, output, serve::block_on};

/// With more processes than this, those that run as they should are not listed.
const LISTED: usize = 64;

/// The arguments of `quorate members status`.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: DirFlag,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

struct Row {
    process: Process,
    state: State,
    address: String,
    members: String,
    /// `present`, `retired` or `prepared`.
    standing: &'static str,
}

/// Runs `quorate members status`.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let folder = super::open(&args.dir)?;
    block_on(async {
        let folder = catch_up(&folder).await?;
        let access = folder.client(&Identity::Operator)?;
        let (now, epoch) = (&access.topology, access.cluster.epoch());
        let ask = async |standing, topology: Option<Topology>, roles: &[Role]| {
            let Some(topology) = topology else { return Vec::new() };
            let is_elsewhere = |it: &Process| now.address(*it) != topology.address(*it);
            let processes = roles.iter().flat_map(|role| topology.processes(*role));
            let processes = processes.filter(|it| standing == "present" || is_elsewhere(it));
            let states = survey::ask_all(&access.credentials, &topology, processes).await;
            let row = |(process, state)| {
                let members = Unit::Hosting(process).members(&topology);
                Row { process, state, address: topology.address(process), members, standing }
            };
            states.into_iter().map(row).collect()
        };
        let (present, mut retired, prepared) = tokio::join!(
            ask("present", Some(now.clone()), &Role::ALL),
            ask("retired", folder.former(), &[Role::Quorum]),
            ask("prepared", folder.prepared(), &Role::ALL),
        );
        retired.retain(|row| row.state != State::Down);
        let progress =
            Progress::of(&access, &present.iter().map(|it| (it.process, it.state)).collect());
        let rows: Vec<_> = present.into_iter().chain(retired).chain(prepared).collect();
        if args.json {
            let mut json = list::to_json(folder.manifest());
            json["processes"] = rows.iter().map(to_json).collect();
            json["quorum_running"] = progress.running.into();
            json["complete"] = progress.is_complete().into();
            output::json(&json)?;
        } else {
            output::line(init::describe(folder.manifest()))?;
            for row in rows.iter().filter(|it| rows.len() <= LISTED || !it.state.has_joined(epoch))
            {
                let Row { process, state, address, members, standing } = row;
                let note =
                    if *standing == "present" { String::new() } else { format!(", {standing}") };
                output::line(format_args!(
                    "  {process:<12} {state:<22} {address}  {members}{note}"
                ))?;
            }
            output::line(in_words(progress, epoch))?;
        }
        if folder.topology().has_operators() && folder.operator().is_none() {
            eprintln!(
                "note: epoch {epoch} does not have this folder's operator, and turns it away"
            );
        }
        Ok(exit::passed(progress.is_complete()))
    })
}

fn to_json(row: &Row) -> serde_json::Value {
    json!({
        "name": row.process.to_string(),
        "address": row.address,
        "standing": row.standing,
        "epoch": row.state.epoch(),
        "phase": row.state.name(),
    })
}

/// How many run, and what that means for those that have left.
pub fn in_words(progress: Progress, epoch: u32) -> String {
    let Progress { running, needed, quorum } = progress;
    let meaning = match (epoch, progress.is_complete()) {
        (0, _) => "",
        (_, true) => " The hand-over is complete: retired processes may be stopped.",
        (_, false) => " Keep retired quorum processes running.",
    };
    format!(
        "{running} of the quorum's {quorum} members run epoch {epoch}, and it takes {needed}.{meaning}"
    )
}

/// The arguments of `quorate members erase`.
#[derive(Debug, clap::Args)]
pub struct EraseArgs {
    #[command(flatten)]
    dir: DirFlag,
    /// Do not ask whether the hand-over is complete, as an operator who has left cannot
    #[arg(long)]
    force: bool,
}

/// Runs `quorate members erase`.
pub fn erase(args: EraseArgs) -> anyhow::Result<ExitCode> {
    let mut folder = super::open(&args.dir)?;
    if !args.force {
        folder = block_on(async {
            let folder = catch_up(&folder).await?;
            let access = folder.client(&Identity::Operator)?;
            let completion = survey::completion(&access, survey::PATIENCE / 10);
            timeout(survey::PATIENCE, completion).await.map(|()| folder).map_err(|_| {
                anyhow!(
                    "the old keys may still be needed: too few of the quorum are seen to run. If \
                     `quorate members status` at another operator says that the hand-over is \
                     complete, use --force"
                )
            })
        })?;
    }
    output::line(match folder.erase_retired()? {
        Erased { keys: 0, cards: 0 } => {
            format!("Nothing here is retired in epoch {}.", folder.cluster().epoch())
        }
        Erased { keys, cards } => format!(
            "Erased the keys of {}, and the secrets of {}. Backups and other machines have copies.",
            counted(keys as u64, "member", "members"),
            counted(cards as u64, "card", "cards")
        ),
    })?;
    Ok(ExitCode::SUCCESS)
}
