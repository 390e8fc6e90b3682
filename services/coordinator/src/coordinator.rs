//! The coordinator's state, and its life as a server.

use std::{net::SocketAddr, sync::Arc};

use bytes::Bytes;
use quorate_client::Verifier;
use quorate_config::{Access, CoordinatorConfig, Listen};
use quorate_crypto::{CryptoError, KeyDirectory};
use quorate_proto::v1::coordinator_service_server::{CoordinatorServiceServer, SERVICE_NAME};
use quorate_protocol::{Blob, Params, Role};
use quorate_report::Report;
use quorate_runtime::{CLIENT_REQUEST_BYTES, Limit, Server};
use quorate_telemetry::{Metrics, Placement, Readiness, Shape, Tracer};
use tokio::{net::TcpListener, sync::Mutex};
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};
use tonic::service::Routes;

use crate::{Progress, TrialError, TrialSpec, api::Api, peers::Peers, trial};

/// Why the coordinator cannot run.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// It was started without the members' public keys.
    #[error("the coordinator needs the key directory")]
    NoDirectory,
    /// Those keys are unsound.
    #[error("the key directory fails its audit, so restore it or create a new cluster: {0}")]
    Audit(#[from] CryptoError),
    /// The metrics port is taken.
    #[error("cannot listen on {0}: {1}")]
    Metrics(SocketAddr, std::io::Error),
    /// The audit's thread was lost.
    #[error(transparent)]
    Thread(#[from] tokio::task::JoinError),
    /// The gRPC server failed.
    #[error(transparent)]
    Server(#[from] quorate_runtime::Error),
}

/// The coordinator of one cluster. Clones are the same coordinator.
#[derive(Clone)]
pub struct Coordinator {
    pub(crate) access: Access,
    directory: KeyDirectory,
    pub(crate) directory_bytes: Bytes,
    pub(crate) peers: Arc<Peers>,
    pub(crate) verifier: Verifier,
    pub(crate) tracer: Arc<Tracer>,
    /// Held for as long as a trial runs: two at once would spoil each other's timing.
    trial_slot: Arc<Mutex<()>>,
    listen: Listen,
    audits: bool,
}

impl Coordinator {
    /// A coordinator that does not serve yet. Initialize telemetry first.
    pub fn new(config: CoordinatorConfig) -> Result<Self, Error> {
        let CoordinatorConfig { access, listen } = config;
        let directory =
            access.cluster.notary().keys().directory().cloned().ok_or(Error::NoDirectory)?;
        let quorum_processes = access.topology.process_count(Role::Quorum);
        let placement = Placement { role: "coordinator", index: 0, processes: 1, quorum_processes };
        Ok(Self {
            directory_bytes: directory.to_bytes().into(),
            directory,
            peers: Arc::new(Peers::new(access.clone())),
            verifier: Verifier::new(Arc::clone(&access.cluster)),
            tracer: Arc::new(Tracer::new(access.cluster.id().0, placement)),
            trial_slot: Arc::default(),
            audits: true,
            access,
            listen,
        })
    }

    /// Answers probes as ready for as long as `work` takes, in a process that has no cluster yet.
    pub async fn ready_during<T>(
        address: SocketAddr,
        params: &Params,
        work: impl Future<Output = T>,
    ) -> Result<T, Error> {
        let readiness = Readiness::default();
        readiness.set(true);
        let probes = quorate_telemetry::serve(listen(address)?, metrics(params), readiness);
        let probes = AbortOnDropHandle::new(tokio::spawn(probes));
        let outcome = work.await;
        // The port is free once the task has ended.
        probes.abort();
        probes.await.ok();
        Ok(outcome)
    }

    /// Skips the audit, for keys that the caller has only just dealt. Their hash is still checked.
    pub fn without_audit(self) -> Self {
        Self { audits: false, ..self }
    }

    /// The cluster, as the coordinator reaches it.
    pub fn access(&self) -> &Access {
        &self.access
    }

    /// Runs a trial and reports on it. A report that did not pass is no error. Dropping the future
    /// ends the trial, and disarms its faults.
    pub async fn run_trial(
        &self,
        spec: TrialSpec,
        progress: impl Fn(Progress) + Send + Sync,
    ) -> Result<Report, TrialError> {
        spec.check(&self.access)?;
        let _slot = self.trial_slot.try_lock().map_err(|_| TrialError::Busy)?;
        trial::run(&self.access, &spec, &progress).await
    }

    /// Audits the key directory, then serves until `shutdown`. `extra` services, with their names,
    /// share the port and its mutual TLS.
    pub async fn serve(
        &self,
        extra: Routes,
        extra_names: &[&'static str],
        shutdown: CancellationToken,
    ) -> Result<(), Error> {
        let (metrics, readiness) = (metrics(self.access.cluster.params()), Readiness::default());
        let _probes = match self.listen.metrics {
            Some(address) => {
                let probes =
                    quorate_telemetry::serve(listen(address)?, metrics.clone(), readiness.clone());
                Some(AbortOnDropHandle::new(tokio::spawn(probes)))
            }
            None => None,
        };
        let Some(audited) = shutdown.run_until_cancelled(self.audit()).await else { return Ok(()) };
        audited?;

        let limits = &self.access.settings.limits;
        let api = CoordinatorServiceServer::new(Api {
            coordinator: self.clone(),
            shutdown: shutdown.clone(),
        });
        // The server holds the methods that carry no value to less.
        let routes = extra
            .add_service(api.max_decoding_message_size(CLIENT_REQUEST_BYTES + Blob::MAX_BYTES));
        let names = [&[SERVICE_NAME], extra_names].concat();
        let server = Server::bind(self.listen.grpc, &self.access.credentials, limits, metrics)?;
        readiness.set(true);
        tracing::info!(address = %self.listen.grpc, cluster = %self.access.cluster.id(), "serving");
        let draining = async {
            shutdown.cancelled().await;
            readiness.set(false);
            Ok(())
        };
        tokio::try_join!(server.serve(routes, &names, shutdown.clone()), draining)?;
        Ok(())
    }

    async fn audit(&self) -> Result<(), Error> {
        if self.audits {
            let (directory, cluster) = (self.directory.clone(), Arc::clone(&self.access.cluster));
            tokio::task::spawn_blocking(move || directory.audit(&cluster.manifest().keys))
                .await??;
        }
        Ok(())
    }
}

fn metrics(params: &Params) -> Metrics {
    let shape = Shape { parties: params.n(), tolerate: params.t(), role_members: 0, hosted: 0 };
    Metrics::new("coordinator", shape, &[], Limit::NAMES)
}

fn listen(address: SocketAddr) -> Result<TcpListener, Error> {
    let listener = quorate_config::bind(address).and_then(TcpListener::from_std);
    listener.map_err(|error| Error::Metrics(address, error))
}
