//! The start time that SyncBA's members must share.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use futures::future::join_all;
use quorate_config::Process;
use quorate_proto::v1::{InspectRequest, quorum_service_client::QuorumServiceClient};
use quorate_protocol::{Agreement, Instance, InstanceError, Role, Session};
use tokio::time::timeout;
use tonic::Status;

use crate::peers::Peers;

/// With this and a few Δ, every input is on disk before the start.
const LEAD: Duration = Duration::from_secs(1);
const ASKING: Duration = Duration::from_secs(2);

/// The time since the Unix epoch.
pub(crate) fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// The earliest start that is safe to propose.
pub(crate) fn soon(delta: Duration) -> u64 {
    (now() + LEAD + 2 * delta).as_millis() as u64
}

/// The instance that an operator means. Where it needs a start and has none, it keeps the one that
/// the members have, so that proposing again is harmless.
pub(crate) async fn session(
    peers: &Peers,
    name: &str,
    mut start_ms: u64,
) -> Result<Session, Status> {
    let invalid = |error: InstanceError| Status::invalid_argument(error.to_string());
    let (access, params) = (&peers.access, peers.access.cluster.params());
    Instance::new(name, start_ms).map_err(invalid)?;
    if start_ms == 0 && params.agreement() == Agreement::SyncBa {
        let hosts = access.topology.processes(Role::Quorum).take(params.t() as usize + 1);
        let known = join_all(hosts.map(|process| known_at(peers, process, name))).await;
        start_ms = known.into_iter().flatten().next().unwrap_or(soon(access.settings.delta));
    }
    let instance = Instance::new(name, start_ms).map_err(invalid)?;
    Session::new(Arc::clone(&access.cluster), instance).map_err(invalid)
}

async fn known_at(peers: &Peers, process: Process, name: &str) -> Option<u64> {
    let member = peers.access.topology.members(process).start;
    let mut quorum = QuorumServiceClient::new(peers.channel(process).ok()?);
    let inspection = quorum.inspect(InspectRequest { member, instance: name.to_owned() });
    let standing = timeout(ASKING, inspection).await.ok()?.ok()?.into_inner().standings.pop()?;
    (standing.input.is_some() || standing.decision.is_some()).then_some(standing.start_ms)
}
