//! A running process, as its role's gRPC service sees it.

use std::{ops::Range, sync::Arc, time::Duration};

use quorate_config::{Access, Identity, Process};
use quorate_engine::Decision;
use quorate_protocol::{Agreement, Instance, MemberId};
use quorate_telemetry::{Metrics, Tracer};
use tokio_util::sync::CancellationToken;
use tonic::Status;

use crate::{Archive, Caller, CatchUp, Dialer, EngineHandle, Troubles, limit, link::Links};

/// What a client waits for each byte of a value that it is served: about 64 MiB a second.
const TIME_FOR_EACH_BYTE: Duration = Duration::from_nanos(15);

/// A process in one epoch.
#[derive(Clone)]
pub struct Node {
    /// The cluster, the settings and the topology.
    pub access: Access,
    /// Which process this is.
    pub process: Process,
    /// The ids of the members that it hosts.
    pub members: Range<MemberId>,
    /// Its state machines.
    pub engine: EngineHandle,
    /// Its decisions.
    pub archive: Archive,
    /// Its way to decisions that it has missed.
    pub catch_up: CatchUp,
    /// Its way to other processes.
    pub dialer: Dialer,
    /// What `/metrics` serves.
    pub metrics: Metrics,
    /// Starts its spans.
    pub tracer: Tracer,
    /// Cancelled when it drains, or its epoch ends. Calls that wait must end then.
    pub stopping: CancellationToken,
    /// What it reports as wrong.
    pub troubles: Troubles,
    pub(crate) links: Arc<Links>,
}

impl Node {
    /// The instance that a caller names, if the name is within the limit.
    pub fn instance(&self, name: &str, start_ms: u64) -> Result<Instance, Status> {
        limit::instance(name, start_ms, self.access.settings.limits.name_bytes, &self.metrics)
    }

    /// A stored decision with its bytes, once it is `caller`'s turn and it has room for them.
    pub async fn load(&self, decision: Decision, caller: &Caller) -> Result<Decision, Status> {
        let bytes = self.archive.value_bytes(&decision)?;
        if bytes > 0 {
            caller.pace(TIME_FOR_EACH_BYTE * bytes as u32).await;
            caller.make_room(bytes).await?;
        }
        Ok(self.archive.with_bytes(decision)?)
    }

    /// Fails if too many of the quorum are known to run a release that knows only bits.
    pub async fn check_quorum_is_upgraded(&self, in_order_to: &str) -> Result<(), Status> {
        let params = self.access.cluster.params();
        // No upgrade would help SyncBA, and the engine says why. That release has no own keys.
        if params.agreement() == Agreement::SyncBa || params.has_own_keys() {
            return Ok(());
        }
        match self.links.members_with_only_bits().await {
            old if old <= params.t() => Ok(()),
            old => Err(Status::failed_precondition(format!(
                "{old} of the quorum's {} members run a release that knows only bits: upgrade all \
                 but at most {} to {in_order_to}",
                params.quorum(),
                params.t()
            ))),
        }
    }

    /// Notes what a peer has said of itself in a call: its incarnation, by which two copies of it
    /// are noticed, and its epoch.
    pub fn note_peer(&self, caller: &Identity, incarnation: u64, epoch: u32) {
        if let Some(peer) = self.access.topology.process_of(caller) {
            self.links.note_call(peer, incarnation, epoch);
        }
    }

    /// Fails unless this process hosts `member`.
    pub fn check_hosts(&self, member: MemberId) -> Result<(), Status> {
        let Process { role, .. } = self.process;
        match self.access.topology.host(role, member) {
            Some(host) if host == self.process => Ok(()),
            Some(host) => Err(Status::not_found(format!(
                "member {member} is not here, but in {host} at {}",
                self.access.topology.address(host)
            ))),
            None => {
                Err(Status::not_found(format!("the cluster has no {role} for member {member}")))
            }
        }
    }
}
