//! Everything that determines a run.

use quorate_adversary::Adversary;
use quorate_committees::ParamsError;
use quorate_protocol::{
    Agreement, AnyValue, Change, ChangeError, Inputs, InstanceError, ManifestError, MemberId,
    Params, log,
};

use quorate_report::Simulation;

use crate::{Conditions, Schedule, Workload, Writing};

/// One run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Scenario {
    /// n, t, the model and the plan.
    pub params: Params,
    /// How many members the adversary corrupts.
    pub faults: u32,
    /// What they do.
    pub adversary: Adversary,
    /// What the members propose.
    pub inputs: Inputs,
    /// The size of each proposal, where they are bytes, and of each entry of the log.
    pub value_bytes: u32,
    /// How messages are delayed.
    pub schedule: Schedule,
    /// The round from which messages take at most Δ. Under `partition`, 0 stands for a default.
    pub gst: u32,
    /// Fixes the victims, the delays and the adversary's choices.
    pub seed: u64,
    /// The signature scheme.
    pub crypto: Crypto,
    /// Whether a signature that one member has verified is good for all.
    pub share_verification: bool,
    /// The faulty members, in place of the adversary's own choice.
    pub victims: Option<Vec<MemberId>>,
    /// A crash and restart of an honest quorum member.
    pub crash: Option<Crash>,
    /// Whole processes and many instances, in place of bare machines and one.
    pub workload: Option<Workload>,
}

/// Kills a quorum role as it persists. It loses its timers, whatever it has sent that has not yet
/// arrived, and whatever is sent to it while it is down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Crash {
    /// Which of the run's persist points, counted from 0 across all honest members.
    pub point: u32,
    /// Whether that record reached the disk.
    pub durable: bool,
    /// How many rounds the member is down.
    pub downtime: u32,
}

/// The signature schemes.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    strum::Display,
    strum::EnumString,
    strum::VariantArray,
    strum::VariantNames,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Crypto {
    /// Unforgeable within the simulation, and thousands of times faster.
    #[default]
    Ideal,
    /// What the services use.
    Bls,
}

/// A scenario that cannot be played.
#[derive(Debug, thiserror::Error)]
pub enum SimError {
    /// More faults than are tolerated.
    #[error(transparent)]
    Params(#[from] ParamsError),
    /// Entries, for a cluster that has no log.
    #[error(transparent)]
    NoLog(#[from] log::NoLog),
    /// Changes, for a cluster that cannot have any.
    #[error(transparent)]
    Change(#[from] ChangeError),
    /// Options that contradict each other.
    #[error("{0}")]
    Usage(String),
    /// The cluster could not be created.
    #[error(transparent)]
    Manifest(#[from] ManifestError),
    /// The instance could not be created.
    #[error(transparent)]
    Instance(#[from] InstanceError),
}

/// Long enough for a few views to fail.
const DEFAULT_PARTITION_ROUNDS: u32 = 50;

/// The largest quorum and cluster that whole processes can play in reasonable time.
const MOST_IN_PROCESSES: (u32, u32) = (1000, 100_000);

/// The most entries in a run, and their most bytes in all. Every disk is in memory.
const MOST_IN_LOG: (u64, u64) = (10_000_000, 1 << 30);

impl Scenario {
    /// No faults, equal inputs, the fixed schedule and ideal signatures.
    pub fn new(params: Params) -> Self {
        Self {
            params,
            faults: 0,
            adversary: Adversary::default(),
            inputs: Inputs::default(),
            value_bytes: 0,
            schedule: Schedule::default(),
            gst: 0,
            seed: 0,
            crypto: Crypto::default(),
            share_verification: true,
            victims: None,
            crash: None,
            workload: None,
        }
    }

    /// No faults, and a process for each role. So many members keep appending entries of 256 bytes,
    /// for at least two of the log's periods between checkpoints.
    pub fn busy_log(params: Params, members: u32) -> Self {
        const BLOCKS: u64 = 132;
        let writing = Writing { members, ..Writing::default() };
        let conditions = Some(Conditions { writing, ..Conditions::default() });
        let entries = BLOCKS * u64::from(members.min(log::Block::MAX_BATCHES as u32));
        let workload = Some(Workload { entries, conditions, ..Workload::new(0, 0) });
        Self { workload, value_bytes: 256, ..Self::new(params) }
    }

    /// How many entries are appended to the log.
    pub fn entries(&self) -> u64 {
        self.workload.map_or(0, |workload| workload.entries)
    }

    /// How many times the members change.
    pub fn changes(&self) -> u32 {
        self.workload.map_or(0, |workload| workload.changes)
    }

    /// How many members may be faulty in an epoch that tolerates `t`.
    pub(crate) fn faults_at(&self, t: u32) -> usize {
        (match self.faults {
            0 => 0,
            faults if faults == self.params.t() => t,
            faults => faults.min(t),
        }) as usize
    }

    pub(crate) fn has_size(&self) -> bool {
        self.inputs.is_bytes() || self.entries() > 0
    }

    fn check_entries(&self) -> Result<(), SimError> {
        log::check_supported(&self.params)?;
        let (entries, size) = (self.entries(), u64::from(self.value_bytes));
        let (most_entries, most_bytes) = MOST_IN_LOG;
        Inputs::Same.check_size(self.value_bytes, 1).map_err(SimError::Usage)?;
        if entries > most_entries || entries * size > most_bytes {
            return Err(SimError::Usage(format!(
                "a simulated log takes at most {most_entries} entries, with {} GiB in all",
                most_bytes >> 30
            )));
        }
        Ok(())
    }

    /// Refuses what lies outside the model's assumptions.
    pub fn check(&self) -> Result<(), SimError> {
        self.params.check_faults(self.faults)?;
        let usage = |message: String| Err(SimError::Usage(message));
        if self.changes() > 0 {
            Change::check_supported(&self.params)?;
        }
        if self.entries() > 0 {
            self.check_entries()?;
        }
        if self.entries() == 0 || self.inputs.is_bytes() {
            (self.inputs.check_size(self.value_bytes, self.params.quorum()))
                .map_err(SimError::Usage)?;
        }
        match (self.params.agreement(), self.schedule) {
            (Agreement::SyncBa, _) if self.inputs.is_bytes() => usage(format!(
                "SyncBA agrees on one bit, and {} inputs are bytes: use t < n/3, or other --inputs",
                self.inputs
            )),
            (Agreement::Views | Agreement::SyncBa, Schedule::CoinChaser | Schedule::LowerBound) => {
                usage(format!("the {} schedule is asynchronous: add --model async", self.schedule))
            }
            (Agreement::SyncBa, _) if self.effective_gst() > 0 => usage(
                "SyncBA is safe only if every message takes at most Δ: use no --gst, and the fixed, random or \
                 staggered schedule"
                    .to_owned(),
            ),
            _ if self.workload.is_none() => Ok(()),
            (_, Schedule::LowerBound) => usage(
                "the lower-bound schedule reorders messages, which links never do: leave out --instances, --entries, --restarts and --changes".into(),
            ),
            _ if self.params.quorum() > MOST_IN_PROCESSES.0 || self.params.n() > MOST_IN_PROCESSES.1 => usage(format!(
                "whole processes take a quorum of at most {} among {} members: leave out --instances, --entries, --restarts and --changes",
                MOST_IN_PROCESSES.0, MOST_IN_PROCESSES.1
            )),
            _ => Ok(()),
        }
    }

    /// What `member` proposes to the run's name of this index.
    pub(crate) fn proposal(&self, member: MemberId, name: u32) -> AnyValue {
        self.inputs.proposal(member, self.seed.wrapping_add(name.into()), self.value_bytes)
    }

    pub(crate) fn summary(&self, rounds: f64) -> Simulation {
        let (schedule, crypto) = (self.schedule.to_string(), self.crypto.to_string());
        Simulation { schedule, crypto, gst: self.effective_gst(), rounds, workload: None }
    }

    pub(crate) fn effective_gst(&self) -> u32 {
        match (self.schedule, self.gst) {
            (Schedule::Partition, 0) => DEFAULT_PARTITION_ROUNDS,
            (_, gst) => gst,
        }
    }

    /// The command that plays this again. It has no flag for `victims`, `crash` or a workload's conditions.
    pub fn replay_command(&self) -> String {
        let Self { params, faults, adversary, inputs, schedule, gst, seed, crypto, .. } = self;
        let (n, t, model, plan) = (params.n(), params.t(), params.model(), params.plan());
        let quorum = if params.quorum_all() { " --quorum all" } else { "" };
        let keys = if params.has_own_keys() { " --keys own" } else { "" };
        let unshared = if self.share_verification { "" } else { " --no-shared-verification" };
        let size = match self.has_size() {
            true => format!(" --value-bytes {}", self.value_bytes),
            false => String::new(),
        };
        let workload = self.workload.map_or(String::new(), |workload| {
            let counts = [
                ("instances", workload.instances.into()),
                ("entries", workload.entries),
                ("changes", workload.changes.into()),
            ];
            let counts = counts.into_iter().filter(|(_, count)| *count > 0);
            let flags: String = counts.map(|(flag, count)| format!(" --{flag} {count}")).collect();
            format!("{flags} --restarts {}", workload.restarts)
        });
        format!(
            "quorate sim -n {n} -t {t} -f {faults} --model {model} --plan {plan}{quorum}{keys} --adversary {adversary} \
             --inputs {inputs}{size} --schedule {schedule} --gst {gst} --crypto {crypto} --seed {seed}{unshared}{workload}"
        )
    }
}
