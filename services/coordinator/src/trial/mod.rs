//! A trial: arm the faults, propose, wait for silence, and judge by the services' own counters.

mod certificates;
mod control;
mod drive;
mod judge;
mod log;
mod spec;

use std::{fmt, sync::Arc, time::Duration};

use quorate_config::Access;
use quorate_proto::v1;
use quorate_report::Report;
use tokio::time::{Instant, sleep};
use tonic::{Code, Status};

pub use self::spec::TrialSpec;
use self::{
    certificates::Certificates,
    control::{Armed, Counters},
};
use crate::{epochs::Epochs, peers::Peers};

const FIRST_POLL: Duration = Duration::from_millis(20);
const SLOWEST_POLL: Duration = Duration::from_millis(250);

/// Why a trial gave no report.
#[derive(Debug, thiserror::Error)]
pub enum TrialError {
    /// The cluster was not created for trials.
    #[error(
        "trials are off, because they make members misbehave: create a cluster with \
         `quorate init --trials`, or install the chart with `--set trials.enabled=true`"
    )]
    Disabled,
    /// The trial cannot run as it was specified.
    #[error("{0}")]
    Invalid(String),
    /// Another trial is running. Try again later.
    #[error("another trial is running")]
    Busy,
    /// The trial's instances exist already.
    #[error("a trial named {0:?} has run on this cluster: choose another name")]
    NameTaken(String),
    /// The members changed in a way that the trial could not outlast. Try again, under another name.
    #[error("the trial cannot go on: the members have changed")]
    MembersChanged,
    /// A process is down, or restarted and lost its counters. Try again, under another name.
    #[error("the trial cannot go on: {0}")]
    Process(#[from] quorate_client::Error),
}

impl From<TrialError> for Status {
    fn from(error: TrialError) -> Self {
        let code = match error {
            TrialError::Disabled => Code::FailedPrecondition,
            TrialError::Invalid(_) => Code::InvalidArgument,
            TrialError::Busy => Code::Aborted,
            TrialError::NameTaken(_) => Code::AlreadyExists,
            TrialError::MembersChanged | TrialError::Process(_) => Code::Unavailable,
        };
        Self::new(code, error.to_string())
    }
}

/// What a trial is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Telling every process about the faults.
    Arming,
    /// Proposing, and waiting for decisions.
    Deciding,
    /// Appending entries, and waiting for their indexes.
    Appending,
    /// Waiting for the last members, and for silence.
    Settling,
    /// Reading the entries back.
    Checking,
}

impl fmt::Display for Stage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Arming => "arming the faults",
            Self::Deciding => "deciding",
            Self::Appending => "appending",
            Self::Settling => "waiting for silence",
            Self::Checking => "reading the entries back",
        })
    }
}

/// How far a trial has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    /// What it is doing.
    pub stage: Stage,
    /// How many instances are decided, or entries appended.
    pub decided: u32,
    /// How many there are in all.
    pub instances: u32,
}

impl From<Progress> for v1::TrialProgress {
    fn from(Progress { stage, decided, instances }: Progress) -> Self {
        Self { stage: stage.to_string(), decided, instances }
    }
}

pub(crate) async fn run(
    access: &Access,
    epochs: &Epochs,
    spec: &TrialSpec,
    progress: &(impl Fn(Progress) + Sync),
) -> Result<Report, TrialError> {
    let load = spec.load(access.cluster.params());
    let instances = load.map_or(spec.instances, |load| load.entries);
    let tell = |stage, decided| progress(Progress { stage, decided, instances });
    let name =
        spec.name.clone().unwrap_or_else(|| format!("trial-{:012x}", rand::random::<u64>() >> 16));
    let prefix = format!("{name}/");
    // Connections of its own, because there is one to every process and none is needed afterwards.
    let peers = Arc::new(Peers::new(access.clone()));

    tell(Stage::Arming, 0);
    if let Some(load) = load {
        return log::run(&peers, spec, load, tell).await;
    }
    if spec.name.is_some() && drive::is_decided(&peers, &format!("{prefix}0")).await? {
        return Err(TrialError::NameTaken(name));
    }
    let time_allowed = spec.time_allowed(access);
    let armed = Armed::new(&peers, &prefix, spec, &[], time_allowed).await?;
    let (deadline, cpu_before) = (Instant::now() + time_allowed, quorate_runtime::usage().cpu);

    tell(Stage::Deciding, 0);
    let mut certificates = Certificates::new(epochs);
    let on_decided = |decided| tell(Stage::Deciding, decided);
    let runs =
        drive::instances(&peers, epochs, &prefix, spec, deadline, &mut certificates, on_decided)
            .await?;

    tell(Stage::Settling, runs.iter().filter(|run| run.is_decided).count() as u32);
    let expected = u64::from(access.cluster.params().n() - spec.faults) * u64::from(spec.instances);
    let is_done = |counters: &Counters| {
        counters.iter().map(|(_, read)| read.decisions).fold(0, u64::saturating_add) >= expected
    };
    let settled = settle(&armed, is_done, |_| false, deadline).await?;
    let own = quorate_runtime::usage();
    let counters = armed.read(true).await?;
    armed.disarm().await;

    let evidence = judge::Evidence {
        runs,
        certificates: certificates.into_verdicts().await,
        counters,
        timed_out: (!settled).then_some(time_allowed),
        own_cpu: own.cpu.saturating_sub(cpu_before),
        own_memory_bytes: own.peak_memory_bytes,
    };
    let changes = epochs.latest().access.cluster.epoch() - access.cluster.epoch();
    Ok(Report {
        epochs: (changes > 0).then_some(changes + 1),
        ..judge::report(access, spec, &evidence)
    })
}

/// Waits until the work `is_done`, and two readings in a row are silent and equal. Where the trial
/// `is_shared` with other clients, silence may never come.
async fn settle(
    armed: &Armed,
    is_done: impl Fn(&Counters) -> bool,
    is_shared: impl Fn(&Counters) -> bool,
    deadline: Instant,
) -> Result<bool, TrialError> {
    let traffic = |counters: &Counters| {
        let kinds = counters.iter().flat_map(|(_, read)| &read.traffic);
        kinds.map(|kind| kind.messages).fold(0, u64::saturating_add)
    };
    let (mut last_silent, mut pause) = (None, FIRST_POLL);
    loop {
        let counters = armed.read(false).await?;
        let is_done = is_done(&counters);
        let is_over = is_done && counters.iter().all(|(_, read)| read.silent);
        let silent = is_over.then(|| traffic(&counters));
        if (silent.is_some() && silent == last_silent) || (is_done && is_shared(&counters)) {
            return Ok(true);
        }
        if Instant::now() >= deadline {
            return Ok(false);
        }
        last_silent = silent;
        sleep(pause).await;
        pause = pause.mul_f64(1.5).min(SLOWEST_POLL);
    }
}
