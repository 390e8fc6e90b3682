//! `quorate status`: which processes are up, what is wrong, and where a member stands.

use std::{collections::BTreeSet, process::ExitCode, time::Duration};

use futures::{StreamExt, TryStreamExt, stream};
use quorate_client::{AnyOutcome, Error, Extent, is_serving};
use quorate_proto::v1::{
    GetStatusResponse, GetTroublesRequest, GetTroublesResponse, OpenInstance, Trouble,
    process_service_client::ProcessServiceClient,
};
use quorate_protocol::Role;
use quorate_report::text::{counted, printable};
use serde_json::json;
use tokio::time::timeout;

use super::{Caller, ClientFlags, pending_json};
use crate::{exit, init, local::Unit, output};

/// With more processes than this, only those that are down are listed.
const LISTED: usize = 64;
const WAITING_LISTED: usize = 10;
const TROUBLES_LISTED: usize = 20;
const EXPLANATION_CHARS: usize = 1000;
/// A status is about now, so it does not wait for a restart.
const PATIENCE: Duration = Duration::from_secs(5);
/// A party that has just started holds this answer back while it looks for the log's end.
const EXTENT_PATIENCE: Duration = Duration::from_secs(1);

/// The arguments of `quorate status`.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    client: ClientFlags,
}

struct Health {
    unit: Unit,
    address: String,
    is_up: bool,
    /// Empty from the coordinator, from a process that is down, and from release 0.1.0.
    report: GetTroublesResponse,
}

fn is_stall(trouble: &Trouble) -> bool {
    trouble.cause == "store_stalled"
}

/// Runs the command.
pub fn run(Args { client }: Args) -> anyhow::Result<ExitCode> {
    client.run(async |caller| {
        let processes = probe(&caller).await?;
        let own: BTreeSet<_> = caller.access.own_processes().collect();
        let is_party = |health: &Health| matches!(health.unit, Unit::Hosting(process) if process.role == Role::Party && own.contains(&process));
        let asks_member = caller.member.is_some()
            || client.party.is_some()
            || processes.iter().any(|health| health.is_up && is_party(health));
        let (member, log) = match asks_member {
            true => ask_member(&caller).await.map(|(status, log)| (Some(status), log))?,
            false => (None, None),
        };
        let is_stalled = member.iter().flat_map(|status| &status.troubles).any(is_stall);
        if client.json {
            print_json(&caller, &processes, member, log)?;
        } else {
            print_table(&caller, &processes, member, log)?;
        }
        Ok(exit::passed(!is_stalled && processes.iter().all(|health| health.is_up)))
    })
}

/// There is no extent if the cluster, or the party's release, has no log.
async fn ask_member(caller: &Caller<'_>) -> Result<(GetStatusResponse, Option<Extent>), Error> {
    let party = caller.party().await?.with_timeout(caller.flags.timeout.min(PATIENCE));
    let status = party.status().await?;
    Ok((status, party.log().with_timeout(EXTENT_PATIENCE).extent().await.ok()))
}

/// A member's client asks only its party, and a forwarded port leads only to one process.
async fn probe(caller: &Caller<'_>) -> Result<Vec<Health>, Error> {
    let has_coordinator = !caller.access.topology.has_operators();
    let coordinator = caller.flags.coordinator.as_ref().filter(|_| has_coordinator);
    let count = match (caller.member, coordinator, &caller.flags.party) {
        (None, None, None) => usize::MAX,
        (None, Some(_), _) => 1,
        _ => 0,
    };
    let probes = Unit::all(&caller.access.topology).take(count).map(async |unit| {
        let mut target = unit.target(&caller.access);
        if unit == Unit::Coordinator {
            target.address = caller.coordinator_address();
        }
        let channel = target.channel(&unit.credentials(&caller.access))?;
        let mut process = ProcessServiceClient::new(channel.clone());
        let report = timeout(PATIENCE, process.get_troubles(GetTroublesRequest {}));
        let (is_up, report) = tokio::join!(is_serving(channel), report);
        let mut report =
            report.ok().and_then(Result::ok).map(tonic::Response::into_inner).unwrap_or_default();
        // A faulty process must not speak for another, or for the quorum, or without end.
        report.troubles.truncate(TROUBLES_LISTED);
        for trouble in &mut report.troubles {
            trouble.reporter = unit.to_string();
            trouble.explanation = trouble.explanation.chars().take(EXPLANATION_CHARS).collect();
        }
        if !matches!(unit, Unit::Hosting(process) if process.role == Role::Quorum) {
            report.absent_members.clear();
        }
        Ok(Health { unit, address: target.address, is_up, report })
    });
    stream::iter(probes).buffered(LISTED).try_collect().await
}

fn print_table(
    caller: &Caller<'_>,
    processes: &[Health],
    member: Option<GetStatusResponse>,
    log: Option<Extent>,
) -> anyhow::Result<()> {
    let (manifest, topology) = (caller.access.cluster.manifest(), &caller.access.topology);
    output::line(init::describe(manifest))?;
    for Health { unit, address, is_up, report } in processes {
        if processes.len() <= LISTED || !is_up {
            let state = match is_up {
                true => "up",
                false if report.troubles.iter().any(is_stall) => "STUCK",
                false => "DOWN",
            };
            output::line(
                format!("  {unit:<12} {state:<5} {address}  {}", unit.members(topology)).trim_end(),
            )?;
        }
    }
    if processes.len() > 1 {
        let up = processes.iter().filter(|health| health.is_up).count();
        output::line(format_args!("{up} of {} processes are up.", processes.len()))?;
    }
    print_troubles(processes, member.as_ref())?;
    if let Some(status) = member {
        let place = if status.in_quorum { "in" } else { "outside" };
        let open =
            status.open_instances.map(|open| format!(", and {open} undecided")).unwrap_or_default();
        output::line(format_args!(
            "Member {} is {place} the quorum (members 0 to {}). It has {}{open}.",
            status.member,
            manifest.params.quorum() - 1,
            counted(status.decisions, "decision", "decisions"),
        ))?;
        if let Some(Extent { first_index, length, height, .. }) = log {
            let kept =
                (first_index > 0).then(|| format!(", and keeps them from index {first_index}"));
            output::line(format_args!(
                "Its log has {} in {}{}.",
                counted(length, "entry", "entries"),
                counted(height, "block", "blocks"),
                kept.unwrap_or_default()
            ))?;
        }
        if !status.caught_up {
            output::line("It is still catching up.")?;
        }
        for open in status.waiting.iter().take(WAITING_LISTED) {
            let pending = open.pending.clone().unwrap_or_default();
            caller.show(&open.instance, &AnyOutcome::Pending(pending))?;
        }
    }
    Ok(())
}

fn print_troubles(processes: &[Health], member: Option<&GetStatusResponse>) -> anyhow::Result<()> {
    let reports = processes.iter().map(|health| &health.report);
    let mut troubles: Vec<_> =
        reports.clone().flat_map(|report| report.troubles.iter().enumerate()).collect();
    if processes.len() <= 1 {
        troubles.extend(member.iter().flat_map(|status| status.troubles.iter().enumerate()));
    }
    // Each process's first before anyone's second, so that none crowds the others out.
    troubles.sort_by_key(|(place, trouble)| (*place, !is_stall(trouble)));
    for (_, Trouble { reporter, explanation, .. }) in troubles.iter().take(TROUBLES_LISTED) {
        output::line(printable(&format!("Trouble at {reporter}: {explanation}")))?;
    }
    if troubles.len() > TROUBLES_LISTED {
        output::line(format_args!("--json lists all {} troubles.", troubles.len()))?;
    }
    let absent: BTreeSet<_> = reports.flat_map(|report| &report.absent_members).collect();
    if !absent.is_empty() {
        let listed: Vec<_> = absent.iter().take(LISTED).map(ToString::to_string).collect();
        output::line(format_args!(
            "Some of the quorum take {} for down: {}.",
            counted(absent.len() as u64, "member", "members"),
            listed.join(", ")
        ))?;
    }
    Ok(())
}

fn troubles_json(troubles: &[Trouble]) -> serde_json::Value {
    let each = |Trouble { reporter, cause, explanation }: &Trouble| json!({"reporter": reporter, "cause": cause, "explanation": explanation});
    troubles.iter().map(each).collect()
}

fn print_json(
    caller: &Caller<'_>,
    processes: &[Health],
    member: Option<GetStatusResponse>,
    log: Option<Extent>,
) -> anyhow::Result<()> {
    let cluster = &caller.access.cluster;
    let process = |health: &Health| {
        json!({
            "name": health.unit.to_string(),
            "address": health.address,
            "up": health.is_up,
            "troubles": troubles_json(&health.report.troubles),
            "absent_members": health.report.absent_members,
        })
    };
    let waiting = |open: &OpenInstance| {
        pending_json(&open.instance, &open.pending.clone().unwrap_or_default())
    };
    Ok(output::json(&json!({
        "cluster": cluster.id(),
        "params": cluster.params(),
        "quorum": cluster.params().quorum(),
        "trials": cluster.manifest().trials,
        "processes": processes.iter().map(process).collect::<Vec<_>>(),
        "member": member.map(|status| json!({
            "id": status.member,
            "in_quorum": status.in_quorum,
            "decisions": status.decisions,
            "open_instances": status.open_instances,
            "waiting": status.waiting.iter().map(waiting).collect::<Vec<_>>(),
            "caught_up": status.caught_up,
            "cursor": status.cursor,
            "log": log.map(|Extent { first_index, length, height, bytes }| {
                json!({"first_index": first_index, "length": length, "height": height, "bytes": bytes})
            }),
            "version": status.version,
            "troubles": troubles_json(&status.troubles),
        })),
    }))?)
}
