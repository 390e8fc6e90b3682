//! A trial of the log: append through the parties, then have every process read it all back.
//!
//! A cluster has one log, so the trial starts wherever that ends, and its entries stay there.

mod audit;
mod judge;
mod load;
mod write;

use std::sync::Arc;

use quorate_config::Process;
use quorate_protocol::{
    MemberId, Role, Session,
    log::{Header, Tip},
};
use quorate_report::Report;
use quorate_runtime::{unix_time, usage};
use tokio::time::Instant;
use tonic::Code;

pub(super) use self::load::Load;
use super::{
    Stage, TrialError, TrialSpec,
    control::{self, Armed, Counters},
    judge::Costs,
    settle,
};
use crate::peers::Peers;

/// What the processes call the trial: blocks are the instances that have no name.
const PREFIX: &str = "";

pub(super) async fn run(
    peers: &Arc<Peers>,
    spec: &TrialSpec,
    load: Load,
    tell: impl Fn(Stage, u32) + Sync,
) -> Result<Report, TrialError> {
    let access = &peers.access;
    let tip = Arc::new(find_the_tip(peers).await?);
    let session = Session::after(Arc::clone(&access.cluster), Arc::clone(&tip))
        .map_err(|error| TrialError::Invalid(error.to_string()))?;
    let victims = spec.adversary.victims(&session, spec.faults, spec.seed);
    let faulty: Vec<_> = victims.iter().map(|rank| peers.id_of(*rank)).collect();
    let is_honest = |member: &MemberId| faulty.binary_search(member).is_err();
    let honest: Vec<_> =
        access.cluster.manifest().members().into_iter().flatten().filter(is_honest).collect();
    let honest_in = |process| access.topology.members(process).filter(is_honest).count() as u32;
    let is_judged = |process: Process| process.role == Role::Party && honest_in(process) > 0;

    // A coordinator that died may have left its trial armed, and with other victims.
    control::disarm(peers, PREFIX).await;
    let time_allowed = spec.time_allowed(access);
    let armed = Armed::new(peers, PREFIX, spec, &victims, time_allowed).await?;
    let (deadline, cpu_before) = (Instant::now() + time_allowed, usage().cpu);

    tell(Stage::Appending, 0);
    let (origin, contents) = (unix_time().as_micros() as u64, write::Contents::new(load));
    let on_appended = |count| tell(Stage::Appending, count);
    let receipts = write::all(peers, &honest, contents, deadline, on_appended).await?;

    tell(Stage::Settling, receipts.count());
    let end = receipts.end().max(tip.length());
    let lengths = |counters: &Counters| -> Vec<u64> {
        let judged = counters.iter().filter(|(process, _)| is_judged(*process));
        judged.map(|(_, read)| read.log_length).collect()
    };
    let is_done = |counters: &Counters| lengths(counters).iter().all(|length| *length >= end);
    let has_other_writers = |counters: &Counters| {
        lengths(counters).iter().any(|length| *length > tip.length() + u64::from(load.entries))
    };
    let settled = settle(&armed, is_done, has_other_writers, deadline).await?;
    let (own, counters) = (usage(), armed.read(true).await?);
    armed.disarm().await;

    tell(Stage::Checking, receipts.count());
    // Past the last receipt too, where an entry would be that was appended twice.
    let indexes = tip.length()..lengths(&counters).into_iter().min().unwrap_or(0).max(end);
    let processes = access.topology.all_processes().filter(|process| is_judged(*process));
    let held = control::read_logs(peers, processes.collect(), indexes.clone()).await?;
    let holdings = held.into_iter().map(|(process, read)| {
        let growth = counters.iter().find(|(each, _)| *each == process).map(|(_, it)| &it.growth);
        let reached = growth.into_iter().flatten().find(|growth| growth.length >= end);
        let (honest, at_micros) = (honest_in(process), reached.map(|it| it.at_micros));
        judge::Holding { process, honest, sha256: read.sha256, at_micros }
    });
    let holdings = holdings.collect();
    let witness = honest.last().copied().unwrap_or(0);
    let evidence = judge::Evidence {
        audit: audit::read(peers, witness, indexes, contents, &receipts).await?,
        receipts,
        holdings,
        timed_out: (!settled).then_some(time_allowed),
    };
    let costs = Costs {
        counters: &counters,
        origin,
        own_cpu: own.cpu.saturating_sub(cpu_before),
        own_memory_bytes: own.peak_memory_bytes,
    };
    Ok(judge::report(access, spec, load, &costs, evidence))
}

/// The end of the longest log. This also shows that every process knows of the log.
async fn find_the_tip(peers: &Peers) -> Result<Tip, TrialError> {
    let logs =
        control::read_logs(peers, control::everyone(peers), 0..0).await.map_err(|error| {
            let old = "some process runs a release that has no log: upgrade all to try entries";
            if error.code() == Code::Unimplemented {
                TrialError::Invalid(old.into())
            } else {
                error.into()
            }
        })?;
    let headers = logs.iter().filter_map(|(_, read)| Header::decode(&read.last_header));
    Ok(headers.max_by_key(|header| header.height).map_or_else(Tip::default, Tip::after))
}
