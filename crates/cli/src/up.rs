//! `quorate up`: a folder's cluster, or an operator's part of one, on this machine, until it is stopped.

use std::{
    fs::{File, TryLockError},
    process::ExitCode,
    time::Duration,
};

use anyhow::{Context, bail};
use futures::future::{join_all, try_join_all};
use quorate_config::{Access, Folder, Identity};
use quorate_telemetry::console::{STDERR, STDOUT};
use tokio::time::{Instant, sleep};

use crate::{
    flags::DirFlag,
    init,
    local::{self, Running, Signals, Unit},
    serve::block_on,
};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// The arguments of `quorate up`.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: DirFlag,
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let folder = Folder::open(&args.dir.dir)?;
    let lock = File::open(folder.path())?;
    if let Err(TryLockError::WouldBlock) = lock.try_lock() {
        bail!("another `quorate up` is running {}", folder.path().display());
    }
    let access = folder.client(&Identity::Operator)?;
    local::raise_file_limit();
    block_on(async {
        let mut signals = Signals::catch()?;
        let mut services = Vec::new();
        let outcome = tokio::select! {
            outcome = keep_up(&folder, &access, &mut services) => outcome,
            _ = signals.next() => Ok(()),
        };
        // A second signal drops the children, which kills them.
        tokio::select! {
            _ = join_all(services.iter_mut().map(Running::stop)) => {}
            _ = signals.next() => {}
        }
        outcome.map(|()| ExitCode::SUCCESS)
    })
}

async fn keep_up(
    folder: &Folder,
    access: &Access,
    services: &mut Vec<Running>,
) -> anyhow::Result<()> {
    STDOUT.line(format_args!("Starting {}", init::describe(folder.manifest())));
    for unit in Unit::own(access) {
        let service = start(folder, unit)?;
        let (address, members) = (unit.target(access).address, unit.members(folder.topology()));
        STDOUT.line(format!("  {unit:<12} pid {:<8} {address}  {members}", service.pid).trim_end());
        services.push(service);
    }
    let ready = try_join_all(services.iter_mut().map(|service| service.is_ready(access))).await?;
    let failed = services.iter().zip(&ready).filter(|(_, is_ready)| !**is_ready);
    let failed: Vec<_> = failed.map(|(service, _)| service.unit.to_string()).collect();
    // One lost store must not keep the rest of the cluster down.
    match failed.len() {
        0 => STDOUT.line("Ready. Ctrl-C stops it."),
        count if 2 * count > services.len() => {
            bail!("{count} of {} processes did not start", services.len())
        }
        _ => STDOUT.line(format_args!("Ready, without {}. Ctrl-C stops it.", failed.join(", "))),
    }
    try_join_all(services.iter_mut().map(|service| supervise(folder, service))).await.map(drop)
}

/// Restarts a killed process at once, and one that keeps failing by itself ever more slowly.
async fn supervise(folder: &Folder, service: &mut Running) -> anyhow::Result<()> {
    let (unit, mut pause) = (service.unit, FIRST_PAUSE);
    loop {
        let started = Instant::now();
        let status = service.exited().await?;
        let is_failing =
            status.code().is_some_and(|code| code != 0) && started.elapsed() < LONGEST_PAUSE;
        pause = if is_failing { (pause * 4).min(LONGEST_PAUSE) } else { FIRST_PAUSE };
        sleep(pause).await;
        match start(folder, unit) {
            Ok(restarted) => {
                *service = restarted;
                STDOUT.line(format_args!(
                    "  {unit:<12} pid {:<8} restarted after {status}",
                    service.pid
                ));
            }
            // The other processes are sound, and must not stop for this.
            Err(error) => {
                STDERR.line(format_args!("error: {error:#}"));
                sleep(LONGEST_PAUSE).await;
            }
        }
    }
}

fn start(folder: &Folder, unit: Unit) -> anyhow::Result<Running> {
    let mut command = unit.command(folder)?;
    if std::env::var_os("RUST_LOG").is_none() {
        command.env("RUST_LOG", "warn");
    }
    Running::start(unit, &mut command).with_context(|| format!("cannot start {unit}"))
}
