//! A trial's client: it proposes through the parties' public API, as any other would.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use futures::{StreamExt, TryStreamExt, stream};
use quorate_client::{Error, Retry, value_to_proto};
use quorate_proto::v1::{
    self, get_decision_response::Outcome, party_service_client::PartyServiceClient,
};
use quorate_protocol::{Agreement, AnyValue, Instance, MemberId, Session, ValueId};
use tokio::time::{Instant, sleep_until, timeout_at};

use super::certificates::Certificates;
use crate::{
    TrialError, TrialSpec,
    epochs::{Epoch, Epochs},
    peers::Peers,
    propose::wait_at,
    start,
};

const PATIENCE: Duration = Duration::from_secs(60);

/// What the client knows of one instance.
pub(super) struct Run {
    pub name: String,
    /// When the proposals left, or SyncBA started: microseconds since the Unix epoch.
    pub began_micros: u64,
    /// What was proposed to the quorum's honest members.
    pub proposed: BTreeSet<ValueId>,
    /// Whether an honest member served a decision in time.
    pub is_decided: bool,
}

/// Runs the instances, and returns those that began before the deadline, in order. Their decisions
/// go to `certificates`.
pub(super) async fn instances(
    peers: &Peers,
    epochs: &Epochs,
    prefix: &str,
    spec: &TrialSpec,
    deadline: Instant,
    certificates: &mut Certificates<'_>,
    on_decided: impl Fn(u32),
) -> Result<Vec<Run>, TrialError> {
    let in_flight = spec.in_flight(peers.access.cluster.params());
    let began = Instant::now();
    let (first, delta) = (peers.access.cluster.epoch(), peers.access.settings.delta);
    let await_turn = |index| async move {
        let (changes, delay) = spec.turn(index, delta);
        let is_due = |epoch: &Epoch| epoch.access.cluster.epoch() - first >= changes;
        let turn = async {
            let since = epochs.until(is_due).await.known_since.max(began);
            if !delay.is_zero() {
                sleep_until(since + delay).await;
            }
        };
        timeout_at(deadline, turn).await.ok();
        index
    };
    let mut open = stream::iter(0..spec.instances)
        .then(await_turn)
        .take_while(|_| std::future::ready(Instant::now() < deadline))
        .map(|index| instance(peers, format!("{prefix}{index}"), spec, index, deadline))
        .buffer_unordered(in_flight as usize)
        .boxed();
    let (mut runs, mut decided) = (Vec::new(), 0);
    while let Some((run, decision)) = open.try_next().await? {
        if let Some(decision) = decision {
            certificates.add(run.name.clone(), decision).await;
            decided += 1;
        }
        on_decided(decided);
        runs.push(run);
    }
    runs.sort_by_key(|run| run.began_micros);
    Ok(runs)
}

async fn instance(
    peers: &Peers,
    name: String,
    spec: &TrialSpec,
    index: u32,
    deadline: Instant,
) -> Result<(Run, Option<v1::Decision>), TrialError> {
    let (cluster, delta) = (&peers.access.cluster, peers.access.settings.delta);
    let params = cluster.params();
    let start_ms = match params.agreement() {
        Agreement::SyncBa => start::soon(delta),
        Agreement::Views | Agreement::Abba => 0,
    };
    let session = Instance::new(&name, start_ms)
        .and_then(|instance| Session::new(Arc::clone(cluster), instance))
        .map_err(|error| TrialError::Invalid(error.to_string()))?;
    let victims = spec.adversary.victims(&session, spec.faults, spec.seed);
    let is_honest = |rank: &MemberId| victims.binary_search(rank).is_err();
    // The last to hear, as a rule: so the next instance starts when this one is nearly over.
    let witness = peers.id_of((0..params.n()).rfind(is_honest).unwrap_or(0));

    let began_micros = (quorate_runtime::unix_time().as_micros() as u64).max(start_ms * 1000);
    let (seed, mut proposed) = (spec.seed.wrapping_add(index.into()), BTreeSet::new());
    // Each value is made only when its turn comes, so that few are in memory.
    let proposals = stream::iter(0..params.quorum())
        .map(|rank| {
            let value = spec.inputs.proposal(rank, seed, spec.value_bytes);
            proposed.extend(is_honest(&rank).then(|| value.id()));
            propose(peers, session.instance(), peers.id_of(rank), value)
        })
        .buffer_unordered(spec.proposals_at_once(params))
        .boxed();
    let decide = async {
        proposals.try_collect::<()>().await?;
        let patience = deadline.saturating_duration_since(Instant::now()) + PATIENCE;
        wait_at(peers, witness, &name, patience).await
    };
    let decision = timeout_at(deadline, decide).await.ok().transpose()?;
    Ok((Run { name, began_micros, proposed, is_decided: decision.is_some() }, decision))
}

async fn propose(
    peers: &Peers,
    instance: &Instance,
    member: MemberId,
    value: AnyValue,
) -> Result<(), Error> {
    let process = peers.party_of(member)?;
    let party = PartyServiceClient::new(peers.channel(process)?);
    let request = v1::ProposeRequest {
        member: Some(member),
        instance: instance.name().to_owned(),
        value: value.id().bit().map(value_to_proto),
        data: value.blob().map(|blob| blob.to_vec().into()),
        start_ms: instance.start_ms(),
        any_value: true,
    };
    drop(value);
    let send = |request| async { party.clone().propose(request).await };
    Retry::new(&peers.describe(process), PATIENCE).call(&request, send).await.map(drop)
}

/// Whether the first member knows of a decision under this name.
pub(super) async fn is_decided(peers: &Peers, name: &str) -> Result<bool, Error> {
    let member = peers.id_of(0);
    let process = peers.party_of(member)?;
    let party = PartyServiceClient::new(peers.channel(process)?);
    let request = v1::GetDecisionRequest {
        member: Some(member),
        instance: name.to_owned(),
        wait: false,
        any_value: true,
    };
    let send = |request| async { party.clone().get_decision(request).await };
    let answer = Retry::new(&peers.describe(process), PATIENCE).call(&request, send).await?;
    Ok(matches!(answer.outcome, Some(Outcome::Decision(_))))
}
