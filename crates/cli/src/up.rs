//! `quorate up`: a folder's cluster, or an operator's part of one, on this machine, until it is stopped.

use std::{
    collections::BTreeMap,
    fs::{File, TryLockError},
    future::pending,
    process::ExitCode,
    time::Duration,
};

use anyhow::{Context, bail};
use futures::future::try_join_all;
use quorate_config::{Folder, Identity, Process, Topology};
use quorate_telemetry::console::{STDERR, STDOUT};
use tokio::{
    sync::watch,
    task::JoinSet,
    time::{Instant, sleep},
};
use tokio_util::sync::CancellationToken;

use crate::{
    exit::Usage,
    flags::DirFlag,
    init,
    local::{self, Running, Signals, Unit},
    members::survey,
    serve::block_on,
};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// A change may be waiting for a process that this starts.
const BETWEEN_LOOKS: Duration = Duration::from_millis(25);
const BETWEEN_SURVEYS: Duration = Duration::from_secs(1);

/// The arguments of `quorate up`.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: DirFlag,
}

/// The processes that are kept running.
struct Fleet {
    /// The folder at its latest epoch.
    folder: watch::Sender<Folder>,
    kept: BTreeMap<Unit, Kept>,
    supervisors: JoinSet<()>,
}

#[derive(Clone, Default)]
struct Kept {
    stop: CancellationToken,
    has_exited: CancellationToken,
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let folder = Folder::open(&args.dir.dir)?;
    let lock = File::open(folder.path())?;
    if let Err(TryLockError::WouldBlock) = lock.try_lock() {
        bail!("another `quorate up` is running {}", folder.path().display());
    }
    if wanted(&folder, true).is_empty() {
        return Err(Usage(format!(
            "{} has no process in epoch {}: a newcomer first runs `quorate members prepare CHANGE`",
            folder.path().display(),
            folder.cluster().epoch()
        ))
        .into());
    }
    if !folder.topology().has_operators() {
        folder.client(&Identity::Operator)?;
    }
    local::raise_file_limit();
    block_on(async {
        let mut signals = Signals::catch()?;
        let folder = watch::Sender::new(folder);
        let mut fleet = Fleet { folder, kept: BTreeMap::new(), supervisors: JoinSet::new() };
        let outcome = tokio::select! {
            outcome = fleet.keep_up() => outcome,
            _ = signals.next() => Ok(()),
        };
        fleet.kept.values().for_each(|kept| kept.stop.cancel());
        tokio::select! {
            () = async { while fleet.supervisors.join_next().await.is_some() {} } => {}
            // A second signal drops the children, which kills them.
            _ = signals.next() => fleet.supervisors.shutdown().await,
        }
        outcome.map(|()| ExitCode::SUCCESS)
    })
}

/// What the folder runs, each with its address and a few words.
fn wanted(folder: &Folder, hands_over: bool) -> BTreeMap<Unit, String> {
    let mut wanted = BTreeMap::new();
    let mut add = |topology: &Topology, processes: Vec<Process>, note: &str| {
        for process in processes {
            let (unit, address) = (Unit::Hosting(process), topology.address(process));
            wanted.insert(unit, format!("{address}  {}{note}", unit.members(topology)));
        }
    };
    if let Some(next) = folder.prepared() {
        add(&next, folder.own_processes(&next), ", waiting to join");
    }
    if let Some(former) = folder.former().filter(|_| hands_over) {
        add(&former, folder.handing_over(), ", handing over");
    }
    let topology = folder.topology();
    add(topology, folder.own_processes(topology), "");
    if !topology.has_operators() {
        wanted.insert(Unit::Coordinator, topology.coordinator_address());
    }
    wanted
}

impl Fleet {
    async fn keep_up(&mut self) -> anyhow::Result<()> {
        let folder = self.folder.borrow().clone();
        STDOUT.line(format_args!("Starting {}", init::describe(folder.manifest())));
        let prepared_at = folder.prepared_at();
        self.adjust(&folder, true)?;
        let (first, latest) = (self.kept.clone(), self.folder.subscribe());
        let announcing = async {
            announce(&first, latest).await?;
            pending().await
        };
        tokio::select! {
            failed = announcing => failed,
            ended = self.follow(folder, prepared_at) => ended,
        }
    }

    /// Starts and stops processes as the epochs go by, until none is left.
    async fn follow(
        &mut self,
        mut folder: Folder,
        mut prepared_at: Option<std::time::SystemTime>,
    ) -> anyhow::Result<()> {
        let mut hands_over = true;
        while !self.kept.is_empty() {
            let news = async {
                while folder.latest_epoch() == folder.cluster().epoch()
                    && folder.prepared_at() == prepared_at
                {
                    sleep(BETWEEN_LOOKS).await;
                }
            };
            tokio::select! {
                () = news => {}
                () = handed_over(&folder), if hands_over => hands_over = false,
            }
            prepared_at = folder.prepared_at();
            let epoch = folder.cluster().epoch();
            // The processes are sound, and must not stop for what goes wrong here.
            let adjusted = folder.reopen().map_err(Into::into).and_then(|latest| {
                folder = latest;
                if folder.cluster().epoch() > epoch {
                    hands_over = true;
                    self.begin_epoch(&folder);
                }
                self.adjust(&folder, hands_over)
            });
            if let Err(error) = adjusted {
                STDERR.line(format_args!("error: {error:#}"));
                sleep(LONGEST_PAUSE).await;
                prepared_at = None;
            }
        }
        STDOUT.line("No process is left to run.");
        Ok(())
    }

    fn begin_epoch(&mut self, folder: &Folder) {
        STDOUT.line(format_args!("Now {}", init::describe(folder.manifest())));
        let runs_none = folder.own_processes(folder.topology()).is_empty();
        let name = self.folder.borrow().operator().map(|operator| operator.name.clone());
        let is_listed =
            |name: &String| folder.manifest().operators.iter().any(|it| it.name == *name);
        if let Some(name) = name.filter(|name| runs_none && is_listed(name)) {
            STDOUT.line(format_args!(
                "This folder lacks the secrets of the present card of {name}. Restore a later \
                 backup, or make a new folder with `quorate keygen --join`."
            ));
        } else if runs_none && !folder.handing_over().is_empty() {
            STDOUT.line(
                "This operator has left. Stop it when `quorate members status` at another says so.",
            );
        }
        // The coordinator takes its certificate only when it starts, and that may be revoked now.
        if self.folder.borrow().manifest().revoked() != folder.manifest().revoked()
            && let Some(coordinator) = self.kept.remove(&Unit::Coordinator)
        {
            coordinator.stop.cancel();
        }
        self.folder.send_replace(folder.clone());
    }

    fn adjust(&mut self, folder: &Folder, hands_over: bool) -> anyhow::Result<()> {
        let wanted = wanted(folder, hands_over);
        for (unit, kept) in self.kept.extract_if(.., |unit, _| !wanted.contains_key(unit)) {
            STDOUT.line(format_args!("  {unit:<12} stops: it is no longer needed"));
            kept.stop.cancel();
        }
        while self.supervisors.try_join_next().is_some() {}
        for (unit, place) in wanted {
            if !self.kept.contains_key(&unit) {
                let (service, kept) = (start(folder, unit)?, Kept::default());
                STDOUT.line(format_args!("  {unit:<12} pid {:<8} {place}", service.pid));
                self.supervisors.spawn(supervise(self.folder.subscribe(), service, kept.clone()));
                self.kept.insert(unit, kept);
            }
        }
        Ok(())
    }
}

/// Returns once the folder's retired quorum processes are no longer needed, if it has any.
async fn handed_over(folder: &Folder) {
    let has_left = folder.own_processes(folder.topology()).is_empty();
    let access = folder.client(&Identity::Operator).ok();
    let Some(access) = access.filter(|_| !has_left && !folder.handing_over().is_empty()) else {
        return pending().await;
    };
    survey::completion(&access, BETWEEN_SURVEYS).await;
}

/// Says when the `first` processes serve. Those that the epoch lacks have nothing to serve.
async fn announce(
    first: &BTreeMap<Unit, Kept>,
    mut latest: watch::Receiver<Folder>,
) -> anyhow::Result<()> {
    let ready = loop {
        let folder = latest.borrow_and_update().clone();
        let access = folder.client(&Identity::Operator).ok();
        let is_ready = async |(unit, kept): (&Unit, &Kept)| {
            let serves = match unit {
                Unit::Hosting(process) => folder.runs(folder.topology(), *process),
                Unit::Coordinator => true,
            };
            let Some(access) = access.as_ref().filter(|_| serves) else { return Ok(true) };
            tokio::select! {
                serving = unit.serves(access) => serving.map(|()| true),
                () = kept.has_exited.cancelled() => Ok(false),
            }
        };
        tokio::select! {
            ready = try_join_all(first.iter().map(is_ready)) => break ready?,
            Ok(()) = latest.changed() => {}
        }
    };
    let failed = first.keys().zip(&ready).filter(|(_, is_ready)| !**is_ready);
    let failed: Vec<_> = failed.map(|(unit, _)| unit.to_string()).collect();
    // One lost store must not keep the rest of the cluster down.
    match failed.len() {
        0 => STDOUT.line("Ready. Ctrl-C stops it."),
        count if 2 * count > first.len() => {
            bail!("{count} of {} processes did not start", first.len())
        }
        _ => STDOUT.line(format_args!("Ready, without {}. Ctrl-C stops it.", failed.join(", "))),
    }
    Ok(())
}

async fn supervise(folder: watch::Receiver<Folder>, mut service: Running, kept: Kept) {
    kept.stop.run_until_cancelled(restart(folder, &mut service, &kept)).await;
    service.stop().await;
}

/// Restarts a killed process at once, and one that keeps failing by itself ever more slowly. A new
/// epoch may have mended what made it fail.
async fn restart(mut folder: watch::Receiver<Folder>, service: &mut Running, kept: &Kept) {
    let (unit, mut pause) = (service.unit, FIRST_PAUSE);
    loop {
        let started = Instant::now();
        let Ok(status) = service.exited().await else { return };
        kept.has_exited.cancel();
        let is_failing =
            status.code().is_some_and(|code| code != 0) && started.elapsed() < LONGEST_PAUSE;
        pause = if is_failing { (pause * 4).min(LONGEST_PAUSE) } else { FIRST_PAUSE };
        tokio::select! {
            () = sleep(pause) => {}
            Ok(()) = folder.changed() => pause = FIRST_PAUSE,
        }
        let restarted = start(&folder.borrow(), unit);
        match restarted {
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
