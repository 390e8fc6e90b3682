//! A cluster that lives for one trial.

use std::{
    env,
    time::{Duration, Instant},
};

use anyhow::{Context, bail};
use futures::future::{join_all, select_all, try_join_all};
use quorate_client::CoordinatorClient;
use quorate_config::{Deal, Folder, Identity, Packing, PortBlock, Settings};
use quorate_coordinator::TrialSpec;
use quorate_report::Report;
use tokio::sync::Notify;

use super::{Args, Ending, Progress, changes, delta, follow};
use crate::{
    exit::Usage,
    init,
    local::{self, Running, Scratch, Signals, Unit},
    serve::block_on,
};

const LONGEST_START: Duration = Duration::from_secs(300);

struct Layout {
    deal: Deal,
    packing: Packing,
    began: Instant,
}

pub(super) fn on_new_cluster(
    args: &Args,
    spec: &TrialSpec,
    progress: &Progress,
) -> anyhow::Result<Ending> {
    let (params, began) = (args.cluster.params()?, Instant::now());
    spec.check_params(&params).map_err(|error| Usage(error.to_string()))?;
    progress.show(if params.has_own_keys() { "making keys" } else { "dealing keys" }, None);
    // Nothing exists outside this process yet, so a signal may simply end it.
    let deal = Deal::new(params, true)?;
    let packing = init::pack(&deal.manifest, args.processes)?;
    local::raise_file_limit();

    block_on(async {
        let mut signals = Signals::catch()?;
        let (scratch, mut services) = (Scratch::new().await?, Vec::new());
        let layout = Layout { deal, packing, began };
        let ending = tokio::select! {
            report = run(args, spec, layout, &scratch, &mut services, progress) => report.map(Ending::Reported),
            code = signals.next() => Ok(Ending::Interrupted(code)),
        };
        // Their stores are about to go, so only telemetry is worth draining for.
        if env::vars_os().any(|(name, _)| name.as_encoded_bytes().starts_with(b"OTEL_")) {
            join_all(services.iter_mut().map(Running::stop)).await;
        }
        join_all(services.iter_mut().map(Running::kill)).await;
        scratch.remove().await;
        ending
    })
}

async fn run(
    args: &Args,
    spec: &TrialSpec,
    Layout { deal, packing, began }: Layout,
    scratch: &Scratch,
    services: &mut Vec<Running>,
    progress: &Progress,
) -> anyhow::Result<Box<Report>> {
    let shares = !args.no_shared_verification;
    let delta = args.delta.map_or_else(|| delta::suitable(&deal, packing, spec, shares), Ok)?;
    let ports = PortBlock::reserve(packing.ports(&deal.manifest))?;
    let mut settings = Settings::local(&deal.manifest, packing, ports.first(), delta);
    settings.share_verification = shares;
    let folder = Folder::create(scratch.path(), &deal, &settings)?;
    drop(deal);
    let access = folder.client(&Identity::Operator)?;
    spec.check(&access).map_err(|error| Usage(error.to_string()))?;

    progress.show("starting the services", None);
    for unit in Unit::all(folder.topology()) {
        let mut command = unit.command(&folder)?;
        command.arg("--skip-audit").stdout(scratch.hold()?);
        if env::var_os("RUST_LOG").is_none() {
            // The report counts what the faulty members do, so warnings about them are noise.
            command.env("RUST_LOG", if spec.faults == 0 { "warn" } else { "error" });
        }
        services.push(
            Running::start(unit, &mut command).with_context(|| format!("cannot start {unit}"))?,
        );
    }
    let ready = try_join_all(services.iter_mut().map(async |service| {
        anyhow::ensure!(service.is_ready(&access).await?, "{} did not start", service.unit);
        Ok(())
    }));
    tokio::time::timeout(LONGEST_START, ready).await.context("the services did not start")??;
    let setup = began.elapsed();

    progress.expect(&access);
    let coordinator = CoordinatorClient::new(&access)?;
    let exits = services
        .iter_mut()
        .map(|service| Box::pin(async { (service.unit, service.exited().await) }));
    let is_under_way = Notify::new();
    let changing = async {
        is_under_way.notified().await;
        changes::make(&folder, spec.changes).await
    };
    let mut report = tokio::select! {
        report = follow(&coordinator, spec, progress, || is_under_way.notify_one()) => report?,
        Err(error) = changing => return Err(error.context("cannot change the members")),
        ((unit, status), ..) = select_all(exits) => bail!("{unit} ended during the trial, with {}", status?),
    };
    if let Some(trial) = &mut report.trial {
        trial.setup_ms = Some(setup.as_secs_f64() * 1000.0);
    }
    report.replay += &format!(" --processes {}", args.processes);
    Ok(report)
}
