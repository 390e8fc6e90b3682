//! `quorate members history` and `export`: how the hand-overs get from folder to folder.

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
    thread,
    time::{Duration, Instant},
};

use quorate_config::{ChangeFile, Folder, history};
use quorate_protocol::{Change, ChangeError};

use super::{files, list, show};
use crate::{exit::Usage, flags::DirFlag, latest::Search, output, serve::block_on};

/// How long the cluster has to tell of a later epoch.
const PATIENCE: Duration = Duration::from_secs(5);
const SEARCH: Search = Search { member: None, through: None, patience: PATIENCE };

/// The arguments of `quorate members history`.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: DirFlag,
    /// Take the history from this file, and ask no process. It proves itself
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    import: Option<PathBuf>,
    /// Also write the history to this file
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Print a line of JSON for each change
    #[arg(long)]
    json: bool,
}

/// Runs `quorate members history`.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let folder = super::open(&args.dir)?;
    let folder = match &args.import {
        Some(path) => {
            let latest = files::read(path, |file| history::follow(folder.cluster(), file))?;
            folder.keep_history(&latest)?;
            folder.reopen()?
        }
        None => block_on(catch_up(&folder))?,
    };
    let cluster = folder.cluster();
    if let Some(out) = &args.out {
        if cluster.epoch() == 0 {
            return Err(
                Usage("the members have never changed, so there is no history".into()).into()
            );
        }
        files::write(out, &history::to_text(cluster), |old| history::follow(cluster, old).is_ok())?;
    }
    if !args.json {
        output::line(list::in_words(folder.first_manifest()))?;
    }
    for handover in cluster.handovers() {
        let file = ChangeFile::from(Change::decode(handover.change.clone())?);
        let before = file.drafted_in(cluster)?.manifest();
        if args.json {
            output::json(&show::to_json(before, &file))?;
            continue;
        }
        for line in show::lines(before, &file) {
            output::line(format_args!("  {line}"))?;
        }
        output::line(list::in_words(file.change.manifest()))?;
    }
    Ok(ExitCode::SUCCESS)
}

/// The folder, once it keeps the latest epoch that the cluster tells of.
pub async fn catch_up(folder: &Folder) -> anyhow::Result<Folder> {
    let latest = SEARCH.latest(folder).await?;
    folder.keep_history(latest.cluster())?;
    Ok(latest)
}

/// Opens a folder and reads a change. Only if that was drafted in a later epoch than the folder has
/// is the cluster asked, for a while, since those who answer first may be behind too.
pub fn open_for(dir: &DirFlag, change: &Path) -> anyhow::Result<(Folder, ChangeFile)> {
    let (mut folder, file) = (super::open(dir)?, files::read(change, ChangeFile::find)?);
    let is_behind = |folder: &Folder| {
        matches!(file.change.check_follows(folder.cluster()), Err(ChangeError::Early { .. }))
    };
    let deadline = Instant::now() + PATIENCE;
    while is_behind(&folder) && Instant::now() < deadline {
        let latest = block_on(SEARCH.latest(&folder))?;
        // One that cannot be written can still show the change.
        let _ = folder.keep_history(latest.cluster());
        folder = latest;
        is_behind(&folder).then(|| thread::sleep(PATIENCE / 10));
    }
    Ok((folder, file))
}

/// The arguments of `quorate members export`.
#[derive(Debug, clap::Args)]
pub struct ExportArgs {
    /// A new folder. It gets no secret
    #[arg(value_name = "PUBLIC", value_hint = clap::ValueHint::DirPath)]
    path: PathBuf,
    #[command(flatten)]
    dir: DirFlag,
}

/// Runs `quorate members export`.
pub fn export(ExportArgs { path, dir }: ExportArgs) -> anyhow::Result<ExitCode> {
    let folder = Folder::open(&dir.dir)?;
    if Folder::check_vacant(&path).is_err() {
        return Err(
            Usage(format!("{} is not an empty folder: name a new one", path.display())).into()
        );
    }
    folder.export(&path)?;
    let epoch = folder.cluster().epoch();
    output::line(format_args!(
        "Wrote the public files, up to epoch {epoch}, to {}.",
        path.display()
    ))?;
    output::line(format_args!("Fingerprint: {}", folder.cluster().id()))?;
    Ok(ExitCode::SUCCESS)
}
