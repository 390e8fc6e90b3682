//! `quorate assemble`: a cluster's manifest, from every operator's card.

use std::{path::PathBuf, process::ExitCode};

use quorate_config::{Assembly, Folder};
use quorate_protocol::Operator;

use crate::{
    flags::DirFlag,
    init::{describe, for_shell},
    members::{files, list},
    output,
};

/// The arguments of `quorate assemble`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Every operator's card, yours too, in any order. A saved e-mail will do
    #[arg(value_name = "CARD", required = true, value_hint = clap::ValueHint::FilePath)]
    cards: Vec<PathBuf>,
    #[command(flatten)]
    dir: DirFlag,
}

/// Runs the command.
pub fn run(Args { cards, dir: DirFlag { dir } }: Args) -> anyhow::Result<ExitCode> {
    let assembly = Assembly::new(files::read_cards(&cards)?)?;
    let folder = Folder::assemble(&dir, &assembly)?;
    let manifest = folder.manifest();

    output::line(format_args!("Assembled {} in {}", describe(manifest), dir.display()))?;
    list::print_operators(manifest)?;
    list::large_operators(manifest).iter().for_each(|warning| eprintln!("{warning}"));
    output::line(format_args!("Fingerprint: {}", manifest.id()))?;
    output::line("Compare all of it with every operator, by another way than the cards came.")?;
    output::line(match folder.operator() {
        Some(Operator { name, .. }) => {
            format!("Then run the processes of {name} with: quorate up --dir {}", for_shell(&dir))
        }
        None => "This folder has no operator's keys, so it can verify but not run.".into(),
    })?;
    Ok(ExitCode::SUCCESS)
}
