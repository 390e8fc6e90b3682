//! `quorate assemble`: a cluster's manifest, from every operator's card.

use std::{
    fs,
    path::{Path, PathBuf},
    process::ExitCode,
};

use quorate_config::{Assembly, Card, Folder};
use quorate_protocol::Operator;
use quorate_report::text::printable;

use crate::{
    exit::Usage,
    flags::DirFlag,
    init::{describe, for_shell},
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
    let cards = cards.iter().map(|path| read(path)).collect::<Result<Vec<_>, _>>()?;
    let assembly = Assembly::new(cards.concat())?;
    let folder = Folder::assemble(&dir, &assembly)?;
    let manifest = folder.manifest();
    let (quorum, t) = (manifest.params.quorum(), manifest.params.t());

    output::line(format_args!("Assembled {} in {}", describe(manifest), dir.display()))?;
    for operator in &manifest.operators {
        let (name, voters) = (&operator.name, operator.count_below(quorum));
        let members = Operator::describe(&operator.members);
        output::line(format_args!("  {name:<12} {members}, {voters} in the quorum"))?;
    }
    for operator in &manifest.operators {
        let (name, voters) = (&operator.name, operator.count_below(quorum));
        let all = operator.count_below(manifest.params.n());
        if voters > t {
            eprintln!(
                "warning: {name} holds {voters} of the quorum's {quorum} members, and t is {t}: \
                 everyone must trust {name}, who alone can stop the cluster or break its guarantees"
            );
        } else if all > t {
            eprintln!(
                "note: {name} holds {all} members, and t is {t}: {name} cannot forge a decision, \
                 but is more than the limits and the plan of dissemination allow for, and could \
                 overload the others"
            );
        }
    }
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

fn read(path: &Path) -> Result<Vec<(String, Card)>, Usage> {
    let file = printable(&path.display().to_string());
    let unusable = |reason: String| Usage(format!("{file}: {reason}"));
    let bytes = fs::read(path).map_err(|error| unusable(error.to_string()))?;
    let cards = Card::find_all(&bytes).map_err(|error| unusable(error.to_string()))?;
    let is_alone = cards.len() == 1;
    let label = |card: &Card| match is_alone {
        true => file.clone(),
        false => format!("{file} ({:.32})", printable(&card.contents.offer.name)),
    };
    Ok(cards.into_iter().map(|card| (label(&card), card)).collect())
}
