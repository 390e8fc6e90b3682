//! `quorate members show`: what a change does, and how far its approval has come.

use std::{io, path::PathBuf, process::ExitCode};

use quorate_config::{ChangeFile, Effect, Folder, Identity, Revocation, Topology};
use quorate_protocol::{Manifest, Operator, Role, ids};
use quorate_report::text::printable;
use serde_json::json;

use super::{
    files,
    history::open_for,
    list::{self, ids_json},
};
use crate::{flags::DirFlag, init, output};

/// The arguments of `quorate members show`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// What `quorate members draft` wrote. A saved e-mail will do
    #[arg(value_hint = clap::ValueHint::FilePath)]
    change: PathBuf,
    /// The approvals so far
    #[arg(value_name = "APPROVAL", value_hint = clap::ValueHint::FilePath)]
    approvals: Vec<PathBuf>,
    #[command(flatten)]
    dir: DirFlag,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (folder, file) = open_for(&args.dir, &args.change)?;
    let is_applied = folder.has_made(&file);
    if !is_applied {
        folder.check(&file).map_err(|error| files::blame(&args.change, error))?;
    }
    let drafted = file.drafted_in(folder.cluster())?;
    let approvals = files::read_approvals(&args.approvals, drafted, &file)?;
    let approvers = ids::union(approvals.keys().map(|id| *id..id + 1));
    let needed = drafted.params().vote_threshold();
    let missing = needed.saturating_sub(approvals.len() as u32);
    if args.json {
        let mut json = to_json(drafted.manifest(), &file);
        json["approved_by"] = ids_json(&approvers);
        json["approvals_missing"] = missing.into();
        json["applied"] = is_applied.into();
        output::json(&json)?;
        return Ok(ExitCode::SUCCESS);
    }
    print(&folder, drafted.manifest(), &file)?;
    if !approvers.is_empty() {
        output::line(format_args!("Approved by {}.", Operator::describe(&approvers)))?;
    }
    output::line(match missing {
        _ if is_applied => "It has been applied.".into(),
        0 => format!("It has the {needed} approvals that it takes."),
        _ => {
            let silent = ids::without(&drafted.manifest().ids_with(Role::Quorum), &approvers);
            let silent = Operator::describe(&silent);
            format!("It takes {needed} approvals, and lacks {missing}: ask {silent}.")
        }
    })?;
    Ok(ExitCode::SUCCESS)
}

/// Prints what a checked change does to the epoch of `now`, with its fingerprint and warnings.
pub fn print(folder: &Folder, now: &Manifest, file: &ChangeFile) -> io::Result<()> {
    let next = file.change.manifest();
    output::line(format_args!("A change to {}:", init::describe(now)))?;
    lines(now, file).iter().try_for_each(|line| output::line(format_args!("  {line}")))?;
    output::line(list::in_words(next))?;
    output::line(format_args!("Fingerprint: {}", file.fingerprint()))?;
    warnings(folder, now, file).iter().for_each(|warning| eprintln!("{warning}"));
    Ok(())
}

/// What is unwise about the next epoch.
pub fn warnings(folder: &Folder, now: &Manifest, file: &ChangeFile) -> Vec<String> {
    let next = file.change.manifest();
    let mut warnings = list::large_operators(next);
    for revocation in file.revocations.iter().filter(|it| next.revoked().contains(&it.entry)) {
        if matches!(revocation.identity, Identity::Peer { .. } | Identity::Coordinator) {
            warnings.push(format!(
                "warning: it revokes a process's certificate, of {}. That process stays out unless \
                 its folder can issue another",
                holder(revocation, now)
            ));
        }
    }
    if next.params.t() == 0 && now.params.t() > 0 {
        warnings.push("warning: with t = 0 the cluster tolerates no fault".into());
    }
    let [Ok(now), Ok(next)] = [now, next].map(|it| Topology::new(it, folder.settings())) else {
        return warnings;
    };
    let name =
        |topology: &Topology, process| topology.operator_running(process).map(|it| it.name.clone());
    let retired = now.processes(Role::Quorum);
    for retired in retired.filter(|it| !next.contains(*it) || name(&now, *it) != name(&next, *it)) {
        let address = now.address(retired);
        if let Some(heir) = next.all_processes().find(|it| next.address(*it) == address) {
            warnings.push(format!(
                "warning: {} cannot listen at {address} until {} is stopped",
                next.describe(heir),
                now.describe(retired)
            ));
        }
    }
    warnings
}

/// A line for each thing that it does.
pub fn lines(now: &Manifest, file: &ChangeFile) -> Vec<String> {
    let (effect, next) = (Effect::of(now, &file.change), file.change.manifest());
    let sets = [
        ("joins", &effect.joins),
        ("leaves", &effect.leaves),
        ("gets new keys", &effect.rekeyed),
        ("enters the quorum", &effect.enters_quorum),
        ("leaves the quorum", &effect.leaves_quorum),
        ("starts relaying", &effect.starts_relaying),
        ("stops relaying", &effect.stops_relaying),
    ];
    let sets = sets.into_iter().filter(|(_, ids)| !ids.is_empty());
    let mut lines: Vec<_> = sets.map(|(what, ids)| (what, Operator::describe(ids))).collect();
    let (before, after) = (now.params.t(), next.params.t());
    lines.extend((before != after).then(|| ("t", format!("from {before} to {after}"))));
    for (before, after) in &effect.operators {
        lines.extend(of_operator(before.as_ref(), after.as_ref()));
    }
    for entry in &effect.revoked {
        let shown = file.revocations.iter().find(|it| it.entry == *entry);
        let holder = shown.map(|it| format!(", of {}", holder(it, now))).unwrap_or_default();
        lines.push(("revokes", format!("certificate {:.16}{holder}", hex(&entry.0))));
    }
    lines.extend(effect.unrevoked.iter().map(|it| ("admits again", hex(&it.0))));
    lines.into_iter().map(|(what, detail)| printable(&format!("{what:<18} {detail}"))).collect()
}

fn holder(revocation: &Revocation, now: &Manifest) -> String {
    let issuer = revocation.issuer(&now.operators).map(|it| format!(", from {}", it.name));
    format!("{}{}", revocation.identity, issuer.unwrap_or_default())
}

fn of_operator(before: Option<&Operator>, after: Option<&Operator>) -> Vec<(&'static str, String)> {
    let Some(after @ Operator { name, .. }) = after else {
        return Vec::from_iter(before.map(|it| ("operator leaves", it.name.clone())));
    };
    let members = Operator::describe(&after.members);
    let card = format!("{name}, with {members}, on card {:.16}", hex(&after.card_sha256));
    let mut lines = vec![match before {
        None => ("operator joins", card),
        Some(before) if before.card_sha256 != after.card_sha256 => ("new card", card),
        Some(_) => ("operator keeps", format!("{name}, with {members}")),
    }];
    if before.is_some_and(|before| before.authority != after.authority) {
        lines
            .push(("new authority", format!("{name}, whose present certificates are all refused")));
    }
    for role in Role::ALL {
        let address = &after.addresses[role as usize];
        if before.is_none_or(|before| before.addresses[role as usize] != *address) {
            lines.push(("address", format!("{name}, {role}: {address}")));
        }
    }
    lines
}

/// A digest as it is shown.
fn hex(bytes: &[u8; 32]) -> String {
    quorate_protocol::Digest(*bytes).to_string()
}

/// The same as [`print`], for programs.
pub fn to_json(now: &Manifest, file: &ChangeFile) -> serde_json::Value {
    let effect = Effect::of(now, &file.change);
    let renewed =
        effect.operators.iter().filter_map(|(before, after)| before.as_ref().zip(after.as_ref()));
    let authorities = renewed.filter(|(before, after)| before.authority != after.authority);
    let revoked = |entry| {
        let shown = file.revocations.iter().find(|it| &it.entry == entry);
        let issuer = shown.and_then(|it| it.issuer(&now.operators)).map(|it| &it.name);
        json!({"sha256": entry, "identity": shown.map(|it| it.identity.label()), "issuer": issuer})
    };
    json!({
        "fingerprint": file.fingerprint(),
        "before": list::to_json(now),
        "after": list::to_json(file.change.manifest()),
        "joins": ids_json(&effect.joins),
        "leaves": ids_json(&effect.leaves),
        "rekeyed": ids_json(&effect.rekeyed),
        "enters_quorum": ids_json(&effect.enters_quorum),
        "leaves_quorum": ids_json(&effect.leaves_quorum),
        "new_authorities": authorities.map(|(_, after)| &after.name).collect::<Vec<_>>(),
        "starts_relaying": ids_json(&effect.starts_relaying),
        "stops_relaying": ids_json(&effect.stops_relaying),
        "revokes": effect.revoked.iter().map(revoked).collect::<Vec<_>>(),
        "admits_again": effect.unrevoked,
    })
}
