//! The service by which the coordinator runs a trial here.

use std::{sync::Arc, time::Duration};

use quorate_adversary::Adversary;
use quorate_config::Identity;
use quorate_engine::Disk;
use quorate_proto::v1::{self, control_service_server::ControlService};
use quorate_protocol::{Cluster, Digest, Inputs, Instance, MemberId, log};
use tonic::{Request, Response, Status};

use super::{holding, trials::Script};
use crate::{EngineHandle, caller, engine::View};

const DEFAULT_LEASE_SECONDS: u32 = 600;
const LONGEST_LEASE_SECONDS: u32 = 86_400;

pub(crate) struct Control {
    pub cluster: Arc<Cluster>,
    pub engine: EngineHandle,
}

impl Control {
    fn admit<T>(&self, request: Request<T>) -> Result<T, Status> {
        let caller = caller(&request)?;
        if *caller != Identity::Coordinator {
            return Err(Status::permission_denied(format!(
                "only the coordinator runs trials, not {}",
                *caller
            )));
        }
        if !self.cluster.manifest().trials {
            return Err(Status::failed_precondition("this cluster was not created for trials"));
        }
        Ok(request.into_inner())
    }

    fn check_scope(&self, prefix: &str, faults: u32, victims: &[MemberId]) -> Result<(), Status> {
        let params = self.cluster.params();
        if !prefix.is_empty() {
            let refuse = |error| Status::invalid_argument(format!("the prefix: {error}"));
            return Instance::new(prefix, 0).map(drop).map_err(refuse);
        }
        log::check_supported(params).map_err(|why| Status::failed_precondition(why.to_string()))?;
        let fit = victims.len() == faults as usize
            && victims.is_sorted_by(|one, next| one < next)
            && victims.last() < Some(&params.n());
        let rule = "a trial of the log names one member for each fault, in ascending order";
        fit.then_some(()).ok_or_else(|| Status::invalid_argument(rule))
    }

    /// Hashes what the store holds as the decided bytes. One value at a time, so that the engine
    /// goes on between them.
    async fn read_back(&self, outcome: &mut v1::InstanceOutcome) -> Result<(), Status> {
        let Ok(digest) = outcome.sha256[..].try_into().map(Digest) else { return Ok(()) };
        let name = outcome.instance.clone();
        if let Some(blob) = self.engine.look(move |view| view.store.blob(&name, digest)).await? {
            outcome.stored_sha256 = blob.digest().0.to_vec().into();
        }
        Ok(())
    }
}

#[tonic::async_trait]
impl ControlService for Control {
    async fn arm(
        &self,
        request: Request<v1::ArmRequest>,
    ) -> Result<Response<v1::ArmResponse>, Status> {
        let v1::ArmRequest {
            prefix,
            adversary,
            faults,
            seed,
            lease_seconds,
            inputs,
            value_bytes,
            victims,
        } = self.admit(request)?;
        self.check_scope(&prefix, faults, &victims)?;
        self.cluster
            .params()
            .check_faults(faults)
            .map_err(|error| Status::invalid_argument(error.to_string()))?;
        let adversary = (adversary
            .parse::<Adversary>()
            .ok()
            .filter(|known| !known.needs_scheduler()))
        .ok_or_else(|| {
            Status::invalid_argument(format!("{adversary:?} is no adversary that a trial can run"))
        })?;
        let inputs = if inputs.is_empty() { Ok(Inputs::default()) } else { inputs.parse() };
        let inputs = inputs.map_err(|_| Status::invalid_argument("those inputs are unknown"))?;
        if !prefix.is_empty() {
            inputs
                .check_size(value_bytes, self.cluster.params().quorum())
                .map_err(Status::invalid_argument)?;
        }
        let lease = if lease_seconds == 0 {
            DEFAULT_LEASE_SECONDS
        } else {
            lease_seconds.min(LONGEST_LEASE_SECONDS)
        };
        let script = Script { prefix, adversary, faults, seed, inputs, value_bytes, victims };
        self.engine
            .look(move |view| view.trials.arm(script, Duration::from_secs(lease.into())))
            .await??;
        Ok(Response::new(v1::ArmResponse {}))
    }

    async fn read_counters(
        &self,
        request: Request<v1::ReadCountersRequest>,
    ) -> Result<Response<v1::ReadCountersResponse>, Status> {
        let request = self.admit(request)?;
        let counters = self.engine.look(move |view| read(&view, &request)).await?;
        let mut counters =
            counters.ok_or_else(|| Status::not_found("no trial with that prefix is armed here"))?;
        for outcome in &mut counters.outcomes {
            self.read_back(outcome).await?;
        }
        Ok(Response::new(counters))
    }

    async fn disarm(
        &self,
        request: Request<v1::DisarmRequest>,
    ) -> Result<Response<v1::DisarmResponse>, Status> {
        let prefix = self.admit(request)?.prefix;
        let disarm = move |view: View<'_>| {
            if view.trials.disarm(&prefix) {
                view.engine.end_trials();
            }
        };
        self.engine.look(disarm).await?;
        Ok(Response::new(v1::DisarmResponse {}))
    }

    async fn read_entries(
        &self,
        request: Request<v1::ReadEntriesRequest>,
    ) -> Result<Response<v1::ReadEntriesResponse>, Status> {
        let v1::ReadEntriesRequest { first, end } = self.admit(request)?;
        let look = |view: View<'_>| (view.store.log().tip().last(), view.store.archive().clone());
        let (last, archive) = self.engine.look(look).await?;
        let reading = tokio::task::spawn_blocking(move || holding::digest(&archive, first..end));
        let digest = reading.await.map_err(|error| Status::internal(error.to_string()))??;
        Ok(Response::new(v1::ReadEntriesResponse {
            last_header: last.map(|header| header.encode()).unwrap_or_default().into(),
            sha256: digest.map(|digest| digest.0.to_vec()).unwrap_or_default().into(),
        }))
    }
}

fn read(view: &View<'_>, request: &v1::ReadCountersRequest) -> Option<v1::ReadCountersResponse> {
    let trial =
        view.trials.of(&request.prefix).filter(|trial| trial.script.prefix == request.prefix)?;
    let silent = (view.is_flushed)() && view.engine.is_quiet(&request.prefix);
    let log_length = view.store.archive().extent().length;
    Some(v1::ReadCountersResponse { log_length, ..trial.ledger.report(silent, request.details) })
}
