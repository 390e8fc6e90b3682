//! One epoch of a process: its parts, started and stopped in the right order.

use std::{
    future::pending,
    sync::{Arc, mpsc::Receiver},
    thread,
    time::Duration,
};

use futures::FutureExt;
use quorate_config::{Process, ServiceConfig};
use quorate_engine::{Config, Limits};
use quorate_proto::v1::{
    EpochPhase,
    control_service_server::{self, ControlServiceServer},
    link_service_server::{self, LinkServiceServer},
    members_service_server::{self, MembersServiceServer},
    process_service_server::{self, ProcessServiceServer},
};
use quorate_protocol::{Role, log::Block};
use quorate_telemetry::{Placement, Tracer};
use tokio::{sync::oneshot, task, time::timeout};
use tokio_util::task::AbortOnDropHandle;
use tonic::service::Routes;

use crate::{
    CLIENT_REQUEST_BYTES, CatchUp, Dialer, EngineHandle, Error, Node, Server, Service,
    engine::{Carried, Command, Driver, Parts},
    health::{Duplicates, Reach, StoreTimer, Watchdog},
    lifetime::Lifetime,
    link::{Inbound, LinkParts, Links},
    members::{self, Follower, History, MembersApi, Stage, Vigil},
    observer::Observer,
    store::{Claimant, Store},
    trial::{Control, Trials},
};

/// How long a process waits for peers to take an epoch's last messages.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);
/// How often it looks whether its last sync has stalled.
const LAST_SYNC_POLL: Duration = Duration::from_millis(250);
/// The services that every role has.
const COMMON: [&str; 4] = [
    link_service_server::SERVICE_NAME,
    control_service_server::SERVICE_NAME,
    process_service_server::SERVICE_NAME,
    members_service_server::SERVICE_NAME,
];

/// Runs until the epoch is over and the home has the next, or until the process is told to stop.
/// One that is not a member only hands over: it serves its store, and runs no engine.
pub(crate) async fn run(
    life: &mut Lifetime,
    config: ServiceConfig,
    is_member: bool,
) -> Result<(), Error> {
    let (access, process) = (config.access.clone(), config.process);
    // Before the store, whose check may take long enough for a liveness probe to come.
    let hosted = if is_member { config.members.len() } else { 0 };
    life.enter(&access, hosted, Some(config.listen)).await?;
    let (metrics, troubles) = (life.metrics.clone(), life.troubles.clone());
    let server = Server::on(life.sockets.grpc()?, &access, metrics.clone())?;
    let (engine_config, last) = (engine_config(&config), life.carried.take());
    let opening = task::spawn_blocking(move || {
        open(&config, &engine_config, last).map(|it| (it, config, engine_config))
    });
    // A crash here loses nothing, and a disk that hangs must not hold the process.
    let Some(opened) = life.shutdown.run_until_cancelled(opening).await else { return Ok(()) };
    let (Carried { store, trials }, config, engine_config) = opened.map_err(Error::internal)??;

    let store_was_carried = store.is_carried();
    let is_current = store.is_new() || (store_was_carried && life.is_store_current);

    let others = config.other_credentials.clone();
    let follower = Follower::new(Arc::clone(&life.home), access.clone(), others.clone());
    let phase = if is_member { EpochPhase::Joining } else { EpochPhase::HandingOver };
    let stage = Stage::new(access.cluster.epoch(), phase, metrics.clone());
    let (engine, queue) = EngineHandle::new(access.settings.limits.request_queue, metrics.clone());
    let (archive, marks) = (store.archive().clone(), store.marks().clone());
    let link_parts = LinkParts {
        dialer: Dialer::new(&access.credentials, access.topology.clone()),
        engine: engine.clone(),
        metrics: metrics.clone(),
        marks: marks.clone(),
        peer_marks: store.peer_marks().clone(),
        troubles: troubles.clone(),
        duplicates: Duplicates::new(troubles.clone()),
        reach: Reach::new(process, access.topology.clone(), troubles.clone(), follower.clone()),
        follower: follower.clone(),
    };
    let catch_up = CatchUp::new(&access, life.incarnation, &link_parts, archive.clone());
    let stopping = life.shutdown.child_token();
    let _stop_on_failure = stopping.clone().drop_guard();
    let node = Node {
        access: access.clone(),
        process,
        members: config.members.clone(),
        engine: engine.clone(),
        archive,
        catch_up: catch_up.clone(),
        dialer: link_parts.dialer.clone(),
        metrics: metrics.clone(),
        tracer: tracer(&config),
        stopping: stopping.clone(),
        troubles: troubles.clone(),
        links: Arc::new(Links::new(process, life.incarnation, access.clone(), link_parts)),
    };
    let links = Arc::clone(&node.links);
    let watchdog = Watchdog {
        me: process,
        data_dir: config.data_dir,
        timer: StoreTimer::default(),
        troubles: troubles.clone(),
        readiness: life.readiness.clone(),
        grpc: server.health.clone(),
    };
    let parts = Parts {
        store,
        store_timer: watchdog.timer.clone(),
        troubles,
        links: Arc::clone(&links),
        catch_up: catch_up.clone(),
        observer: Observer::new(&access, process.role, metrics.clone(), node.tracer.clone()),
        trials,
        metrics,
        follower: follower.clone(),
        stage: stage.clone(),
    };
    let (start, mut stopped) = spawn_engine(engine_config, parts, is_member.then_some(queue))?;
    let _chores = [
        catch_up.run().boxed(),
        Arc::clone(&links).inform_witnesses().boxed(),
        members::announce(process, access.clone(), others).boxed(),
    ]
    .map(|chore| stopping.clone().run_until_cancelled_owned(chore))
    .map(|chore| AbortOnDropHandle::new(tokio::spawn(chore)));

    // It serves meanwhile, so that processes that start together can answer each other.
    if !store_was_carried || !is_member {
        watchdog.set_ready(false).await;
    }
    let (address, epoch) = (config.listen.grpc, access.cluster.epoch());
    let working = async {
        let start = start;
        if !is_member {
            watchdog.readiness.fail("no longer in the quorum");
            tracing::info!(%process, %address, epoch, "handing over: this epoch's quorum does not have the process");
            return pending().await;
        }
        if !is_current {
            links.ask_witnesses().await;
        }
        let _ = start.send(());
        if marks.proof().is_none() {
            watchdog.set_ready(true).await;
            tracing::info!(%process, %address, epoch, "serving");
            watchdog.run().await;
        }
    };
    let draining = async {
        stopping.run_until_cancelled(working).await;
        watchdog.set_ready(false).await;
        pending().await
    };
    let services = [life.service.names, &COMMON].concat();
    let routes = routes(node, life.service, follower.clone(), stage);
    // The end of an epoch drops the server, which leaves new connections to the next.
    let (served, handovers) = tokio::select! {
        served = server.doubting(follower.clone()).serve(routes, &services, stopping.clone()) => {
            (served, Vec::new())
        }
        handovers = follower.wait(Vigil::Serving) => {
            links.end_epoch();
            (Ok(()), handovers)
        }
        failed = &mut stopped => return failed.map(drop),
        never = draining => never,
    };
    stopping.cancel();
    engine.post(Command::Stop);
    let last_sync = async {
        loop {
            match timeout(LAST_SYNC_POLL, &mut stopped).await {
                Ok(stopped) => break stopped,
                Err(_) if watchdog.timer.stall().is_none() => {}
                Err(_) => break Err(Error::Stalled(watchdog.data_dir.clone())),
            }
        }
    };
    life.carried = Some(tokio::try_join!(last_sync, follower.keep(handovers))?.0);
    life.is_store_current = is_current || (is_member && links.have_all_witnesses_vouched());
    // The next epoch has links of its own, and does not wait for these.
    let flushing = tokio::spawn(links.close(FLUSH_TIMEOUT));
    if life.shutdown.is_cancelled() {
        let _ = flushing.await;
    }
    served
}

/// The store and the trials for this epoch: the last one's if they can go on.
fn open(config: &ServiceConfig, engine: &Config, last: Option<Carried>) -> Result<Carried, Error> {
    let claimant = Claimant::of(config);
    Ok(match last {
        Some(Carried { store, trials }) => {
            Carried { store: store.pass_to(claimant)?, trials: trials.pass_to(engine) }
        }
        None => Carried { store: Store::open(claimant)?, trials: Trials::new(engine) },
    })
}

type Stopped = futures::future::BoxFuture<'static, Result<Carried, Error>>;

/// The engine runs once it is told to start, if it has a `queue`. Its thread gives the store back.
fn spawn_engine(
    config: Config,
    parts: Parts,
    queue: Option<Receiver<Command>>,
) -> Result<(oneshot::Sender<()>, Stopped), Error> {
    let ((start, started), (report, stopped)) = (oneshot::channel(), oneshot::channel());
    let run = move || {
        let _ = report.send(match started.blocking_recv().ok().and(queue) {
            Some(queue) => Driver::new(config, parts).and_then(|driver| driver.run(&queue)),
            None => Ok(Carried { store: parts.store, trials: parts.trials }),
        });
    };
    thread::Builder::new().name("engine".into()).spawn(run).map_err(Error::internal)?;
    let stopped = async { Ok(stopped.await.map_err(|_| Error::internal("the engine panicked"))??) };
    Ok((start, stopped.boxed()))
}

fn routes(node: Node, service: Service, follower: Follower, stage: Stage) -> Routes {
    let (cluster, engine) = (Arc::clone(&node.access.cluster), node.engine.clone());
    let link = LinkServiceServer::new(Inbound::new(Arc::clone(&node.links), node.stopping.clone()))
        .max_decoding_message_size(node.access.settings.limits.message_bytes + Block::MAX_BYTES);
    let control = Control { cluster: Arc::clone(&cluster), engine: engine.clone() };
    let status = ProcessServiceServer::new(node.troubles.clone());
    let members = MembersServiceServer::new(MembersApi {
        cluster,
        engine,
        follower,
        stage,
        history: History::default(),
    });
    (service.routes)(node)
        .add_service(link)
        .add_service(
            ControlServiceServer::new(control).max_decoding_message_size(CLIENT_REQUEST_BYTES),
        )
        .add_service(status.max_decoding_message_size(CLIENT_REQUEST_BYTES))
        .add_service(
            members.max_decoding_message_size(CLIENT_REQUEST_BYTES + members::HANDOVER_BYTES),
        )
}

fn engine_config(ServiceConfig { access, process, secrets, .. }: &ServiceConfig) -> Config {
    let settings = &access.settings;
    Config {
        cluster: Arc::clone(&access.cluster),
        hosting: access.topology.hosting(),
        former: access.former().map(|former| former.hosting()),
        process: *process,
        secrets: secrets.clone(),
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

fn tracer(config: &ServiceConfig) -> Tracer {
    let (topology, Process { role, .. }) = (&config.access.topology, config.process);
    let index = topology.processes(role).position(|it| it == config.process).unwrap_or(0) as u32;
    let (processes, quorum_processes) =
        (topology.process_count(role), topology.process_count(Role::Quorum));
    Tracer::new(
        config.access.cluster.id().0,
        Placement { role: role.into(), index, processes, quorum_processes },
    )
}
