//! What one run did. The field names are the JSON's, and a promise to users.

use std::collections::BTreeMap;

use quorate_committees::{KeyKind, Model, Params, PlanKind};
use serde::{Deserialize, Serialize};

use crate::{Histogram, Timeline};

/// The version of the report's JSON.
pub const FORMAT_VERSION: u32 = 1;

/// Stands for [`FORMAT_VERSION`], and refuses to be read from any other number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "u32", try_from = "u32")]
pub struct FormatVersion;

impl From<FormatVersion> for u32 {
    fn from(_: FormatVersion) -> Self {
        FORMAT_VERSION
    }
}

impl TryFrom<u32> for FormatVersion {
    type Error = String;

    fn try_from(version: u32) -> Result<Self, String> {
        (version == FORMAT_VERSION).then_some(Self).ok_or_else(|| {
            format!("the report has version {version}, and this build reads {FORMAT_VERSION}")
        })
    }
}

/// The outcome and the cost of one simulation or one trial.
///
/// Counts cover all the instances of a trial.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// The version of this format.
    pub version: FormatVersion,
    /// How many members there were.
    pub n: u32,
    /// How many faults were tolerated.
    pub t: u32,
    /// How many members were faulty.
    pub faults: u32,
    /// The network model.
    pub model: Model,
    /// The dissemination plan.
    pub plan: PlanKind,
    /// The kind of keys.
    #[serde(default)]
    pub keys: KeyKind,
    /// How many members took part in agreement.
    pub quorum: u32,
    /// The seed of the run.
    pub seed: u64,
    /// What the faulty members did.
    pub adversary: String,
    /// The pattern of proposals.
    pub inputs: String,
    /// The size of each proposal, where they are bytes, or of each entry.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub value_bytes: Option<u32>,
    /// In a run of the log: how many entries were appended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub entries: Option<u64>,
    /// How many blocks that took.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub blocks: Option<u64>,
    /// In a trial of the log: entries that reached every honest member, each second.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub entries_per_second: Option<f64>,
    /// In a run that changes the members: how many epochs it went through, with the first. `n`, `t`
    /// and `quorum` are then the first epoch's, and `faults`, `honest` and `decided` the last's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub epochs: Option<u32>,

    /// How many members were honest.
    pub honest: u32,
    /// How many of them decided; with several instances, the fewest in any. In a run of the log,
    /// how many hold every entry.
    pub decided: u32,
    /// The decision, if it is a bit; with several instances, that of the one whose certificate is shown.
    pub value: Option<u8>,
    /// `bytes` or `none`, if that decision is no bit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kind: Option<String>,
    /// The digest of the decided bytes, in hex.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sha256: Option<String>,
    /// No two honest members decided differently.
    pub agreement: bool,
    /// The decision was the input of an honest quorum member, or was none and their inputs differed.
    pub validity: bool,
    /// Every honest member decided.
    pub termination: bool,
    /// SyncBA's fallback ran.
    pub fallback: bool,
    /// What went wrong, a sentence each.
    pub violations: Vec<String>,

    /// What honest members sent to other members.
    pub messages: Messages,
    /// The signatures and ids in those messages.
    pub words: u64,
    /// Where the proposals are bytes: those of the words that reach a decision in the quorum.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub agreement_words: Option<u64>,
    /// The encoded size of the messages.
    pub bytes: u64,
    /// What t + 1 senders telling everyone would have cost, in place of dissemination.
    pub broadcast_messages: u64,
    /// How many messages took longer than Δ, where the model forbids it.
    pub late_messages: u64,
    /// What honest members caught others doing, by kind.
    pub misbehaviour: BTreeMap<String, u64>,
    /// In a simulation of whole processes with own keys: who was caught signing twice.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub evidence: Option<Accusations>,
    /// The highest view, or round of ABBA, that an honest member entered.
    pub highest_view: u32,
    /// The highest phase of dissemination that an honest sender started, from 0.
    pub highest_phase: Option<u32>,
    /// Whether members in one process checked a signature once between them.
    pub shared_verification: bool,

    /// What only a simulation has.
    #[serde(flatten)]
    pub simulation: Option<Simulation>,
    /// What only a trial has.
    #[serde(flatten)]
    pub trial: Option<Trial>,
    /// With real keys: the decision's certificate, which the reporter has verified.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub certificate: Option<CertificateHex>,
    /// The command that runs this again.
    pub replay: String,

    /// When messages were sent: in rounds for a simulation, in milliseconds for a trial.
    #[serde(default, skip_serializing_if = "Timeline::is_empty")]
    pub timeline: Timeline,
    /// When honest members decided, in the same unit.
    #[serde(default, skip_serializing_if = "Histogram::is_empty")]
    pub decision_times: Histogram,
}

/// Whom the evidence that honest processes have stored accuses.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Accusations {
    /// The accused, in ascending order.
    pub against: Vec<u32>,
    /// The faulty members of the quorum, in ascending order. No other has a voting key to misuse.
    pub faulty: Vec<u32>,
}

/// Counts of messages.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Messages {
    /// All of them.
    pub total: u64,
    /// Those that reach a decision in the quorum.
    pub agreement: u64,
    /// Those that spread it.
    pub dissemination: u64,
    /// Those of each kind that occurred.
    pub by_kind: BTreeMap<String, u64>,
    /// Those sent before GST. Only a simulation of partial synchrony knows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub before_gst: Option<u64>,
    /// Those sent from GST on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub after_gst: Option<u64>,
}

/// The part of a report that only a simulation has.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Simulation {
    /// How messages were delayed.
    pub schedule: String,
    /// The signature scheme.
    pub crypto: String,
    /// The round at which the network became timely.
    pub gst: u32,
    /// The time of the last honest decision, in Δ.
    pub rounds: f64,
    /// Only in a run of whole processes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub workload: Option<WorkloadRun>,
}

/// What whole processes went through in a simulation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct WorkloadRun {
    /// How many names were proposed.
    pub instances: u32,
    /// How many were decided. The others had too few proposals, unless termination failed.
    pub decided: u32,
    /// How many times a process crashed and came back.
    pub restarts: u32,
    /// How many processes there were.
    pub processes: u32,
    /// How many times a process dropped what a peer had said, since that peer was over its quota.
    pub evictions: u64,
}

/// The part of a report that only a trial has.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Trial {
    /// From the proposals to the decisions.
    pub latency_ms: Latency,
    /// How many processes ran.
    pub processes: u32,
    /// How many instances ran.
    pub instances: u32,
    /// The delay bound Δ.
    pub delta_ms: f64,
    /// Instances decided by every honest member, each second.
    pub decisions_per_second: f64,
    /// From the start to a ready cluster.
    pub setup_ms: Option<f64>,
    /// The CPU time of all processes while the instances ran.
    pub cpu_ms: Option<f64>,
    /// The sum of the processes' peak resident memory.
    pub peak_memory_bytes: Option<u64>,
}

/// A summary of latencies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Latency {
    /// The median.
    pub p50: f64,
    /// The 99th percentile.
    pub p99: f64,
    /// The longest.
    pub max: f64,
}

/// All that any BLS library needs to check a decision, in hex.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CertificateHex {
    /// The signed bytes.
    pub message: String,
    /// A compressed point of G1.
    pub signature: String,
    /// A compressed point of G2.
    pub public_key: String,
}

impl Report {
    /// A report of one instance under `params`, in which nothing has happened and nothing holds.
    pub fn new(params: &Params) -> Self {
        Self {
            n: params.n(),
            t: params.t(),
            model: params.model(),
            plan: params.plan(),
            keys: params.keys(),
            quorum: params.quorum(),
            broadcast_messages: params.broadcast_cost(),
            ..Self::default()
        }
    }

    /// Counts `count` more words. Set `value_bytes` first.
    pub fn add_words(&mut self, is_dissemination: bool, count: u64) {
        self.words = self.words.saturating_add(count);
        if self.value_bytes.is_some() && !is_dissemination {
            self.agreement_words = Some(self.agreement_words.unwrap_or(0).saturating_add(count));
        }
    }

    /// Whether every property held.
    pub fn passed(&self) -> bool {
        self.agreement && self.validity && self.termination && self.violations.is_empty()
    }

    /// The rounds to the last honest decision, if this was a simulation.
    pub fn rounds(&self) -> Option<f64> {
        self.simulation.as_ref().map(|simulation| simulation.rounds)
    }
}

impl Messages {
    /// Counts `count` more messages of `kind`, keeping the totals in step.
    pub fn add(&mut self, kind: &str, is_dissemination: bool, count: u64) {
        if count == 0 {
            return;
        }
        let part = if is_dissemination { &mut self.dissemination } else { &mut self.agreement };
        for sum in [part, &mut self.total, self.by_kind.entry(kind.to_owned()).or_default()] {
            *sum = sum.saturating_add(count);
        }
    }
}

impl Latency {
    /// The nearest-rank percentiles of `samples`; zeros if there are none.
    pub fn of(samples: &mut [f64]) -> Self {
        samples.sort_by(f64::total_cmp);
        let percentile = |p: usize| {
            let rank = (samples.len() * p).div_ceil(100);
            samples.get(rank.saturating_sub(1)).copied().unwrap_or(0.0)
        };
        Self { p50: percentile(50), p99: percentile(99), max: percentile(100) }
    }
}
