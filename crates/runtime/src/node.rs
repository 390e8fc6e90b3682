//! A process: its parts, started and stopped in the right order.

use std::{ops::Range, pin::pin, sync::Arc, thread, time::Duration};

use futures::future::BoxFuture;
use quorate_config::{Access, Identity, Process, ServiceConfig};
use quorate_crypto::SecretKeys;
use quorate_engine::{Config, Decision, Limits};
use quorate_proto::v1::{
    control_service_server::{self, ControlServiceServer},
    link_service_server::{self, LinkServiceServer},
    process_service_server::{self, ProcessServiceServer},
};
use quorate_protocol::{Agreement, Instance, MemberId, Offence, Role, log::Block};
use quorate_telemetry::{Metrics, Placement, Readiness, Shape, Tracer};
use strum::VariantArray;
use tokio::{sync::oneshot, task, time::timeout};
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};
use tonic::{Status, service::Routes};

use crate::{
    Archive, CLIENT_REQUEST_BYTES, Caller, CatchUp, Dialer, EngineHandle, Error, Limit, Server,
    Troubles,
    engine::{Command, Driver, Parts},
    health::{Duplicates, Reach, StoreTimer, Watchdog},
    limit,
    link::{Inbound, LinkParts, Links},
    observer::Observer,
    server,
    store::{Claimant, Store},
    trial::{Control, Trials},
};

/// How long a stopping process waits for peers to take its last messages.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);
/// How often it looks whether its last sync has stalled.
const LAST_SYNC_POLL: Duration = Duration::from_millis(250);
/// What a client waits for each byte of a value that it is served: about 64 MiB a second.
const TIME_FOR_EACH_BYTE: Duration = Duration::from_nanos(15);

/// A running process, as its role's gRPC service sees it.
#[derive(Clone)]
pub struct Node {
    /// The cluster, the settings and the topology.
    pub access: Access,
    /// Which process this is.
    pub process: Process,
    /// The members that it hosts.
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
    /// Cancelled when it drains. Calls that wait must end then.
    pub stopping: CancellationToken,
    /// What it reports as wrong.
    pub troubles: Troubles,
    duplicates: Duplicates,
    links: Arc<Links>,
}

impl Node {
    /// Runs a process until `shutdown`, or until its store fails. `routes` makes the role's own
    /// gRPC services, whose names are `services`.
    pub fn run(
        config: ServiceConfig,
        shutdown: CancellationToken,
        services: &'static [&'static str],
        routes: fn(Self) -> Routes,
    ) -> BoxFuture<'static, Result<(), Error>> {
        // Boxed here, or each service's crate would compile the whole server again.
        Box::pin(Self::run_unboxed(config, shutdown, services, routes))
    }

    async fn run_unboxed(
        config: ServiceConfig,
        shutdown: CancellationToken,
        services: &[&str],
        routes: fn(Self) -> Routes,
    ) -> Result<(), Error> {
        let (access, process) = (config.access.clone(), config.process);
        let limits = &access.settings.limits;
        let (metrics, tracer, readiness) =
            (metrics(&config), tracer(&config), Readiness::default());
        let server = Server::for_cluster(config.listen.grpc, &access, metrics.clone())?;
        // Before the store, whose check may take long enough for a liveness probe to come.
        let _probes = config.listen.metrics.map(server::listen).transpose()?.map(|listener| {
            let probes = quorate_telemetry::serve(listener, metrics.clone(), readiness.clone());
            AbortOnDropHandle::new(tokio::spawn(probes))
        });
        let opening = task::spawn_blocking(move || {
            let store = Store::open(Claimant::of(&config));
            store.map(|store| (store, config))
        });
        // A crash here loses nothing, and a disk that hangs must not hold the process.
        let Some(opened) = shutdown.run_until_cancelled(opening).await else { return Ok(()) };
        let (store, config) = opened.map_err(Error::internal)??;

        let dialer = Dialer::new(&access.credentials, access.topology.clone());
        let (engine, queue) = EngineHandle::new(limits.request_queue, metrics.clone());
        let (troubles, incarnation) = (Troubles::new(process, metrics.clone()), rand::random());
        let reach = Reach::new(process, access.topology.clone(), troubles.clone());
        let duplicates = Duplicates::new(troubles.clone());
        let (archive, marks) = (store.archive().clone(), store.marks().clone());
        let link_parts = LinkParts {
            dialer: dialer.clone(),
            engine: engine.clone(),
            metrics: metrics.clone(),
            marks: marks.clone(),
            peer_marks: store.peer_marks().clone(),
            troubles: troubles.clone(),
            duplicates: duplicates.clone(),
            reach: reach.clone(),
        };
        let links = Arc::new(Links::new(process, incarnation, access.clone(), link_parts));
        let catch_up = CatchUp::new(
            &access,
            incarnation,
            reach,
            dialer.clone(),
            engine.clone(),
            archive.clone(),
            metrics.clone(),
        );
        let watchdog = Watchdog {
            me: process,
            data_dir: config.data_dir,
            timer: StoreTimer::default(),
            troubles: troubles.clone(),
            readiness,
            grpc: server.health.clone(),
        };
        let (engine_config, is_new) =
            (engine_config(&access, process, config.secrets), store.is_new());
        let parts = Parts {
            store,
            store_timer: watchdog.timer.clone(),
            troubles: troubles.clone(),
            links: Arc::clone(&links),
            catch_up: catch_up.clone(),
            observer: Observer::new(&access, process.role, metrics.clone(), tracer.clone()),
            trials: Trials::new(&engine_config),
            metrics: metrics.clone(),
        };
        let ((start, started), (report, stopped)) = (oneshot::channel::<()>(), oneshot::channel());
        let run = move || {
            let run = |()| Driver::new(engine_config, parts).and_then(|each| each.run(&queue));
            report.send(started.blocking_recv().map_or(Ok(()), run))
        };
        thread::Builder::new().name("engine".into()).spawn(run).map_err(Error::internal)?;
        let mut stopped = pin!(async {
            stopped.await.map_err(|_| Error::internal("the engine panicked"))?.map_err(Error::from)
        });

        let stopping = shutdown.child_token();
        let _stop_on_failure = stopping.clone().drop_guard();
        tokio::spawn(stopping.clone().run_until_cancelled_owned(catch_up.clone().run()));
        let _witnesses =
            AbortOnDropHandle::new(tokio::spawn(Arc::clone(&links).inform_witnesses()));
        let link = LinkServiceServer::new(Inbound::new(Arc::clone(&links), stopping.clone()));
        let control = ControlServiceServer::new(Control {
            cluster: Arc::clone(&access.cluster),
            engine: engine.clone(),
        });
        let node = Self {
            access: access.clone(),
            process,
            members: config.members,
            engine: engine.clone(),
            archive,
            catch_up,
            dialer,
            metrics,
            tracer,
            stopping: stopping.clone(),
            troubles: troubles.clone(),
            duplicates,
            links: Arc::clone(&links),
        };
        let status = ProcessServiceServer::new(troubles);
        let routes = routes(node)
            .add_service(link.max_decoding_message_size(limits.message_bytes + Block::MAX_BYTES))
            .add_service(control.max_decoding_message_size(CLIENT_REQUEST_BYTES))
            .add_service(status.max_decoding_message_size(CLIENT_REQUEST_BYTES));
        let common = [
            link_service_server::SERVICE_NAME,
            control_service_server::SERVICE_NAME,
            process_service_server::SERVICE_NAME,
        ];
        let services = [services, &common].concat();

        // It serves meanwhile, so that processes that start together can answer each other.
        watchdog.set_ready(false).await;
        let working = async {
            if !is_new {
                links.ask_witnesses().await;
            }
            let _ = start.send(());
            if marks.proof().is_none() {
                watchdog.set_ready(true).await;
                tracing::info!(%process, address = %config.listen.grpc, "serving");
                watchdog.run().await;
            }
        };
        let draining = async {
            stopping.run_until_cancelled(working).await;
            watchdog.set_ready(false).await;
            std::future::pending().await
        };
        let served = tokio::select! {
            served = server.serve(routes, &services, stopping.clone()) => served,
            failed = &mut stopped => return failed,
            () = draining => Ok(()),
        };
        engine.post(Command::Stop);
        loop {
            match timeout(LAST_SYNC_POLL, &mut stopped).await {
                Ok(stopped) => break stopped?,
                Err(_) if watchdog.timer.stall().is_none() => {}
                Err(_) => return Err(Error::Stalled(watchdog.data_dir.clone())),
            }
        }
        let _ = timeout(FLUSH_TIMEOUT, links.flush()).await;
        tracing::info!(%process, "stopped");
        served
    }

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
        // No upgrade would help, and the engine says why.
        if params.agreement() == Agreement::SyncBa {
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

    /// Notes the incarnation in which a peer has called, by which two copies of it are noticed.
    pub fn note_incarnation(&self, caller: &Identity, incarnation: u64) {
        if let Identity::Peer { role, members } = caller
            && let Some(peer) = self.access.topology.host(*role, members.start)
            && incarnation != 0
        {
            self.duplicates.heard(peer, incarnation);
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

fn engine_config(access: &Access, process: Process, secrets: Vec<SecretKeys>) -> Config {
    let settings = &access.settings;
    Config {
        cluster: Arc::clone(&access.cluster),
        hosting: access.topology.hosting(),
        process,
        secrets,
        delta: settings.delta,
        share_verification: settings.share_verification,
        catch_up_interval: settings.catch_up_interval,
        limits: Limits {
            open_instances: settings.limits.open_instances,
            open_instances_per_peer: settings.limits.open_instances_per_peer,
        },
        seed: rand::random(),
    }
}

fn metrics(config: &ServiceConfig) -> Metrics {
    let (cluster, role) = (&config.access.cluster, config.process.role);
    let shape = Shape {
        parties: cluster.params().n(),
        tolerate: cluster.params().t(),
        role_members: cluster.members_with(role),
        hosted: config.members.len() as u32,
    };
    let offences: Vec<&str> = Offence::VARIANTS.iter().map(Into::into).collect();
    Metrics::new(role.into(), shape, &offences, Limit::NAMES)
}

fn tracer(config: &ServiceConfig) -> Tracer {
    let (topology, Process { role, index }) = (&config.access.topology, config.process);
    let (processes, quorum_processes) =
        (topology.process_count(role), topology.process_count(Role::Quorum));
    Tracer::new(
        config.access.cluster.id().0,
        Placement { role: role.into(), index, processes, quorum_processes },
    )
}
