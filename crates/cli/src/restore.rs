//! `quorate restore`: new stores, and a new folder if need be, from a backup.

use std::{path::PathBuf, process::ExitCode};

use quorate_config::Folder;
use quorate_protocol::Role;
use quorate_report::text::counted;
use quorate_runtime::restore_store;

use crate::{
    backup::{Backup, copy_folder},
    exit::Usage,
    flags::DirFlag,
    output,
};

/// The arguments of `quorate restore`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// A folder that `quorate backup` wrote
    #[arg(value_name = "BACKUP", value_hint = clap::ValueHint::DirPath)]
    path: PathBuf,
    #[command(flatten)]
    dir: DirFlag,
}

/// Runs the command.
pub fn run(Args { path, dir: DirFlag { dir } }: Args) -> anyhow::Result<ExitCode> {
    let backup = Backup::open(&path)?;
    if Folder::check_vacant(&dir).is_ok() {
        copy_folder(backup.folder.path(), &dir)?;
        output::line(format_args!("Restored the keys and the settings to {}.", dir.display()))?;
    }
    let folder = Folder::open(&dir)?;
    let (ours, theirs) = (folder.manifest().id(), backup.folder.manifest().id());
    if ours != theirs {
        let reason = format!("the backup is of cluster {theirs}, and {} of {ours}", dir.display());
        return Err(Usage(reason).into());
    }
    folder.keep_history(backup.folder.cluster())?;
    let folder = folder.reopen()?;
    folder.equip()?;
    let has_keys = |process: &_| {
        folder.runs(folder.topology(), *process) && dir.join(format!("secrets/{process}")).is_dir()
    };
    let processes: Vec<_> = folder.topology().processes(Role::Quorum).filter(has_keys).collect();
    if processes.is_empty() {
        return Err(Usage(format!("{} has the keys of no quorum process", dir.display())).into());
    }
    let decisions = counted(backup.len() as u64, "decision", "decisions");
    let mut restored = 0;
    for process in processes {
        if restore_store(&folder.service(process)?, backup.decisions(), backup.last_block.as_ref())?
        {
            restored += 1;
            output::line(format_args!("  {process:<12} has a new store, with {decisions}"))?;
        } else {
            output::line(format_args!("  {process:<12} keeps the store that it has"))?;
        }
    }
    output::line(match restored {
        0 => "No store was missing. To replace one that its process refuses, move it away first.",
        _ => {
            "A new store has no votes: its members count as faulty in every instance that was open.\n\
             A name that neither the backup nor a surviving quorum store has can be decided again."
        }
    })?;
    Ok(ExitCode::SUCCESS)
}
