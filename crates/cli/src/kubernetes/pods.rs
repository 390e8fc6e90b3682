//! The commands of the chart's pods.

use std::{net::SocketAddr, path::PathBuf, sync::Arc, time::Duration};

use anyhow::Context;
use futures::{FutureExt, future::OptionFuture};
use quorate_config::{CoordinatorConfig, Process, Retention};
use quorate_coordinator::{Coordinator, TrialError, TrialSpec};
use quorate_kubernetes::{
    Dealer, Error, Install, connect,
    enrolment::{self, Pod},
    members::{self, Reconciler},
    rollout::Rollout,
    trial::{Controller, Run, Runner, Setback},
};
use quorate_protocol::Role;
use quorate_telemetry::Telemetry;
use tokio::net::TcpListener;
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};
use tonic::service::Routes;

use crate::{exit::Usage, local::raise_file_limit, serve};

/// A pod whose store is damaged has stopped by then, and so does not reclaim its place in the record.
const REAFFIRM_DELAY: Duration = Duration::from_secs(5);

/// The arguments of `quorate kubernetes coordinator`.
#[derive(Debug, clap::Args)]
pub struct CoordinatorArgs {
    /// Where the release's ConfigMap is mounted
    #[arg(long, value_name = "DIR", default_value = "/etc/quorate")]
    config: PathBuf,
    /// Where pods enrol
    #[arg(long, value_name = "IP:PORT", default_value = "[::]:7401")]
    enrolment: SocketAddr,
    /// Where it answers probes while it waits for the quorum's own keys
    #[arg(long, value_name = "IP:PORT", default_value = "[::]:9400")]
    probes: SocketAddr,
    #[command(flatten)]
    retention: RetentionArgs,
}

/// The arguments of `quorate kubernetes member`.
#[derive(Debug, clap::Args)]
pub struct MemberArgs {
    /// quorum, relayer or party
    role: Role,
    /// The pod's name, which ends in its index
    #[arg(long, env = "POD_NAME", value_name = "NAME")]
    pod: String,
    /// Where the release's ConfigMap, ca.pem and the pod's token are mounted
    #[arg(long, value_name = "DIR", default_value = "/etc/quorate")]
    config: PathBuf,
    /// Where the pod keeps its keys: for a quorum pod, on the volume that holds its store
    #[arg(long, value_name = "DIR")]
    keys: PathBuf,
    /// The folder for its store
    #[arg(long, value_name = "DIR", default_value = "/var/lib/quorate/store")]
    data: PathBuf,
    /// Where a quorum pod approves changes of the members, if those can change
    #[arg(long, value_name = "IP:PORT", default_value = "[::]:7401")]
    voting: SocketAddr,
    #[command(flatten)]
    retention: RetentionArgs,
}

/// The table `[log]` cannot be in the ConfigMap, which pods of release 0.1.0 read during an upgrade,
/// and which clients copy.
#[derive(Debug, clap::Args)]
struct RetentionArgs {
    /// What the log may take on a pod's disk; 0 for no limit [default: as in the settings]
    #[arg(long, env = "QUORATE_RETAIN_BYTES", value_name = "BYTES")]
    retain_bytes: Option<u64>,
    /// How long a pod keeps a block of the log [default: as in the settings]
    #[arg(long, env = "QUORATE_RETAIN_FOR", value_name = "TIME")]
    #[arg(value_parser = Retention::parse_age)]
    retain_for: Option<Duration>,
}

impl RetentionArgs {
    fn apply(&self, default_bytes: Option<u64>, log: &mut Retention) {
        log.retain_bytes = self.retain_bytes.or(default_bytes).unwrap_or(log.retain_bytes);
        log.retain_for = self.retain_for.or(log.retain_for);
    }
}

/// The arguments of `quorate kubernetes rollout`.
#[derive(Debug, clap::Args)]
pub struct RolloutArgs {
    /// Where the release's ConfigMap is mounted
    #[arg(long, value_name = "DIR", default_value = "/etc/quorate")]
    config: PathBuf,
    /// The annotation quorate.dev/revision of the StatefulSets to roll
    #[arg(long, value_name = "HASH")]
    revision: String,
    /// The most members that may be down [default: t]
    #[arg(long, value_name = "MEMBERS")]
    max_unavailable: Option<u32>,
    /// How long a pod counts as down after it is ready
    #[arg(long, value_name = "SECONDS")]
    settle_seconds: u64,
    /// What is open while no rollout is under way, for a readiness probe
    #[arg(long, value_name = "IP:PORT", default_value = "[::]:7402")]
    done: SocketAddr,
}

pub fn coordinator(args: CoordinatorArgs) -> anyhow::Result<()> {
    as_service("coordinator", 0, async |shutdown| {
        let (install, settings) = Install::read(&args.config)?;
        let client = connect().await?;
        let listener = listen(args.enrolment)?;
        let opening = async {
            enrolment::assemble(&listener, client.clone(), &install, &settings).await?;
            Dealer::open(client.clone(), install.clone(), settings).await
        };
        // The Service leads pods only to a ready coordinator, and the rollout replaces none
        // without one. So one that waits for the pods' keys must count as ready.
        let opened = if install.params.has_own_keys() {
            let opening = shutdown.run_until_cancelled(opening);
            Coordinator::ready_during(args.probes, &install.params, opening).await?
        } else {
            Some(opening.await)
        };
        let Some(dealer) = opened.transpose()?.map(Arc::new) else { return Ok(()) };
        let mut access = dealer.access();
        args.retention
            .apply(install.party_retain_bytes, &mut Arc::make_mut(&mut access.settings).log);
        let coordinator = Coordinator::new(CoordinatorConfig::new(access)?)?;
        // Keys that it dealt itself need no audit.
        let coordinator =
            if install.keys.brought { coordinator } else { coordinator.without_audit() };
        dealer.publish().await?;
        let reconciler = Reconciler::new(Arc::clone(&dealer));
        tokio::select! {
            served = coordinator.serve(Routes::default(), &[], shutdown) => Ok(served?),
            enrolled = enrolment::serve(listener, Arc::clone(&dealer)) => Ok(enrolled?),
            () = Controller::new(client, install, runner(coordinator.clone())).run() => {
                anyhow::bail!("the Trial controller stopped")
            }
            never = dealer.keep() => match never {},
            Some(never) = OptionFuture::from(reconciler.map(Reconciler::run)) => match never {},
        }
    })
}

pub fn member(args: MemberArgs) -> anyhow::Result<()> {
    let (install, mut settings) = Install::read(&args.config)?;
    let default_bytes = install.party_retain_bytes.filter(|_| args.role == Role::Party);
    args.retention.apply(default_bytes, &mut settings.log);
    let process @ Process { role, index } =
        install.process(args.role, &args.pod).ok_or_else(|| {
            Usage(format!(
                "{:?} is not the name of a {} pod of {}",
                args.pod, args.role, install.name
            ))
        })?;
    as_service(role.into(), index, async |shutdown| {
        let pod = Pod {
            process,
            authority: args.config.join("ca.pem"),
            token: args.config.join("token"),
            keys: args.keys,
            data: args.data,
        };
        let enrolling = pod.enrol(&install, settings.clone());
        let Some(home) = shutdown.run_until_cancelled(enrolling).await.transpose()?.map(Arc::new)
        else {
            return Ok(());
        };
        let approves = role == Role::Quorum && install.members.is_some();
        let listener = approves.then(|| listen(args.voting)).transpose()?;
        let approving =
            listener.map(|it| members::serve(it, Arc::clone(&home), args.config.clone()));
        let wrong_volume = async {
            tokio::time::sleep(REAFFIRM_DELAY).await;
            match pod.reaffirm(&install, &settings).await {
                Err(error @ Error::WrongVolume(_)) => return error,
                Err(error) => tracing::warn!("cannot tell the coordinator of this volume: {error}"),
                Ok(()) => {}
            }
            std::future::pending().await
        };
        tokio::select! {
            served = serve::service(home, shutdown.clone()) => served,
            Some(Err(error)) = OptionFuture::from(approving) => Err(error.into()),
            error = wrong_volume => Err(error.into()),
        }
    })
}

pub fn rollout(args: RolloutArgs) -> anyhow::Result<()> {
    as_service("rollout", 0, async |shutdown| {
        let (install, settings) = Install::read(&args.config)?;
        let rollout = Rollout {
            client: connect().await?,
            max_unavailable: args.max_unavailable.unwrap_or(install.params.t()),
            install,
            settings,
            revision: args.revision,
            settle: Duration::from_secs(args.settle_seconds),
        };
        let mut signal = None;
        let rolling = rollout.run(|is_done| {
            signal = signal.take().filter(|_| is_done);
            if is_done && signal.is_none() {
                let listener = listen(args.done).inspect_err(|error| tracing::warn!("{error:#}"));
                signal = listener.ok().map(answer_probes);
            }
        });
        shutdown.run_until_cancelled(rolling).await;
        Ok(())
    })
}

fn answer_probes(listener: TcpListener) -> AbortOnDropHandle<()> {
    AbortOnDropHandle::new(tokio::spawn(async move {
        loop {
            if listener.accept().await.is_err() {
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        }
    }))
}

fn listen(address: SocketAddr) -> anyhow::Result<TcpListener> {
    let listener = quorate_config::bind(address).and_then(TcpListener::from_std);
    listener.with_context(|| format!("cannot listen on {address}"))
}

fn as_service(
    role: &str,
    index: u32,
    work: impl AsyncFnOnce(CancellationToken) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    raise_file_limit();
    serve::block_on(async {
        let shutdown = quorate_runtime::shutdown_on_signal()?;
        let telemetry = Telemetry::init(role, &index.to_string());
        let outcome = work(shutdown).await;
        telemetry.shutdown().await;
        outcome
    })
}

fn runner(coordinator: Coordinator) -> Runner {
    Box::new(
        move |Run { faults, adversary, inputs, value_bytes, instances, entries, seed, timeout }| {
            let size = match entries {
                Some(_) => Ok(TrialSpec::entry_size(value_bytes)),
                None => TrialSpec::value_size(inputs, value_bytes),
            };
            let spec = size.map(|value_bytes| TrialSpec {
                faults,
                adversary,
                inputs,
                value_bytes,
                instances,
                entries,
                seed,
                timeout: Some(timeout),
                ..TrialSpec::default()
            });
            let coordinator = coordinator.clone();
            async move { coordinator.run_trial(spec.map_err(setback)?, |_| {}).await.map_err(setback) }
            .boxed()
        },
    )
}

fn setback(error: TrialError) -> Setback {
    match error {
        TrialError::Busy => Setback::Busy,
        TrialError::Disabled | TrialError::Invalid(_) => Setback::Refused(error.to_string()),
        _ => Setback::Interrupted(error.to_string()),
    }
}
