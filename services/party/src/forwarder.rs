//! The way from a party to its members' quorum role.

use std::{collections::HashMap, num::NonZeroU32, sync::Arc, time::Duration};

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use parking_lot::Mutex;
use quorate_client::UNKNOWN_OUTCOME;
use quorate_config::Process;
use quorate_engine::Proposal;
use quorate_proto::v1::{
    self, process_service_client::ProcessServiceClient, quorum_service_client::QuorumServiceClient,
};
use quorate_protocol::{Blob, ValueId};
use quorate_runtime::{Limit, Node, lacks_bytes, queue_weight};
use tokio::{
    sync::{Semaphore, mpsc, oneshot},
    time::timeout,
};
use tonic::{Code, Status, transport::Channel};

use crate::places::{Held, Places};

/// So many of the longest names fit in the least `limits.message_bytes`.
const BATCH: usize = 192;
const INSPECTIONS_AT_ONCE: usize = 16;
/// Reads get this part of the party's calls to a quorum process, so no reader can crowd out proposals.
const READS_PART: u32 = 2;
/// An honest list of troubles and absent members takes far less.
const TROUBLES_BYTES: usize = 256 * 1024;
const SUBMIT_TIMEOUT: Duration = Duration::from_secs(30);
const EVIDENCE_TIMEOUT: Duration = Duration::from_secs(5);

struct Queued {
    proposal: Proposal,
    answer: oneshot::Sender<Result<v1::Receipt, Status>>,
    /// What it takes of `limits.request_queue`, even if its caller has hung up.
    _places: Held,
}

/// Dials a quorum process when a client first needs it.
pub(crate) struct Forwarder {
    node: Node,
    routes: Mutex<HashMap<Process, Arc<Route>>>,
}

struct Route {
    channel: Channel,
    bits: Queue,
    /// A queue of their own, so that no bit waits behind large values.
    bytes: Queue,
    inspections: Semaphore,
    reads: DefaultDirectRateLimiter,
    asking_for_troubles: tokio::sync::Mutex<()>,
}

struct Queue {
    sender: mpsc::Sender<Queued>,
    places: Places,
}

impl Forwarder {
    pub fn new(node: Node) -> Self {
        Self { node, routes: Mutex::default() }
    }

    /// Returns once the input is durable in `quorum`, or refused.
    pub async fn submit(&self, quorum: Process, proposal: Proposal) -> Result<v1::Receipt, Status> {
        let (answer, answered) = oneshot::channel();
        let route = self.route(quorum)?;
        let (queue, weight) = match proposal.value.blob() {
            Some(blob) => (&route.bytes, queue_weight(blob.len())),
            None => (&route.bits, 1),
        };
        let places = queue.places.take(proposal.member, weight);
        let queued = places
            .and_then(|_places| queue.sender.try_send(Queued { proposal, answer, _places }).ok());
        queued.ok_or_else(|| {
            Limit::RequestQueue
                .refuse(&self.node.metrics, format!("too many proposals wait for {quorum}"))
        })?;
        let receipt = answered.await.map_err(|_| {
            Status::unavailable(format!("{quorum} gave no receipt{UNKNOWN_OUTCOME}"))
        })??;
        match Code::from(receipt.code) {
            Code::Ok => Ok(receipt),
            // It hosts the member in this party's epoch, so one of the two is about to move on.
            Code::NotFound | Code::PermissionDenied
                if self.node.access.cluster.manifest().check_changeable().is_ok() =>
            {
                Err(Status::unavailable(format!(
                    "{quorum} is in another epoch: {}",
                    receipt.reason
                )))
            }
            code => Err(Status::new(code, receipt.reason)),
        }
    }

    pub async fn inspect(
        &self,
        quorum: Process,
        request: v1::InspectRequest,
    ) -> Result<v1::InspectResponse, Status> {
        let route = self.route(quorum)?;
        let _turn = route.inspections.acquire().await;
        route.reads.until_ready().await;
        Ok(QuorumServiceClient::new(route.channel.clone()).inspect(request).await?.into_inner())
    }

    pub async fn evidence(
        &self,
        quorum: Process,
        request: v1::ReadEvidenceRequest,
    ) -> Result<v1::ReadEvidenceResponse, Status> {
        let route = self.route(quorum)?;
        let _turn = route.inspections.acquire().await;
        route.reads.until_ready().await;
        let mut client = QuorumServiceClient::new(route.channel.clone());
        let page = timeout(EVIDENCE_TIMEOUT, client.read_evidence(request)).await;
        let page = page.unwrap_or_else(|_| Err(Status::unavailable("no answer")));
        page.map(tonic::Response::into_inner).map_err(|failure| unreachable(quorum, &failure, ""))
    }

    /// It takes no turn among the inspections, which all wait when the process's store has stalled.
    pub async fn troubles(&self, quorum: Process) -> Result<Vec<v1::Trouble>, Status> {
        let route = self.route(quorum)?;
        let _turn = route.asking_for_troubles.lock().await;
        route.reads.until_ready().await;
        let mut client = ProcessServiceClient::new(route.channel.clone())
            .max_decoding_message_size(TROUBLES_BYTES);
        Ok(client.get_troubles(v1::GetTroublesRequest {}).await?.into_inner().troubles)
    }

    fn route(&self, quorum: Process) -> Result<Arc<Route>, Status> {
        let mut routes = self.routes.lock();
        if let Some(route) = routes.get(&quorum) {
            return Ok(Arc::clone(route));
        }
        let channel = self
            .node
            .dialer
            .channel(quorum)
            .map_err(|error| Status::internal(error.to_string()))?;
        let capacity = self.node.access.settings.limits.request_queue;
        let members = self.node.access.topology.members(quorum);
        let members = members.filter(|member| self.node.members.contains(member)).count();
        let [bits, bytes] = [(); 2].map(|()| {
            let (sender, queued) = mpsc::channel(capacity);
            tokio::spawn(forward(quorum, QuorumServiceClient::new(channel.clone()), queued));
            Queue { sender, places: Places::new(capacity, members) }
        });
        let reads =
            NonZeroU32::new(self.node.access.settings.limits.requests_per_second / READS_PART);
        let route = Arc::new(Route {
            reads: RateLimiter::direct(Quota::per_second(reads.unwrap_or(NonZeroU32::MIN))),
            channel,
            bits,
            bytes,
            inspections: Semaphore::new(INSPECTIONS_AT_ONCE),
            asking_for_troubles: Default::default(),
        });
        routes.insert(quorum, Arc::clone(&route));
        Ok(route)
    }
}

/// One call at a time: whatever queues up behind it shares the next call, and its sync.
async fn forward(
    quorum: Process,
    mut client: QuorumServiceClient<Channel>,
    mut queued: mpsc::Receiver<Queued>,
) {
    let mut waiting = Vec::new();
    while !waiting.is_empty() || queued.recv_many(&mut waiting, BATCH).await > 0 {
        waiting.retain(|each| !each.answer.is_closed());
        let batch: Vec<_> = waiting.drain(..fitting(&waiting)).collect();
        let response = timeout(SUBMIT_TIMEOUT, submit(&mut client, &batch)).await;
        let response = response.unwrap_or_else(|_| Err(Status::unavailable("no answer")));
        let receipts = match response {
            Ok(receipts) => receipts.into_iter().map(Ok).collect(),
            Err(failure) => vec![Err(explain(quorum, failure)); batch.len()],
        };
        for (each, receipt) in batch.into_iter().zip(receipts) {
            let _ = each.answer.send(receipt);
        }
    }
}

/// Members that propose the same to one instance share a copy of it.
fn runs(queued: &[Queued]) -> impl Iterator<Item = (&Proposal, &[Queued])> {
    let runs = queued.chunk_by(|Queued { proposal: one, .. }, Queued { proposal: next, .. }| {
        (&one.instance, &one.value) == (&next.instance, &next.value)
    });
    runs.filter_map(|run| Some((&run.first()?.proposal, run)))
}

/// How many of the first that are `waiting` one call can carry the values of.
fn fitting(waiting: &[Queued]) -> usize {
    let mut bytes = 0;
    let fitting = runs(waiting).take_while(|(proposal, _)| {
        bytes += proposal.value.blob().map_or(0, |blob| blob.len());
        bytes <= Blob::MAX_BYTES
    });
    fitting.map(|(_, run)| run.len()).sum()
}

/// `batch` is all bits, or all bytes.
async fn submit(
    client: &mut QuorumServiceClient<Channel>,
    batch: &[Queued],
) -> Result<Vec<v1::Receipt>, Status> {
    let (mut bits, mut bytes) = (Vec::new(), Vec::new());
    for (Proposal { instance, value, cause, .. }, run) in runs(batch) {
        let (name, start_ms) = (instance.name(), instance.start_ms());
        match value.blob() {
            Some(blob) => bytes.push(v1::BytesSubmission {
                instance: name.into(),
                start_ms,
                members: run.iter().map(|each| each.proposal.member).collect(),
                data: blob.to_vec().into(),
                span: *cause,
            }),
            None => bits.extend(run.iter().map(|Queued { proposal, .. }| v1::Submission {
                instance: name.into(),
                start_ms,
                member: proposal.member,
                value: value.id() == ValueId::One,
                span: proposal.cause,
            })),
        }
    }
    Ok(match bytes.is_empty() {
        true => {
            let request = v1::SubmitRequest { submissions: bits, any_value: true };
            client.submit(request).await?.into_inner().receipts
        }
        false => {
            let request = v1::SubmitBytesRequest { submissions: bytes };
            client.submit_bytes(request).await?.into_inner().receipts
        }
    })
}

fn explain(quorum: Process, failure: Status) -> Status {
    match failure.code() {
        Code::ResourceExhausted | Code::FailedPrecondition => failure,
        Code::Unimplemented => lacks_bytes(quorum),
        _ => unreachable(quorum, &failure, UNKNOWN_OUTCOME),
    }
}

fn unreachable(quorum: Process, failure: &Status, consequence: &str) -> Status {
    Status::unavailable(format!(
        "the member's quorum process, {quorum}, cannot be reached: {}{consequence}",
        failure.message()
    ))
}
