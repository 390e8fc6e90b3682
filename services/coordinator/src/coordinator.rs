//! The coordinator's state, and its life as a server.

use std::{convert::Infallible, net::SocketAddr, ops::Range, sync::Arc};

use quorate_config::{Access, CoordinatorConfig, Listen};
use quorate_crypto::CryptoError;
use quorate_proto::v1::{
    coordinator_service_server::{CoordinatorServiceServer, SERVICE_NAME},
    members_service_server::{self, MembersServiceServer},
};
use quorate_protocol::{Blob, MemberId, Params, Revoked, Role};
use quorate_report::Report;
use quorate_runtime::{CLIENT_REQUEST_BYTES, Limit, Server};
use quorate_telemetry::{Metrics, Placement, Readiness, Shape, Tracer};
use tokio::{net::TcpListener, sync::Mutex};
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};
use tonic::service::Routes;

use crate::{
    Progress, TrialError, TrialSpec,
    api::Api,
    epochs::{Epoch, Epochs},
    members::Members,
    trial,
};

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

/// The coordinator of one cluster, through all its epochs. Clones are the same coordinator.
#[derive(Clone)]
pub struct Coordinator {
    pub(crate) epochs: Arc<Epochs>,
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
        let quorum_processes = access.topology.process_count(Role::Quorum);
        let placement = Placement { role: "coordinator", index: 0, processes: 1, quorum_processes };
        Ok(Self {
            tracer: Arc::new(Tracer::new(access.cluster.id().0, placement)),
            epochs: Arc::new(Epochs::new(access)?),
            trial_slot: Arc::default(),
            audits: true,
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

    /// The cluster at the latest epoch that the coordinator knows.
    pub fn access(&self) -> Access {
        self.epochs.latest().access.clone()
    }

    /// Runs a trial and reports on it. A report that did not pass is no error. Dropping the future
    /// ends the trial, and disarms its faults.
    pub async fn run_trial(
        &self,
        spec: TrialSpec,
        progress: impl Fn(Progress) + Send + Sync,
    ) -> Result<Report, TrialError> {
        self.epochs.learn().await;
        let access = self.access();
        spec.check(&access)?;
        let _slot = self.trial_slot.try_lock().map_err(|_| TrialError::Busy)?;
        let is_spoilt = |epoch: &Epoch| !spec.outlasts(&access.cluster, &epoch.access.cluster);
        tokio::select! {
            report = trial::run(&access, &self.epochs, &spec, &progress) => report,
            _ = self.epochs.until(is_spoilt) => Err(TrialError::MembersChanged),
        }
    }

    /// Audits the key directory, then serves until `shutdown`. `extra` services, with their names,
    /// share the port and its mutual TLS.
    pub async fn serve(
        &self,
        extra: Routes,
        extra_names: &[&'static str],
        shutdown: CancellationToken,
    ) -> Result<(), Error> {
        let (metrics, readiness) = (metrics(self.access().cluster.params()), Readiness::default());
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

        let api = CoordinatorServiceServer::new(Api {
            coordinator: self.clone(),
            shutdown: shutdown.clone(),
        });
        let members =
            MembersServiceServer::new(Members(Arc::clone(&self.epochs), Default::default()));
        // The server holds the methods that carry no value to less.
        let routes = extra
            .add_service(api.max_decoding_message_size(CLIENT_REQUEST_BYTES + Blob::MAX_BYTES))
            .add_service(members.max_decoding_message_size(CLIENT_REQUEST_BYTES));
        let names = [&[SERVICE_NAME, members_service_server::SERVICE_NAME], extra_names].concat();
        let serving = async {
            loop {
                let access = self.access();
                let server = Server::bind(self.listen.grpc, &access, metrics.clone())?;
                readiness.set(!shutdown.is_cancelled());
                tracing::info!(address = %self.listen.grpc, cluster = %access.cluster.id(), "serving");
                let admitted = admission(&access);
                tokio::select! {
                    served = server.serve(routes.clone(), &names, shutdown.clone()) => return Ok(served?),
                    _ = self.epochs.until(|epoch| admission(&epoch.access) != admitted) => {}
                }
            }
        };
        let draining = async {
            shutdown.cancelled().await;
            readiness.set(false);
            std::future::pending().await
        };
        tokio::select! {
            served = serving => served,
            never = draining => never,
            never = self.epochs.follow() => match never {},
            never = self.show_epochs(&metrics) => match never {},
        }
    }

    async fn show_epochs(&self, metrics: &Metrics) -> Infallible {
        loop {
            let epoch = self.epochs.latest();
            metrics.shape(shape(epoch.access.cluster.params()));
            metrics.epoch(epoch.access.cluster.epoch(), []);
            self.epochs.after(&epoch).await;
        }
    }

    async fn audit(&self) -> Result<(), Error> {
        if self.audits {
            let cluster = self.access().cluster;
            let audit = move || {
                let directory = cluster.keys().directory().ok_or(Error::NoDirectory)?;
                Ok::<_, Error>(directory.audit(&cluster.manifest().keys)?)
            };
            tokio::task::spawn_blocking(audit).await??;
        }
        Ok(())
    }
}

/// What decides whom a server lets in. When that changes, all connections must be made anew.
fn admission(access: &Access) -> (Vec<Range<MemberId>>, Vec<Revoked>) {
    let manifest = access.cluster.manifest();
    (manifest.members(), manifest.revoked().to_vec())
}

fn shape(params: &Params) -> Shape {
    Shape { parties: params.n(), tolerate: params.t(), role_members: 0, hosted: 0 }
}

fn metrics(params: &Params) -> Metrics {
    Metrics::new("coordinator", shape(params), &[], Limit::NAMES)
}

fn listen(address: SocketAddr) -> Result<TcpListener, Error> {
    let listener = quorate_config::bind(address).and_then(TcpListener::from_std);
    listener.map_err(|error| Error::Metrics(address, error))
}
