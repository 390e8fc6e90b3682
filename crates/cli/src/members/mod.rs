//! `quorate members`: who the members are, and changing that.

mod apply;
mod draft;
pub mod files;
mod history;
pub mod list;
mod show;
mod status;
pub mod survey;

use std::process::ExitCode;

use quorate_config::Folder;

use crate::{exit::Usage, flags::DirFlag};

/// The subcommands, in the order in which a change takes them.
#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Print the members, the quorum and the operators, as the folder knows them
    List(list::Args),
    /// Write the cluster's public files and history to a new folder, for a newcomer or an auditor
    Export(history::ExportArgs),
    /// Write a change to a file
    Draft(draft::Args),
    /// Check a change, and say what it does and who has approved it
    Show(show::Args),
    /// Sign a change with the folder's members of the quorum, offline
    Approve(draft::ApproveArgs),
    /// Get the folder ready for a change, so that its new processes can start and wait for it
    Prepare(draft::PrepareArgs),
    /// Have the cluster make an approved change, and wait until the next quorum runs
    Apply(apply::Args),
    /// Say which epoch each process is in, and whether retired ones may be stopped
    Status(status::Args),
    /// Fetch and list the changes so far, or carry them from folder to folder in a file
    History(history::Args),
    /// Delete the keys and authorities that changes have retired
    Erase(status::EraseArgs),
}

/// Runs the command.
pub fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::List(args) => list::run(args),
        Command::Export(args) => history::export(args),
        Command::Draft(args) => draft::run(args),
        Command::Show(args) => show::run(args),
        Command::Approve(args) => draft::approve(args),
        Command::Prepare(args) => draft::prepare(args),
        Command::Apply(args) => apply::run(args),
        Command::Status(args) => status::run(args),
        Command::History(args) => history::run(args),
        Command::Erase(args) => status::erase(args),
    }
}

/// Opens the folder of a cluster whose members can change.
fn open(DirFlag { dir }: &DirFlag) -> anyhow::Result<Folder> {
    let folder = Folder::open(dir)?;
    folder.manifest().check_changeable().map_err(|reason| Usage(reason.to_string()))?;
    Ok(folder)
}
