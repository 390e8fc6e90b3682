//! What a trial is to do.

use std::{str::FromStr, time::Duration};

use quorate_adversary::Adversary;
use quorate_config::Access;
use quorate_proto::v1::RunTrialRequest;
use quorate_protocol::{
    Agreement, Change, Cluster, Inputs, Params, Role,
    log::{self, Block},
    sync_ba_rounds,
};
use strum::VariantNames;

use super::log::Load;
use crate::TrialError;

/// What a process keeps count of for one trial.
const MOST_INSTANCES: u32 = 100_000;
const MOST_OUTCOMES: u32 = 1_000_000;
const MOST_CHANGES: u32 = 1000;
const MOST_IN_FLIGHT: u32 = 2048;
/// Of one value for each instance: those that are open at once, and all that a process must store.
const MOST_BYTES_IN_FLIGHT: u32 = 64 << 20;
const MOST_BYTES: u32 = 1 << 30;
/// What the proposals that are on their way at once should come to, over all instances.
const PROPOSALS_AT_ONCE: u32 = 2048;
const PROPOSED_BYTES_AT_ONCE: u32 = 16 << 20;
/// Far slower than any machine sends, hashes and stores a value.
const SLOWEST_BYTES_A_SECOND: f64 = (4 << 20) as f64;
/// The longest that a process stays armed, less time to read its counters.
const LONGEST: Duration = Duration::from_secs(23 * 3600);
/// The size of a digest.
const USUAL_VALUE_BYTES: u32 = 32;
const USUAL_ENTRY_BYTES: u32 = 256;
const MOST_ENTRIES: u32 = 10_000_000;
/// What an entry takes on a disk beside its data, with its share of its block's header and rows.
const STORED_ENTRY_BYTES: u32 = 16;
/// A slash and five digits follow a trial's name.
const SUFFIX_BYTES: usize = 6;

/// The faults, the inputs and the load of a trial.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TrialSpec {
    /// How many members are faulty in each instance.
    pub faults: u32,
    /// What they do.
    pub adversary: Adversary,
    /// What the members propose.
    pub inputs: Inputs,
    /// The size of each proposal, where they are bytes, or of each entry.
    pub value_bytes: u32,
    /// How many instances to run.
    pub instances: u32,
    /// How many entries to append to the log, in place of instances.
    pub entries: Option<u64>,
    /// How many changes to spread the instances over. The caller makes them, and each may only give
    /// members new keys.
    pub changes: u32,
    /// Chooses the faulty members and random inputs.
    pub seed: u64,
    /// How many instances are open at once; by default, fewer the larger the cluster and the values.
    /// With entries, how many members append them.
    pub in_flight: Option<u32>,
    /// How long it may take; by default, well over the protocol's worst case.
    pub timeout: Option<Duration>,
    /// The instances are `NAME/0`, `NAME/1` and so on. By default it is a fresh one.
    pub name: Option<String>,
}

impl Default for TrialSpec {
    fn default() -> Self {
        let (adversary, inputs) = Default::default();
        Self {
            faults: 0,
            adversary,
            inputs,
            value_bytes: 0,
            instances: 1,
            entries: None,
            changes: 0,
            seed: 0,
            in_flight: None,
            timeout: None,
            name: None,
        }
    }
}

impl TrialSpec {
    /// The size of the values of `inputs`, given what a user asked for. It is 0 for bits.
    pub fn value_size(inputs: Inputs, asked: Option<u32>) -> Result<u32, TrialError> {
        match asked {
            Some(_) if !inputs.is_bytes() => Err(TrialError::Invalid(format!(
                "{inputs} inputs are bits, which have no size: use same, distinct or mixed"
            ))),
            Some(size) => Ok(size),
            None => Ok(if inputs.is_bytes() { USUAL_VALUE_BYTES } else { 0 }),
        }
    }

    /// The size of an entry, given what a user asked for.
    pub fn entry_size(asked: Option<u32>) -> u32 {
        asked.unwrap_or(USUAL_ENTRY_BYTES)
    }

    /// Fails if no cluster with these parameters could run it.
    pub fn check_params(&self, params: &Params) -> Result<(), TrialError> {
        params.check_faults(self.faults).map_err(|error| TrialError::Invalid(error.to_string()))?;
        if self.adversary.needs_scheduler() {
            return Err(TrialError::Invalid(format!(
                "the adversary `{0}` must see the whole network: use `quorate sim --adversary {0}`",
                self.adversary
            )));
        }
        if self.changes > 0 {
            Change::check_supported(params).map_err(|why| TrialError::Invalid(why.to_string()))?;
            self.check_outlasts_changes()?;
            within("changes", self.changes, MOST_CHANGES)?;
            if self.instances <= self.changes {
                let epochs = self.changes + 1;
                let reason = format!("a trial needs an instance for each of its {epochs} epochs");
                return Err(TrialError::Invalid(reason));
            }
        }
        if let Some(entries) = self.entries {
            return self.check_entries(entries, params);
        }
        within("instances", self.instances, MOST_INSTANCES)?;
        within("instances in flight", self.in_flight(params), MOST_IN_FLIGHT)?;
        self.check_values(params)
    }

    fn check_entries(&self, entries: u64, params: &Params) -> Result<(), TrialError> {
        log::check_supported(params).map_err(|why| TrialError::Invalid(why.to_string()))?;
        if self.instances != 1 {
            return Err(TrialError::Invalid("a trial has entries or instances, not both".into()));
        }
        if self.value_bytes as usize > log::MAX_ENTRY_BYTES {
            return Err(TrialError::Invalid(format!(
                "an entry has at most {} bytes, not {}",
                log::MAX_ENTRY_BYTES,
                self.value_bytes
            )));
        }
        let what = format!("entries of {} bytes", self.value_bytes);
        within(&what, entries, self.values_in(MOST_BYTES).min(MOST_ENTRIES))?;
        let Some(writers) = self.in_flight else { return Ok(()) };
        // Each has two requests on their way, which may be of 256 KiB however small the entries are.
        let most = self.values_in(MOST_BYTES_IN_FLIGHT).min(Block::MAX_BATCHES as u32);
        within(&format!("members that append {what}"), writers, most.min(params.n() - self.faults))
    }

    /// Every member must hold all the entries at once, though retention drops whole files.
    fn check_retention(&self, entries: u64, retain_bytes: u64) -> Result<(), TrialError> {
        let fit =
            (retain_bytes - retain_bytes / 4) / u64::from(self.value_bytes + STORED_ENTRY_BYTES);
        let what =
            format!("entries of {} bytes where {retain_bytes} are retained", self.value_bytes);
        if retain_bytes == 0 {
            Ok(())
        } else {
            within(&what, entries, fit.min(MOST_ENTRIES.into()) as u32)
        }
    }

    fn check_values(&self, params: &Params) -> Result<(), TrialError> {
        let Self { inputs, value_bytes, instances, .. } = *self;
        inputs.check_size(value_bytes, params.quorum()).map_err(TrialError::Invalid)?;
        if inputs.is_bytes() && params.agreement() == Agreement::SyncBa {
            return Err(TrialError::Invalid(format!(
                "SyncBA agrees on one bit, and {inputs} inputs are bytes: use t < n/3, or other inputs"
            )));
        }
        if inputs == Inputs::Distinct {
            // The judge keeps the digest of every input.
            let what = format!("instances of {} distinct inputs", params.quorum());
            within(&what, instances, (MOST_OUTCOMES / params.quorum()).max(1))?;
        }
        let what = format!("instances of {value_bytes} bytes");
        within(&what, instances, self.values_in(MOST_BYTES))?;
        let what = format!("{what} in flight");
        within(&what, self.in_flight(params), self.values_in(MOST_BYTES_IN_FLIGHT))
    }

    fn values_in(&self, bytes: u32) -> u32 {
        bytes / self.value_bytes.max(1)
    }

    /// Fails if this cluster cannot run it.
    pub fn check(&self, access: &Access) -> Result<(), TrialError> {
        if !access.cluster.manifest().trials {
            return Err(TrialError::Disabled);
        }
        self.check_params(access.cluster.params())?;
        if let Some(entries) = self.entries {
            return self.check_retention(entries, access.settings.log.retain_bytes);
        }
        let hosted =
            access.topology.processes(Role::Party).map(|it| access.topology.members(it).len());
        let hosted = hosted.max().unwrap_or(1) as u32;
        let what = format!("instances when a process hosts {hosted} parties");
        within(&what, self.instances, (MOST_OUTCOMES / hosted.max(1)).max(1))?;
        let longest = access.settings.limits.name_bytes.saturating_sub(SUFFIX_BYTES) as u32;
        self.name
            .as_ref()
            .map_or(Ok(()), |name| within("bytes in its name", name.len() as u32, longest))
    }

    /// Fails if it could not go on while members get new keys.
    fn check_outlasts_changes(&self) -> Result<(), TrialError> {
        let reason = match self {
            Self { faults: 1.., .. } => {
                "its faulty members are chosen by one epoch's leaders and relayers"
            }
            Self { entries: Some(_), .. } => {
                "its writers' receipts are of one stream, which ends with the epoch"
            }
            _ => return Ok(()),
        };
        Err(TrialError::Invalid(format!("this trial cannot outlast a change, since {reason}")))
    }

    /// Whether, begun in the epoch `first`, it can go on in `latest`.
    pub(crate) fn outlasts(&self, first: &Cluster, latest: &Cluster) -> bool {
        let roster = |it: &Cluster| (*it.params(), it.manifest().members());
        first.epoch() == latest.epoch()
            || (roster(first) == roster(latest) && self.check_outlasts_changes().is_ok())
    }

    /// After how many changes an instance begins, and how long after the last of them. Those before
    /// a change are spread over about the time that it takes, so that some meet each of its steps.
    pub(super) fn turn(&self, index: u32, delta: Duration) -> (u32, Duration) {
        let place = f64::from(index) * f64::from(self.changes + 1) / f64::from(self.instances);
        let changes = place as u32;
        let spread = if changes < self.changes { 4 * delta } else { Duration::ZERO };
        (changes, spread.mul_f64(place.fract()))
    }

    /// The writers and their requests, in a trial of the log.
    pub(super) fn load(&self, params: &Params) -> Option<Load> {
        let entries = self.entries?.try_into().unwrap_or(u32::MAX);
        let honest = params.n().saturating_sub(self.faults);
        Some(Load::new(entries, self.value_bytes, self.in_flight, honest))
    }

    /// About the size of what one instance decides: a value, or a block.
    pub fn decided_bytes(&self, params: &Params) -> u32 {
        let block = |load: Load| load.round_bytes().min(Block::MAX_BYTES as u32);
        self.load(params).map_or(self.value_bytes, block)
    }

    /// How many instances are open at once. Of blocks, that is one.
    pub fn in_flight(&self, params: &Params) -> u32 {
        // SyncBA's rounds must each fit in Δ, however many instances share them.
        let most = if params.agreement() == Agreement::SyncBa { 16 } else { 256 };
        let fit = (1024 / params.n()).min(self.values_in(PROPOSED_BYTES_AT_ONCE) / params.quorum());
        self.in_flight.unwrap_or(fit.clamp(1, most)).min(self.instances)
    }

    /// How many of one instance's proposals are on their way at once.
    pub(super) fn proposals_at_once(&self, params: &Params) -> usize {
        let in_all = PROPOSALS_AT_ONCE.min(self.values_in(PROPOSED_BYTES_AT_ONCE));
        (in_all / self.in_flight(params)).max(1) as usize
    }

    pub(super) fn time_allowed(&self, access: &Access) -> Duration {
        let params = access.cluster.params();
        let rounds = match params.agreement() {
            Agreement::SyncBa => sync_ba_rounds(params).saturating_mul(2),
            Agreement::Views | Agreement::Abba => 100 * (self.faults + 2),
        };
        let blocks = |load: Load| {
            load.requests().saturating_mul(1 + load.round_bytes() / Block::MAX_BYTES as u32)
        };
        let instances = self.load(params).map_or(self.instances, blocks);
        let waves = instances.div_ceil(self.in_flight(params).max(1)).saturating_add(self.changes);
        let waiting = access.settings.delta.saturating_mul(rounds).saturating_mul(waves);
        let moving =
            Duration::from_secs_f64(f64::from(self.decided_bytes(params)) / SLOWEST_BYTES_A_SECOND);
        let working = (Duration::from_millis(10) * params.n())
            .saturating_add(moving * (params.n() + params.quorum()))
            .saturating_mul(instances);
        let generous = Duration::from_secs(60).saturating_add(waiting).saturating_add(working);
        self.timeout.unwrap_or(generous).min(LONGEST)
    }
}

fn within(what: &str, given: impl Into<u64>, most: u32) -> Result<(), TrialError> {
    let (given, most) = (given.into(), u64::from(most));
    if (1..=most).contains(&given) {
        return Ok(());
    }
    let nearest = given.min(most).max(1);
    Err(TrialError::Invalid(format!("a trial has 1 to {most} {what}, not {given}: use {nearest}")))
}

impl TryFrom<RunTrialRequest> for TrialSpec {
    type Error = TrialError;

    fn try_from(request: RunTrialRequest) -> Result<Self, TrialError> {
        Ok(Self {
            faults: request.faults,
            adversary: named("adversary", &request.adversary)?,
            inputs: named("inputs", &request.inputs)?,
            value_bytes: request.value_bytes,
            instances: request.instances.max(1),
            entries: (request.entries > 0).then_some(request.entries),
            changes: request.changes,
            seed: request.seed,
            in_flight: (request.in_flight > 0).then_some(request.in_flight),
            timeout: (request.timeout_ms > 0).then(|| Duration::from_millis(request.timeout_ms)),
            name: (!request.name.is_empty()).then_some(request.name),
        })
    }
}

impl From<&TrialSpec> for RunTrialRequest {
    fn from(spec: &TrialSpec) -> Self {
        Self {
            faults: spec.faults,
            adversary: spec.adversary.to_string(),
            inputs: spec.inputs.to_string(),
            value_bytes: spec.value_bytes,
            instances: spec.instances,
            entries: spec.entries.unwrap_or(0),
            changes: spec.changes,
            seed: spec.seed,
            in_flight: spec.in_flight.unwrap_or(0),
            timeout_ms: spec.timeout.map_or(0, |timeout| timeout.min(LONGEST).as_millis() as u64),
            name: spec.name.clone().unwrap_or_default(),
        }
    }
}

fn named<T: FromStr + Default + VariantNames>(field: &str, name: &str) -> Result<T, TrialError> {
    if name.is_empty() {
        return Ok(T::default());
    }
    let unknown =
        || format!("{field} must be one of {}, not \"{name:.64}\"", T::VARIANTS.join(", "));
    name.parse().map_err(|_| TrialError::Invalid(unknown()))
}
