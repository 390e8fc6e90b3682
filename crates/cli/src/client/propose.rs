//! `quorate propose`: one member's input, or the whole quorum's.

use std::{
    process::ExitCode,
    time::{Duration, SystemTime},
};

use quorate_client::Outcome;
use quorate_proto::v1;
use quorate_protocol::{Agreement, Instance, InstanceError, Session, Value};

use super::{Caller, ClientFlags};
use crate::{
    exit::{self, Usage},
    output,
};

/// With this and a few Δ, every input is on disk before SyncBA starts.
const START_LEAD: Duration = Duration::from_secs(1);

/// The arguments of `quorate propose`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The instance's name: any text, decided once and for ever
    instance: String,
    /// 1 or yes, or 0 or no
    value: Value,
    /// With a member: wait for the decision, as the operator always does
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
    args.client.run(async |caller| {
        let instance = instance(&args, &caller)?;
        let (outcome, waited) = match caller.member {
            Some(_) => (as_member(&args, &caller, &instance).await?, args.wait),
            None => (as_operator(&args, &caller, &instance).await?, true),
        };
        let is_decided = caller.show(&args.instance, &outcome)?;
        Ok(exit::passed(is_decided || !waited))
    })
}

fn instance(args: &Args, caller: &Caller<'_>) -> anyhow::Result<Instance> {
    let cluster = &caller.access.cluster;
    let start_ms = match args.start_ms {
        None if cluster.params().agreement() == Agreement::SyncBa && caller.member.is_none() => {
            let start =
                SystemTime::UNIX_EPOCH.elapsed()? + START_LEAD + 2 * caller.access.settings.delta;
            start.as_millis() as u64
        }
        given => given.unwrap_or(0),
    };
    let session = Instance::new(&args.instance, start_ms)
        .and_then(|instance| Session::new(cluster.clone(), instance));
    match session {
        Ok(session) => Ok(session.instance().clone()),
        Err(error @ InstanceError::StartNeeded) => {
            Err(Usage(format!("{error}: give it with --start-ms")).into())
        }
        Err(error) => Err(Usage(error.to_string()).into()),
    }
}

async fn as_member(
    args: &Args,
    caller: &Caller<'_>,
    instance: &Instance,
) -> anyhow::Result<Outcome> {
    let party = caller.party().await?;
    Ok(match party.propose(instance, args.value).await? {
        Some(decision) => Outcome::Decided(Box::new(decision)),
        None if args.wait => party.wait(instance.name()).await?,
        None => {
            if !args.client.json {
                output::line(format_args!("Proposed {}.", args.value))?;
            }
            party.decision(instance.name()).await?
        }
    })
}

async fn as_operator(
    args: &Args,
    caller: &Caller<'_>,
    instance: &Instance,
) -> anyhow::Result<Outcome> {
    let proposed = caller.coordinator()?.propose_all(instance, args.value, true).await?;
    for refusal in &proposed.refusals {
        eprintln!(
            "note: member {} did not accept: {}",
            refusal.member,
            output::plain(&refusal.message)
        );
    }
    Ok(match proposed.decision {
        Some(decision) => Outcome::Decided(Box::new(decision)),
        None => Outcome::Pending(v1::Pending {
            waiting_for: v1::WaitingFor::Votes.into(),
            explanation: format!(
                "{} members have the proposal, and go on; --timeout ran out",
                proposed.accepted
            ),
            ..Default::default()
        }),
    })
}
