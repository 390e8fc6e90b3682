//! `quorate status`: which processes are up, what is wrong, and where a member stands.

use std::{collections::BTreeSet, process::ExitCode, time::Duration};

use futures::{StreamExt, TryStreamExt, stream};
use quorate_client::{AnyOutcome, Error, Extent, is_serving};
use quorate_proto::v1::{
    EpochPhase, GetMembershipRequest, GetMembershipResponse, GetStatusResponse, GetTroublesRequest,
    GetTroublesResponse, OpenInstance, Trouble, members_service_client::MembersServiceClient,
    process_service_client::ProcessServiceClient,
};
use quorate_protocol::{Operator, Role};
use quorate_report::text::{counted, printable};
use serde_json::json;
use tokio::time::timeout;

use super::{Caller, ClientFlags, pending_json};
use crate::{exit, init, local::Unit, members::survey::phase_name, output};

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
    /// None from those too, and where the members cannot change.
    membership: Option<GetMembershipResponse>,
}

/// What one member's party says.
struct Member {
    status: GetStatusResponse,
    /// There is none if the cluster, or the party's release, has no log.
    log: Option<Extent>,
    membership: Option<GetMembershipResponse>,
}

fn is_stall(trouble: &Trouble) -> bool {
    trouble.cause == "store_stalled"
}

/// Runs the command.
pub fn run(Args { client }: Args) -> anyhow::Result<ExitCode> {
    client.run_in_latest_epoch(async |caller| {
        let processes = probe(&caller).await?;
        let own: BTreeSet<_> = caller.access.own_processes().collect();
        let is_party = |health: &Health| matches!(health.unit, Unit::Hosting(process) if process.role == Role::Party && own.contains(&process));
        let asks_member = caller.member.is_some()
            || client.party.is_some()
            || processes.iter().any(|health| health.is_up && is_party(health));
        let member = if asks_member { Some(ask_member(&caller).await?) } else { None };
        let is_stalled = member.iter().flat_map(|member| &member.status.troubles).any(is_stall);
        if client.json {
            print_json(&caller, &processes, member)?;
        } else {
            print_table(&caller, &processes, member)?;
        }
        Ok(exit::passed(!is_stalled && processes.iter().all(|health| health.is_up)))
    })
}

fn can_change(caller: &Caller<'_>) -> bool {
    caller.access.cluster.manifest().check_changeable().is_ok()
}

/// How far a process is from running the latest epoch; `None` if it does.
fn step_of(caller: &Caller<'_>, membership: &GetMembershipResponse) -> Option<&'static str> {
    match membership.phase() {
        _ if membership.epoch < caller.access.cluster.epoch() => Some("behind"),
        EpochPhase::Joining => Some("joining"),
        EpochPhase::Closing | EpochPhase::Ended => Some("closing"),
        _ => None,
    }
}

/// Whether a change is under way, by the word of any process.
fn is_changing(caller: &Caller<'_>, processes: &[Health], member: Option<&Member>) -> bool {
    let all = processes.iter().map(|it| &it.membership).chain(member.map(|it| &it.membership));
    all.flatten().any(|membership| step_of(caller, membership).is_some())
}

async fn ask_member(caller: &Caller<'_>) -> Result<Member, Error> {
    let party = caller.party().await?.with_timeout(caller.flags.timeout.min(PATIENCE));
    let status = party.status().await?;
    let party = party.with_timeout(EXTENT_PATIENCE);
    let membership =
        if can_change(caller) { party.members().membership().await.ok() } else { None };
    Ok(Member { status, log: party.log().extent().await.ok(), membership })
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
        let mut members = MembersServiceClient::new(channel.clone());
        let membership = async {
            (can_change(caller) && unit != Unit::Coordinator).then_some(())?;
            let answer = timeout(PATIENCE, members.get_membership(GetMembershipRequest {})).await;
            Some(answer.ok()?.ok()?.into_inner())
        };
        let (is_up, report, membership) = tokio::join!(is_serving(channel), report, membership);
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
        Ok(Health { unit, address: target.address, is_up, report, membership })
    });
    stream::iter(probes).buffered(LISTED).try_collect().await
}

fn print_table(
    caller: &Caller<'_>,
    processes: &[Health],
    member: Option<Member>,
) -> anyhow::Result<()> {
    let (manifest, topology) = (caller.access.cluster.manifest(), &caller.access.topology);
    output::line(init::describe(manifest))?;
    if manifest.epoch.is_some() {
        let (epoch, members) = (manifest.epoch_number(), Operator::describe(&manifest.members()));
        output::line(format_args!("Epoch {epoch} has {members}."))?;
    }
    if is_changing(caller, processes, member.as_ref()) {
        output::line("A change of members is under way. `quorate members status` tells more.")?;
    }
    for Health { unit, address, is_up, report, membership } in processes {
        let step = membership.and_then(|membership| step_of(caller, &membership));
        if processes.len() <= LISTED || !is_up || step.is_some() {
            let state = match is_up {
                true => "up",
                false if report.troubles.iter().any(is_stall) => "STUCK",
                false => "DOWN",
            };
            let members = unit.members(topology);
            let step = step.map(|step| format!(" ({step})")).unwrap_or_default();
            output::line(format!("  {unit:<12} {state:<5} {address}  {members}{step}").trim_end())?;
        }
    }
    if processes.len() > 1 {
        let up = processes.iter().filter(|health| health.is_up).count();
        output::line(format_args!("{up} of {} processes are up.", processes.len()))?;
    }
    print_troubles(processes, member.as_ref().map(|member| &member.status))?;
    if let Some(Member { status, log, .. }) = member {
        let quorum = match &manifest.ids_with(Role::Quorum)[..] {
            [all] => format!("members {} to {}", all.start, all.end - 1),
            with_holes => Operator::describe(with_holes),
        };
        let place = if status.in_quorum { "in" } else { "outside" };
        let open =
            status.open_instances.map(|open| format!(", and {open} undecided")).unwrap_or_default();
        output::line(format_args!(
            "Member {} is {place} the quorum ({quorum}). It has {}{open}.",
            status.member,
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
    member: Option<Member>,
) -> anyhow::Result<()> {
    let cluster = &caller.access.cluster;
    let process = |health: &Health| {
        let json = json!({
            "name": health.unit.to_string(),
            "address": health.address,
            "up": health.is_up,
            "troubles": troubles_json(&health.report.troubles),
            "absent_members": health.report.absent_members,
        });
        with_membership(json, health.membership)
    };
    let waiting = |open: &OpenInstance| {
        pending_json(&open.instance, &open.pending.clone().unwrap_or_default())
    };
    let is_changing = is_changing(caller, processes, member.as_ref());
    let mut json = json!({
        "cluster": cluster.id(),
        "params": cluster.params(),
        "quorum": cluster.params().quorum(),
        "trials": cluster.manifest().trials,
        "processes": processes.iter().map(process).collect::<Vec<_>>(),
        "member": member.map(|Member { status, log, membership }| with_membership(json!({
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
        }), membership)),
    });
    if cluster.epoch() > 0 {
        json["epoch"] = cluster.epoch().into();
    }
    if can_change(caller) {
        json["member_ranges"] = json!(cluster.manifest().members());
        json["changing"] = is_changing.into();
    }
    Ok(output::json(&json)?)
}

fn with_membership(
    mut json: serde_json::Value,
    membership: Option<GetMembershipResponse>,
) -> serde_json::Value {
    if let Some(membership) = membership {
        let phase = phase_name(membership.phase());
        (json["epoch"], json["phase"]) = (membership.epoch.into(), phase.into());
    }
    json
}
