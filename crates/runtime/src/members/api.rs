//! The handlers of `MembersService`.

use std::{cmp::Ordering, sync::Arc, time::Duration};

use parking_lot::Mutex;
use quorate_config::Identity;
use quorate_engine::Phase;
use quorate_proto::v1::{self, EpochPhase, members_service_server::MembersService};
use quorate_protocol::{Approved, Cluster, Handover};
use quorate_telemetry::Metrics;
use tokio::task;
use tonic::{Request, Response, Status};

use super::{Follower, History};
use crate::{EngineHandle, caller};

/// What a caller waits after each change or hand-over that it has had verified.
const TIME_FOR_EACH_CHECK: Duration = Duration::from_millis(50);

/// How far a process has come in its epoch, as the API and the metrics show it. Clones share it.
#[derive(Clone)]
pub(crate) struct Stage {
    epoch: u32,
    phase: Arc<Mutex<EpochPhase>>,
    metrics: Metrics,
}

impl Stage {
    /// A process that has no part in the epoch is in none of the phases.
    pub fn new(epoch: u32, phase: EpochPhase, metrics: Metrics) -> Self {
        let stage = Self { epoch, phase: Arc::new(Mutex::new(phase)), metrics };
        stage.publish(phase);
        stage
    }

    /// Takes the engine's word.
    pub fn follow(&self, phase: Phase) {
        let phase = match phase {
            Phase::Joining => EpochPhase::Joining,
            Phase::Running => EpochPhase::Running,
            Phase::Closing => EpochPhase::Closing,
            Phase::Ended => EpochPhase::Ended,
        };
        if std::mem::replace(&mut *self.phase.lock(), phase) != phase {
            tracing::debug!(epoch = self.epoch, ?phase, "the epoch has come further");
            self.publish(phase);
        }
    }

    fn publish(&self, current: EpochPhase) {
        let phases = [
            ("waiting", EpochPhase::Unspecified),
            ("joining", EpochPhase::Joining),
            ("running", EpochPhase::Running),
            ("closing", EpochPhase::Closing),
            ("ended", EpochPhase::Ended),
            ("handing_over", EpochPhase::HandingOver),
        ];
        self.metrics.epoch(self.epoch, phases.map(|(name, phase)| (name, phase == current)));
    }
}

pub(crate) struct MembersApi {
    pub cluster: Arc<Cluster>,
    pub engine: EngineHandle,
    pub follower: Follower,
    pub stage: Stage,
    pub history: History,
}

impl MembersApi {
    fn check_changeable(&self) -> Result<(), Status> {
        let check = self.cluster.manifest().check_changeable();
        check.map_err(|reason| Status::failed_precondition(reason.to_string()))
    }
}

fn invalid(reason: impl ToString) -> Status {
    Status::invalid_argument(reason.to_string())
}

#[tonic::async_trait]
impl MembersService for MembersApi {
    async fn get_history(
        &self,
        request: Request<v1::GetHistoryRequest>,
    ) -> Result<Response<v1::GetHistoryResponse>, Status> {
        self.history.serve(&self.cluster, request).await
    }

    async fn get_membership(
        &self,
        _: Request<v1::GetMembershipRequest>,
    ) -> Result<Response<v1::GetMembershipResponse>, Status> {
        let phase = (*self.stage.phase.lock()).into();
        Ok(Response::new(v1::GetMembershipResponse { epoch: self.cluster.epoch(), phase }))
    }

    async fn apply_change(
        &self,
        request: Request<v1::ApplyChangeRequest>,
    ) -> Result<Response<v1::ApplyChangeResponse>, Status> {
        self.check_changeable()?;
        caller(&request)?.pace(TIME_FOR_EACH_CHECK).await;
        let approved = &request.get_ref().approved;
        self.engine.change(Approved::decode(approved).map_err(invalid)?, approved.len()).await?;
        Ok(Response::new(v1::ApplyChangeResponse {}))
    }

    async fn announce(
        &self,
        request: Request<v1::AnnounceRequest>,
    ) -> Result<Response<v1::AnnounceResponse>, Status> {
        let (caller, v1::AnnounceRequest { handover, epoch }) =
            (caller(&request)?, request.into_inner());
        if !matches!(*caller, Identity::Peer { .. }) {
            return Err(Status::permission_denied(format!("{} is not a peer", *caller)));
        }
        self.check_changeable()?;
        match epoch.cmp(&self.cluster.epoch()) {
            Ordering::Less => return Ok(Response::new(v1::AnnounceResponse {})),
            Ordering::Equal => {}
            Ordering::Greater => {
                self.follower.doubt();
                let reason = format!("this process is still in epoch {}", self.cluster.epoch());
                return Err(Status::failed_precondition(reason));
            }
        }
        caller.pace(TIME_FOR_EACH_CHECK).await;
        let cluster = Arc::clone(&self.cluster);
        let checking = task::spawn_blocking(move || {
            // It counts against the caller until the work is done, even if that hangs up.
            let _counted = caller;
            let handover = Handover::decode(&handover).map_err(invalid)?;
            cluster.follow(handover.clone()).map(|_| vec![handover]).map_err(invalid)
        });
        let handovers = checking.await.map_err(|error| Status::internal(error.to_string()))??;
        let kept = self.follower.keep(handovers.clone()).await;
        // Even if the home has failed: the process then stops with that error.
        self.follower.learn(handovers);
        kept.map_err(|_| Status::unavailable("this process cannot keep the hand-over"))?;
        Ok(Response::new(v1::AnnounceResponse {}))
    }
}
