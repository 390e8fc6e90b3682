//! The parameters of a cluster, and the rules that they must obey.

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, IntoStaticStr, VariantArray, VariantNames};

/// The most members that a cluster may have.
pub const MAX_MEMBERS: u32 = 1 << 24;

/// What the network promises about delays.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)] //
#[derive(
    Serialize, Deserialize, Display, EnumString, IntoStaticStr, VariantArray, VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Model {
    /// Messages arrive within Δ, from some unknown time on.
    #[default]
    PartialSync,
    /// Messages always arrive within Δ.
    Sync,
    /// Messages arrive, with no bound on when.
    Async,
}

impl Model {
    /// Fewer than one member in this many may be faulty.
    fn divisor(self) -> u32 {
        match self {
            Self::Sync => 2,
            Self::PartialSync | Self::Async => 3,
        }
    }

    /// The most faults that `n` members can tolerate.
    pub fn max_tolerance(self, n: u32) -> u32 {
        n.saturating_sub(1) / self.divisor()
    }
}

/// How a decision gets from the quorum to everyone else.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)] //
#[derive(
    Serialize, Deserialize, Display, EnumString, IntoStaticStr, VariantArray, VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum PlanKind {
    /// The paper's guarantees, with constants searched for the least cost.
    #[default]
    Tuned,
    /// The paper's constants, as written.
    Paper,
    /// The baseline: t + 1 senders tell everyone.
    Broadcast,
}

/// Who makes the keys with which the quorum votes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)] //
#[derive(
    Serialize, Deserialize, Display, EnumString, IntoStaticStr, VariantArray, VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum KeyKind {
    /// A trusted dealer shares out threshold keys, as in the paper.
    #[default]
    Dealt,
    /// Each member makes its own, and a group's signature names its signers.
    Own,
}

impl KeyKind {
    /// Whether it is the default.
    pub fn is_dealt(&self) -> bool {
        *self == Self::Dealt
    }
}

/// The protocol by which the quorum agrees.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Agreement {
    /// Leader-based views, for t < n/3.
    Views,
    /// Lock-step views with a quadratic fallback, for t < n/2.
    SyncBa,
    /// Randomized agreement with a threshold coin.
    Abba,
}

/// Why no cluster can run with the given numbers.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says what its fields mean")]
pub enum ParamsError {
    #[error("a cluster has 1 to {MAX_MEMBERS} members, not {n}: use n = {}", (*n).clamp(1, MAX_MEMBERS))]
    Size { n: u32 },
    #[error(
        "{model} needs t < n/{}, so {n} members cannot tolerate t = {t}: use t = {}{}",
        model.divisor(), model.max_tolerance(*n), or_more_members(*t, *model)
    )]
    Tolerance { n: u32, t: u32, model: Model },
    #[error("the faults must not exceed the tolerance (f ≤ t), but f = {f} and t = {t}: use f = {t}{}", or_more_tolerance(*f, *max_t))]
    Faults { f: u32, t: u32, max_t: u32 },
    #[error(
        "async needs dealt keys: its coin is a signature that is the same whoever signs, which \
         an aggregate of own keys is not. Use dealt keys, or partial-sync"
    )]
    OwnKeysInAsync,
}

fn or_more_members(t: u32, model: Model) -> String {
    match t.checked_mul(model.divisor()) {
        Some(n) if n < MAX_MEMBERS => format!(", or n = {}", n + 1),
        _ => String::new(),
    }
}

fn or_more_tolerance(f: u32, max_t: u32) -> String {
    if f <= max_t { format!(", or t = {f}") } else { String::new() }
}

/// Parameters with which agreement is possible.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Params {
    n: u32,
    t: u32,
    model: Model,
    plan: PlanKind,
    quorum_all: bool,
    /// Left out for dealt keys, so that their clusters' ids stay as they are.
    #[serde(skip_serializing_if = "KeyKind::is_dealt")]
    keys: KeyKind,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Unchecked {
    n: u32,
    t: u32,
    model: Model,
    plan: PlanKind,
    quorum_all: bool,
    #[serde(default)]
    keys: KeyKind,
}

impl TryFrom<Unchecked> for Params {
    type Error = ParamsError;

    fn try_from(raw: Unchecked) -> Result<Self, ParamsError> {
        Self::new(raw.n, raw.t, raw.model, raw.plan, raw.quorum_all)?.with_keys(raw.keys)
    }
}

impl Params {
    /// Checks that `n` members can tolerate `t` faults in `model`.
    pub fn new(
        n: u32,
        t: u32,
        model: Model,
        plan: PlanKind,
        quorum_all: bool,
    ) -> Result<Self, ParamsError> {
        if !(1..=MAX_MEMBERS).contains(&n) {
            return Err(ParamsError::Size { n });
        }
        if t > model.max_tolerance(n) {
            return Err(ParamsError::Tolerance { n, t, model });
        }
        Ok(Self { n, t, model, plan, quorum_all, keys: KeyKind::Dealt })
    }

    /// The same with this kind of keys, if the model can use it.
    pub fn with_keys(self, keys: KeyKind) -> Result<Self, ParamsError> {
        match (keys, self.model) {
            (KeyKind::Own, Model::Async) => Err(ParamsError::OwnKeysInAsync),
            _ => Ok(Self { keys, ..self }),
        }
    }

    /// The kind of keys.
    pub fn keys(&self) -> KeyKind {
        self.keys
    }

    /// Whether members make their own keys.
    pub fn has_own_keys(&self) -> bool {
        self.keys == KeyKind::Own
    }

    /// How many members there are.
    pub fn n(&self) -> u32 {
        self.n
    }

    /// How many faults are tolerated.
    pub fn t(&self) -> u32 {
        self.t
    }

    /// The network model.
    pub fn model(&self) -> Model {
        self.model
    }

    /// The kind of dissemination plan.
    pub fn plan(&self) -> PlanKind {
        self.plan
    }

    /// Whether every member was asked to take part in agreement.
    pub fn quorum_all(&self) -> bool {
        self.quorum_all
    }

    /// Checks that `f` faults are within the tolerance.
    pub fn check_faults(&self, f: u32) -> Result<(), ParamsError> {
        if f > self.t {
            let max_t = self.model.max_tolerance(self.n);
            return Err(ParamsError::Faults { f, t: self.t, max_t });
        }
        Ok(())
    }

    /// The protocol that the quorum runs.
    pub fn agreement(&self) -> Agreement {
        match self.model {
            Model::Async => Agreement::Abba,
            Model::Sync if self.quorum_all || 3 * self.t >= self.n => Agreement::SyncBa,
            Model::Sync | Model::PartialSync => Agreement::Views,
        }
    }

    /// The size q of the quorum, which is members `0..q`.
    pub fn quorum(&self) -> u32 {
        if self.agrees_among_all() { self.n } else { 3 * self.t + 1 }
    }

    /// How many votes make a certificate. Any two such sets share an honest member.
    pub fn vote_threshold(&self) -> u32 {
        match self.agreement() {
            Agreement::Abba => self.quorum() - self.t,
            Agreement::Views | Agreement::SyncBa => (self.quorum() + self.t + 1).div_ceil(2),
        }
    }

    /// Whether agreement runs among all members by design, with nothing after it.
    pub(crate) fn agrees_among_all(&self) -> bool {
        self.quorum_all || self.agreement() == Agreement::SyncBa
    }
}
