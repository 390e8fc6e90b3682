//! `quorate members list`: the epoch that a folder knows.

use std::{io, ops::Range, process::ExitCode};

use quorate_config::Folder;
use quorate_protocol::{Manifest, MemberId, Operator, Role, ids};
use quorate_report::text::counted;
use serde_json::json;

use crate::{flags::DirFlag, init, output};

/// The arguments of `quorate members list`.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: DirFlag,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let folder = Folder::open(&args.dir.dir)?;
    let manifest = folder.manifest();
    if args.json {
        output::json(&to_json(manifest))?;
        return Ok(ExitCode::SUCCESS);
    }
    output::line(init::describe(manifest))?;
    print_operators(manifest)?;
    output::line(in_words(manifest))?;
    if !manifest.revoked().is_empty() {
        let revoked = counted(manifest.revoked().len() as u64, "certificate", "certificates");
        output::line(format_args!("It has revoked {revoked}."))?;
    }
    match manifest.check_changeable() {
        Ok(()) => {
            let needed = manifest.params.vote_threshold();
            output::line(format_args!("A change takes the approvals of {needed} of the quorum."))?;
        }
        Err(reason) => eprintln!("note: {reason}"),
    }
    let is_listed = |name: &&String| manifest.operators.iter().any(|it| it.name == **name);
    for name in folder.settings().operators.keys().filter(|name| !is_listed(name)) {
        eprintln!("note: the settings have tables for {name:?}, who is no operator of this epoch");
    }
    Ok(ExitCode::SUCCESS)
}

/// An epoch's members and quorum in one sentence.
pub fn in_words(manifest: &Manifest) -> String {
    let [all, quorum] =
        [Role::Party, Role::Quorum].map(|it| Operator::describe(&manifest.ids_with(it)));
    let (epoch, t) = (manifest.epoch_number(), manifest.params.t());
    format!("Epoch {epoch} has {all}, and t = {t}. Its quorum is {quorum}.")
}

/// The same and more, for programs.
pub fn to_json(manifest: &Manifest) -> serde_json::Value {
    let operator = |it: &Operator| {
        let [quorum, relayer, party] =
            [Role::Quorum, Role::Relayer, Role::Party].map(|role| &it.addresses[role as usize]);
        json!({
            "name": it.name,
            "members": ids_json(&it.members),
            "addresses": {"quorum": quorum, "relayer": relayer, "party": party},
            "card_sha256": quorate_protocol::Digest(it.card_sha256).to_string(),
        })
    };
    json!({
        "cluster": manifest.id(),
        "epoch": manifest.epoch_number(),
        "n": manifest.params.n(),
        "t": manifest.params.t(),
        "members": ids_json(&manifest.members()),
        "quorum": ids_json(&manifest.ids_with(Role::Quorum)),
        "operators": manifest.operators.iter().map(operator).collect::<Vec<_>>(),
        "revoked": manifest.revoked(),
    })
}

/// Each id.
pub fn ids_json(ids: &[Range<MemberId>]) -> serde_json::Value {
    ids.iter().cloned().flatten().collect()
}

fn voters(manifest: &Manifest, operator: &Operator) -> u32 {
    let outside = ids::without(&operator.members, &manifest.ids_with(Role::Quorum));
    ids::count(&operator.members) - ids::count(&outside)
}

/// A line for each operator.
pub fn print_operators(manifest: &Manifest) -> io::Result<()> {
    manifest.operators.iter().try_for_each(|operator| {
        let (name, members) = (&operator.name, Operator::describe(&operator.members));
        let voters = voters(manifest, operator);
        output::line(format_args!("  {name:<12} {members}, {voters} in the quorum"))
    })
}

/// What to say of the operators who hold more than t members.
pub fn large_operators(manifest: &Manifest) -> Vec<String> {
    let (quorum, t) = (manifest.params.quorum(), manifest.params.t());
    let warning = |operator: &Operator| {
        let (name, voters) = (&operator.name, voters(manifest, operator));
        let all = ids::count(&operator.members);
        if voters > t {
            Some(format!(
                "warning: {name} holds {voters} of the quorum's {quorum} members, and t is {t}: \
                 everyone must trust {name}, who alone can stop the cluster or break its guarantees"
            ))
        } else {
            (all > t).then(|| {
                format!(
                    "note: {name} holds {all} members, and t is {t}: {name} cannot forge a decision, \
                     but is more than the limits and the plan of dissemination allow for, and could \
                     overload the others"
                )
            })
        }
    };
    manifest.operators.iter().filter_map(warning).collect()
}
