//! `quorate members draft`, `approve` and `prepare`: the offline steps of a change.

use std::{ops::Range, path::PathBuf, process::ExitCode};

use quorate_config::{Amendment, Approvals, ChangeFile, Revocation, text};
use quorate_protocol::MemberId;

use super::{files, history::open_for, show};
use crate::{
    exit::Usage,
    flags::{DirFlag, id_range},
    init::for_shell,
    output,
};

/// The arguments of `quorate members draft`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The cards of newcomers, and operators' next cards
    #[arg(value_name = "CARD", value_hint = clap::ValueHint::FilePath)]
    cards: Vec<PathBuf>,
    #[command(flatten)]
    dir: DirFlag,
    /// The members that leave, such as 3 or 0-1,7. A card may take their ids
    #[arg(long, value_name = "IDS", value_delimiter = ',', value_parser = id_range)]
    remove: Vec<Range<MemberId>>,
    /// How many members may be faulty [default: as many as now]
    #[arg(short = 't', long, value_name = "T")]
    tolerate: Option<u32>,
    /// Refuse this TLS certificate from then on
    #[arg(long, value_name = "CERT.pem", value_hint = clap::ValueHint::FilePath)]
    revoke: Vec<PathBuf>,
    /// In a folder from `init`: how many members there are to be. The highest ids come or go
    #[arg(short = 'n', long, value_name = "N")]
    parties: Option<u32>,
    /// In a folder from `init`: the members that get new keys
    #[arg(long, value_name = "IDS", value_delimiter = ',', value_parser = id_range)]
    rekey: Vec<Range<MemberId>>,
    /// The file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

/// Runs `quorate members draft`.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let folder = super::open(&args.dir)?;
    let mut revoked = Vec::new();
    for path in &args.revoke {
        revoked.extend(files::read(path, |pem| Revocation::find_all(&text::decode(pem)?))?);
    }
    let file = folder.draft(Amendment {
        cards: files::read_cards(&args.cards)?,
        remove: args.remove,
        tolerate: args.tolerate,
        revoke: revoked,
        parties: args.parties,
        rekey: args.rekey,
    })?;
    files::write(&args.out, &file.to_text(), |old| ChangeFile::find(old).is_ok())?;
    show::print(&folder, folder.manifest(), &file)?;
    let (out, needed) = (args.out.display(), folder.manifest().params.vote_threshold());
    output::line(format_args!(
        "Wrote {out}. It takes the approvals of {needed} of the present quorum."
    ))?;
    Ok(ExitCode::SUCCESS)
}

/// The arguments of `quorate members approve`.
#[derive(Debug, clap::Args)]
pub struct ApproveArgs {
    /// What `quorate members draft` wrote. A saved e-mail will do
    #[arg(value_hint = clap::ValueHint::FilePath)]
    change: PathBuf,
    #[command(flatten)]
    dir: DirFlag,
    /// Sign only if the change has this fingerprint
    #[arg(long, value_name = "HEX")]
    fingerprint: Option<String>,
    /// Sign even if the change has a card in your name that another folder has made
    #[arg(long)]
    replace_me: bool,
    /// The file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

/// Runs `quorate members approve`.
pub fn approve(args: ApproveArgs) -> anyhow::Result<ExitCode> {
    let (folder, file) = open_for(&args.dir, &args.change)?;
    let found = file.fingerprint();
    if args.fingerprint.is_some_and(|expected| !expected.trim().eq_ignore_ascii_case(&found)) {
        return Err(Usage(format!("the change has another fingerprint: {found}")).into());
    }
    if folder.is_supplanted_by(&file) && !args.replace_me {
        let reason = "the change has a card in your name that this folder did not make: \
                      if you made it elsewhere, use --replace-me";
        return Err(Usage(reason.into()).into());
    }
    let approvals = folder.approve(&file).map_err(|error| files::blame(&args.change, error))?;
    show::print(&folder, folder.manifest(), &file)?;
    files::write(&args.out, &approvals.to_text(), |old| Approvals::find_all(old).is_ok())?;
    output::line(format_args!(
        "Approved for {}, in {}. Once you send that, you cannot take it back.",
        approvals.describe(),
        args.out.display()
    ))?;
    Ok(ExitCode::SUCCESS)
}

/// The arguments of `quorate members prepare`.
#[derive(Debug, clap::Args)]
pub struct PrepareArgs {
    /// What `quorate members draft` wrote [default: none; write the present processes' secrets]
    #[arg(value_hint = clap::ValueHint::FilePath)]
    change: Option<PathBuf>,
    #[command(flatten)]
    dir: DirFlag,
}

/// Runs `quorate members prepare`.
pub fn prepare(args: PrepareArgs) -> anyhow::Result<ExitCode> {
    let (folder, next) = match &args.change {
        Some(path) => {
            let (folder, file) = open_for(&args.dir, path)?;
            folder.prepare(&file).map_err(|error| files::blame(path, error))?;
            show::print(&folder, file.drafted_in(folder.cluster())?.manifest(), &file)?;
            let next = folder.prepared().filter(|_| !folder.has_made(&file));
            (folder, next)
        }
        None => {
            let folder = super::open(&args.dir)?;
            folder.equip()?;
            (folder, None)
        }
    };
    let topology = next.as_ref().unwrap_or(folder.topology());
    output::line(match folder.own_processes(topology).len() {
        0 => "No process of that epoch is this folder's: it lists none of its cards.".into(),
        count => format!(
            "Processes of this folder in that epoch: {count}. They run with: quorate up --dir {}",
            for_shell(folder.path())
        ),
    })?;
    Ok(ExitCode::SUCCESS)
}
