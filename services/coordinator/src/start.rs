//! The start time that SyncBA's members must share.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures::{StreamExt, stream};
use quorate_proto::v1::{InspectRequest, Standing, quorum_service_client::QuorumServiceClient};
use quorate_protocol::{Agreement, Instance, InstanceError, MemberId, Role, Session};
use quorate_runtime::unix_time;
use tokio::time::sleep;
use tonic::Status;

use crate::peers::Peers;

/// With this and a few Δ, every input is on disk before the start.
const LEAD: Duration = Duration::from_secs(1);
const ASKING: Duration = Duration::from_secs(2);

/// The earliest start that is safe to propose.
pub(crate) fn soon(delta: Duration) -> u64 {
    (unix_time() + LEAD + 2 * delta).as_millis() as u64
}

/// The instance that an operator means. Where it needs a start and has none, it keeps the one that
/// the members have, so that proposing again is harmless.
pub(crate) async fn session(
    peers: &Peers,
    name: &str,
    mut start_ms: u64,
) -> Result<Session, Status> {
    let invalid = |error: InstanceError| Status::invalid_argument(error.to_string());
    let access = &peers.access;
    Instance::new(name, start_ms).map_err(invalid)?;
    if start_ms == 0 && access.cluster.params().agreement() == Agreement::SyncBa {
        start_ms = established(peers, name).await.unwrap_or_else(|| soon(access.settings.delta));
    }
    let instance = Instance::new(name, start_ms).map_err(invalid)?;
    Session::new(Arc::clone(&access.cluster), instance).map_err(invalid)
}

/// A start that t+1 members have, so that an honest one does. Any that fewer have may be a faulty
/// member's choice: far off, or too near for the others to make.
async fn established(peers: &Peers, name: &str) -> Option<u64> {
    let params = peers.access.cluster.params();
    let quorum = peers.access.cluster.manifest().ids_with(Role::Quorum).into_iter().flatten();
    let asked: stream::FuturesUnordered<_> =
        quorum.map(|member| start_at(peers, member, name)).collect();
    let mut answers = std::pin::pin!(asked.take_until(sleep(ASKING)));
    let (mut backers, mut unanswered) = (BTreeMap::<u64, u32>::new(), params.quorum());
    while let Some(answer) = answers.next().await {
        unanswered -= 1;
        answer.into_iter().for_each(|start_ms| *backers.entry(start_ms).or_default() += 1);
        match backers.iter().max_by_key(|(_, count)| **count) {
            Some((start_ms, count)) if *count > params.t() => return Some(*start_ms),
            best if best.map_or(0, |(_, count)| *count) + unanswered <= params.t() => break,
            _ => {}
        }
    }
    None
}

async fn start_at(peers: &Peers, member: MemberId, name: &str) -> Option<u64> {
    let process = peers.access.topology.host(Role::Quorum, member)?;
    let mut quorum = QuorumServiceClient::new(peers.channel(process).ok()?);
    let inspection =
        quorum.inspect(InspectRequest { member, instance: name.to_owned(), any_value: true }).await;
    let Standing { input, decision, start_ms, .. } =
        inspection.ok()?.into_inner().standings.pop()?;
    (input.is_some() || decision.is_some()).then_some(start_ms)
}
