//! The commands of the chart's pods.

use std::{net::SocketAddr, path::PathBuf, sync::Arc};

use anyhow::Context;
use futures::FutureExt;
use quorate_config::{CoordinatorConfig, Process};
use quorate_coordinator::{Coordinator, TrialError, TrialSpec};
use quorate_kubernetes::{
    Dealer, Install, connect,
    enrolment::{self, Pod},
    trial::{Controller, Run, Runner, Setback},
};
use quorate_protocol::Role;
use quorate_telemetry::Telemetry;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;

use crate::{exit::Usage, local::raise_file_limit, serve};

/// The arguments of `quorate kubernetes coordinator`.
#[derive(Debug, clap::Args)]
pub struct CoordinatorArgs {
    /// Where the release's ConfigMap is mounted
    #[arg(long, value_name = "DIR", default_value = "/etc/quorate")]
    config: PathBuf,
    /// Where pods enrol
    #[arg(long, value_name = "IP:PORT", default_value = "0.0.0.0:7401")]
    enrolment: SocketAddr,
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
}

pub fn coordinator(args: CoordinatorArgs) -> anyhow::Result<()> {
    as_service("coordinator", 0, async |shutdown| {
        let (install, settings) = Install::read(&args.config)?;
        let client = connect().await?;
        let dealer = Arc::new(Dealer::open(client.clone(), install.clone(), settings).await?);
        let coordinator = Coordinator::new(CoordinatorConfig::new(dealer.access().clone())?)?;
        // Keys that it dealt itself need no audit.
        let coordinator =
            if install.keys.brought { coordinator } else { coordinator.without_audit() };
        let listener = TcpListener::bind(args.enrolment).await;
        let listener = listener.with_context(|| format!("cannot listen on {}", args.enrolment))?;
        dealer.publish().await?;
        tokio::select! {
            served = coordinator.serve(Routes::default(), &[], shutdown) => Ok(served?),
            enrolled = enrolment::serve(listener, Arc::clone(&dealer)) => Ok(enrolled?),
            () = Controller::new(client, install, runner(coordinator.clone())).run() => {
                anyhow::bail!("the Trial controller stopped")
            }
            never = dealer.keep_relayers() => match never {},
        }
    })
}

pub fn member(args: MemberArgs) -> anyhow::Result<()> {
    let index = args.pod.rsplit_once('-').and_then(|(_, index)| index.parse().ok());
    let index = index
        .ok_or_else(|| Usage(format!("{:?} is not the name of a StatefulSet's pod", args.pod)))?;
    as_service(args.role.into(), index, async |shutdown| {
        let (install, settings) = Install::read(&args.config)?;
        let pod = Pod {
            process: Process { role: args.role, index },
            authority: args.config.join("ca.pem"),
            token: args.config.join("token"),
            keys: args.keys,
            data: args.data,
        };
        match shutdown.run_until_cancelled(pod.enrol(&install, settings)).await {
            Some(config) => serve::service(config?, shutdown).await,
            None => Ok(()),
        }
    })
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
    Box::new(move |Run { faults, adversary, inputs, instances, seed, timeout }| {
        let spec = TrialSpec {
            faults,
            adversary,
            inputs,
            instances,
            seed,
            timeout: Some(timeout),
            ..TrialSpec::default()
        };
        let coordinator = coordinator.clone();
        async move { coordinator.run_trial(spec, |_| {}).await.map_err(setback) }.boxed()
    })
}

fn setback(error: TrialError) -> Setback {
    match error {
        TrialError::Busy => Setback::Busy,
        TrialError::Disabled | TrialError::Invalid(_) => Setback::Refused(error.to_string()),
        _ => Setback::Interrupted(error.to_string()),
    }
}
