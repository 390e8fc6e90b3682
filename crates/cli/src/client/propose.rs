//! `quorate propose`: one member's input, or the whole quorum's.

use std::{ffi::OsString, os::unix::ffi::OsStrExt, path::PathBuf, process::ExitCode};

use futures::future::join_all;
use quorate_client::AnyOutcome;
use quorate_config::Identity;
use quorate_proto::v1;
use quorate_protocol::{Agreement, AnyValue, Blob, Instance, InstanceError, Role, Value};
use quorate_report::text::printable;

use super::{Caller, ClientFlags, describe, files};
use crate::{
    exit::{self, Usage},
    output,
};

/// The arguments of `quorate propose`.
#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("input").required(true), override_usage = "quorate propose [OPTIONS] <INSTANCE> <VALUE | --text TEXT | --file PATH>")]
pub struct Args {
    /// The instance's name: any text, decided once and for ever
    instance: String,
    /// 1 or yes, or 0 or no
    #[arg(group = "input")]
    value: Option<Value>,
    /// Propose this text's bytes, exactly as given
    #[arg(long, group = "input", allow_hyphen_values = true)]
    text: Option<OsString>,
    /// Propose this file's bytes, up to 1 MiB; - is standard input
    #[arg(long, group = "input", value_name = "PATH", value_hint = clap::ValueHint::FilePath)]
    file: Option<PathBuf>,
    /// Wait for the decision, as a proposal through the coordinator always does
    #[arg(long)]
    wait: bool,
    /// SyncBA only: the start that all members share, in ms since the Unix epoch [default for the operator: soon]
    #[arg(long, value_name = "MS")]
    start_ms: Option<u64>,
    #[command(flatten)]
    client: ClientFlags,
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let value = input(&args)?;
    args.client.run(async |caller| {
        let instance = instance(&args, &caller)?;
        let (outcome, waited) = match caller.member {
            Some(member) => {
                caller.check_is_own(member)?;
                (as_member(&args, &caller, &instance, &value).await?, args.wait)
            }
            None if caller.access.topology.has_operators() => {
                (as_own_members(&args, &caller, &instance, &value).await?, args.wait)
            }
            None => (as_operator(&caller, &instance, &value).await?, true),
        };
        let is_decided = caller.show(&args.instance, &outcome)?;
        if let AnyOutcome::Decided(decision) = &outcome
            && *decision.value() != value
            && !(value.id().is_bit() && decision.value().id().is_bit())
        {
            eprintln!("note: your proposal was NOT decided. It was {}", describe(&value));
        }
        Ok(exit::passed(is_decided || !waited))
    })
}

fn input(args: &Args) -> Result<AnyValue, Usage> {
    match (args.value, &args.text, &args.file) {
        (Some(bit), ..) => Ok(bit.into()),
        (_, Some(text), _) => Blob::new(text.as_bytes())
            .map(AnyValue::Bytes)
            .map_err(|error| Usage(error.to_string())),
        (_, _, Some(path)) => files::read(path).map(AnyValue::Bytes),
        (None, None, None) => Err(Usage("give a value, --text or --file".into())),
    }
}

fn instance(args: &Args, caller: &Caller<'_>) -> Result<Instance, Usage> {
    let needs_start = caller.access.cluster.params().agreement() == Agreement::SyncBa;
    let is_one_of_many = caller.member.is_some() || caller.access.topology.has_operators();
    if needs_start && is_one_of_many && args.start_ms.is_none() {
        return Err(Usage(format!("{}: give it with --start-ms", InstanceError::StartNeeded)));
    }
    Instance::new(&args.instance, args.start_ms.unwrap_or(0))
        .map_err(|error| Usage(error.to_string()))
}

async fn as_member(
    args: &Args,
    caller: &Caller<'_>,
    instance: &Instance,
    value: &AnyValue,
) -> anyhow::Result<AnyOutcome> {
    let party = caller.party().await?;
    Ok(match party.propose_any(instance, value).await? {
        Some(decision) => AnyOutcome::Decided(Box::new(decision)),
        None if args.wait => party.wait_any(instance.name()).await.inspect_err(|_| {
            eprintln!("note: the proposal was accepted, but its outcome is unknown");
        })?,
        None => {
            if !args.client.json {
                output::line(format_args!("Proposed {}.", describe(value)))?;
            }
            party.decision_any(instance.name()).await?
        }
    })
}

/// With no coordinator, an operator proposes as each of its own members in the quorum.
async fn as_own_members(
    args: &Args,
    caller: &Caller<'_>,
    instance: &Instance,
    value: &AnyValue,
) -> anyhow::Result<AnyOutcome> {
    let (folder, manifest) = (caller.folder, caller.folder.manifest());
    let own = caller.access.operator().into_iter().flat_map(|it| it.members.clone()).flatten();
    let mut members = Vec::new();
    for member in own.filter(|member| manifest.has_role(Role::Quorum, *member)) {
        let access = folder.client(&Identity::Member(member))?;
        members.push(Caller { access, member: Some(member), ..*caller });
    }
    let proposals =
        members.iter().map(async |it| it.party().await?.propose_any(instance, value).await);
    let (mut accepted, mut refusals) = (None, Vec::new());
    for (member, outcome) in members.iter().zip(join_all(proposals).await) {
        match outcome {
            Ok(_) => accepted = accepted.or(Some(member)),
            Err(error) => refusals.push((member.member.unwrap_or_default(), error)),
        }
    }
    let Some(accepted) = accepted else {
        let no_voter = || match caller.access.operator() {
            Some(_) => Usage("none of your members is in the quorum, which alone proposes".into()),
            None => Usage("this folder's TLS authority is no longer an operator's".into()),
        };
        return Err(refusals.pop().map_or_else(|| no_voter().into(), |(_, error)| error.into()));
    };
    for (member, error) in refusals {
        eprintln!("note: member {member} did not accept: {}", printable(&error.to_string()));
    }
    // A repeat changes nothing, and reports as a member's proposal does.
    as_member(args, accepted, instance, value).await
}

async fn as_operator(
    caller: &Caller<'_>,
    instance: &Instance,
    value: &AnyValue,
) -> anyhow::Result<AnyOutcome> {
    let proposed = caller.coordinator()?.propose_all_any(instance, value, true).await?;
    for refusal in &proposed.refusals {
        let is_silent = tonic::Code::from(refusal.code) == tonic::Code::Unavailable;
        let what = if is_silent { "did not answer" } else { "did not accept" };
        eprintln!("note: member {} {what}: {}", refusal.member, printable(&refusal.message));
    }
    Ok(match proposed.decision {
        Some(decision) => AnyOutcome::Decided(Box::new(decision)),
        None => AnyOutcome::Pending(v1::Pending {
            waiting_for: v1::WaitingFor::Votes.into(),
            explanation: format!(
                "{} members have the proposal, and go on; --timeout ran out, so the outcome is unknown",
                proposed.accepted
            ),
            ..Default::default()
        }),
    })
}
