//! Handing one input to every member of the quorum.

use std::{ops::Range, pin::pin, time::Duration};

use bytes::Bytes;
use futures::{StreamExt, stream::FuturesUnordered};
use quorate_config::Process;
use quorate_proto::v1::{self, quorum_service_client::QuorumServiceClient};
use quorate_protocol::{AnyValue, Blob, Instance, MemberId, Role, ValueId};
use quorate_runtime::lacks_bytes;
use tokio::{
    sync::Semaphore,
    time::{Instant, timeout, timeout_at},
};
use tonic::{Code, Status};

use crate::peers::Peers;

const LONGEST_SUBMISSION: Duration = Duration::from_secs(10);
/// How long the last members have, once enough have accepted.
const STRAGGLERS: Duration = Duration::from_secs(1);
const BATCH: usize = 256;
/// Each call copies the value, so only so many bytes are on their way at once.
const BYTES_AT_ONCE: usize = 32 * Blob::MAX_BYTES;
/// After this long a call no longer counts, so that silent processes hold up no others.
const SENDING: Duration = Duration::from_millis(500);

struct Input<'a> {
    instance: &'a Instance,
    value: ValueId,
    data: Option<Bytes>,
    span: u64,
}

/// A receipt for each member of the quorum, in order.
pub(crate) async fn to_all(
    peers: &Peers,
    instance: &Instance,
    value: &AnyValue,
    span: u64,
    deadline: Instant,
) -> Vec<v1::Receipt> {
    let (topology, params) = (&peers.access.topology, peers.access.cluster.params());
    let data = value.blob().map(|blob| Bytes::copy_from_slice(blob));
    let bytes = data.as_ref().map_or(0, Bytes::len) as u32;
    let (input, sending) =
        (&Input { instance, value: value.id(), data, span }, &Semaphore::new(BYTES_AT_ONCE));
    let mut calls = FuturesUnordered::new();
    for process in topology.processes(Role::Quorum) {
        let members = topology.members(process);
        for first in members.clone().step_by(BATCH) {
            let members = first..members.end.min(first + BATCH as u32);
            calls.push(async move {
                let turn = sending.acquire_many(bytes).await;
                let mut call = pin!(to_one(peers, process, members, input));
                if let Ok(receipts) = timeout(SENDING, &mut call).await {
                    return (first, receipts);
                }
                drop(turn);
                (first, call.await)
            });
        }
    }

    let silent = refusal(&Status::unavailable("a quorum process did not answer in time"));
    let mut receipts = vec![silent; params.quorum() as usize];
    let mut deadline = deadline.min(Instant::now() + LONGEST_SUBMISSION);
    let stragglers = STRAGGLERS.mul_f64(1.0 + 2.0 * f64::from(bytes) / Blob::MAX_BYTES as f64);
    let mut accepted = 0;
    while let Ok(Some((first, batch))) = timeout_at(deadline, calls.next()).await {
        let first = peers.access.cluster.manifest().rank_of(first).unwrap_or_default();
        for (slot, receipt) in receipts.iter_mut().skip(first as usize).zip(batch) {
            accepted += u32::from(is_accepted(&receipt));
            *slot = receipt;
        }
        if accepted >= params.quorum() - params.t() {
            deadline = deadline.min(Instant::now() + stragglers);
        }
    }
    receipts
}

/// Exactly one receipt for each member, whatever the process answers.
async fn to_one(
    peers: &Peers,
    process: Process,
    members: Range<MemberId>,
    input: &Input<'_>,
) -> Vec<v1::Receipt> {
    let count = members.len();
    let unavailable =
        |reason: &str| Status::unavailable(format!("{}: {reason}", peers.describe(process)));
    let failure = match call(peers, process, members, input).await {
        Ok(receipts) if receipts.len() == count => return receipts,
        Ok(_) => unavailable("it sent the wrong number of receipts"),
        Err(status) => match status.code() {
            Code::Unimplemented => lacks_bytes(process),
            Code::FailedPrecondition => status,
            _ => unavailable(status.message()),
        },
    };
    vec![refusal(&failure); count]
}

async fn call(
    peers: &Peers,
    process: Process,
    members: Range<MemberId>,
    &Input { instance, value, ref data, span }: &Input<'_>,
) -> Result<Vec<v1::Receipt>, Status> {
    let channel = peers.channel(process).map_err(|error| Status::unavailable(error.to_string()))?;
    let (mut quorum, name, start_ms) =
        (QuorumServiceClient::new(channel), instance.name(), instance.start_ms());
    if let Some(data) = data.clone() {
        let members = members.collect();
        let submission =
            v1::BytesSubmission { instance: name.into(), start_ms, members, data, span };
        let request = v1::SubmitBytesRequest { submissions: vec![submission] };
        return Ok(quorum.submit_bytes(request).await?.into_inner().receipts);
    }
    let value = value == ValueId::One;
    let submissions = members.map(|member| v1::Submission {
        instance: name.into(),
        start_ms,
        member,
        value,
        span,
    });
    let request = v1::SubmitRequest { submissions: submissions.collect(), any_value: true };
    Ok(quorum.submit(request).await?.into_inner().receipts)
}

fn refusal(status: &Status) -> v1::Receipt {
    v1::Receipt {
        code: status.code().into(),
        reason: status.message().into(),
        ..Default::default()
    }
}

pub(crate) fn is_accepted(receipt: &v1::Receipt) -> bool {
    Code::from(receipt.code) == Code::Ok
}
