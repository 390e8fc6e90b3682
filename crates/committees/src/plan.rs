//! A dissemination plan, as data.

use serde::{Deserialize, Serialize};

use crate::{Model, Params, PlanKind, bounds, ladder, shape};

/// How a decision reaches the members outside the quorum.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plan {
    /// Members `0..senders` spread the certificate.
    pub senders: u32,
    /// When each phase starts.
    pub pacing: Pacing,
    /// The ladder, from the cheapest phase to the one that survives t faults.
    pub phases: Vec<Phase>,
}

/// When the phases of a plan start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Pacing {
    /// Everyone is in the quorum, so there is nothing to spread.
    None,
    /// The senders tell everyone; there are no phases.
    Direct,
    /// One phase, and no timers.
    Single,
    /// A phase starts when the one before it is overdue.
    Serial,
    /// All phases run at once, each at its own pace.
    Parallel,
}

/// `layers` partitions of the members, into `width` committees each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Phase {
    /// f̂: the phase finishes despite this many faults. 0 for an opening phase.
    pub guess: u32,
    /// How many committees each member is in.
    pub layers: u32,
    /// How many committees a layer has.
    pub width: u32,
    /// How members are dealt into committees.
    pub layout: Layout,
    /// A sender writes directly to the unacknowledged once at most this many are left.
    pub allowance: u32,
}

/// How the members of a phase are dealt into committees.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Layout {
    /// Ranges of ids, whose relayers report who is missing. Cheap, with no guarantee.
    #[strum(to_string = "opening")]
    Opening {
        /// Which try this is, from 0. Each uses another relayer.
        attempt: u32,
        /// How many relayers take turns at each committee.
        pool: u32,
    },
    /// Members are points of `[width]^layers`, and a layer cuts along one axis.
    Grid,
    /// Each layer is drawn at random from the manifest's seed.
    Seeded,
}

impl Phase {
    /// A grid phase whose allowance is its blocked bound.
    pub fn grid(n: u32, guess: u32, layers: u32, width: u32) -> Self {
        let allowance = bounds::grid(n, guess, layers, width);
        Self { guess, layers, width, layout: Layout::Grid, allowance }
    }

    /// A seeded phase whose allowance is its blocked bound.
    pub fn seeded(n: u32, guess: u32, layers: u32, width: u32) -> Self {
        let allowance = bounds::seeded(n, guess, layers, width);
        Self { guess, layers, width, layout: Layout::Seeded, allowance }
    }

    /// How many committees the phase has, over all its layers.
    pub fn committees(&self) -> u32 {
        self.layers.saturating_mul(self.width)
    }

    /// Whether this is an opening phase.
    pub fn is_opening(&self) -> bool {
        matches!(self.layout, Layout::Opening { .. })
    }

    /// Members `0..relayers` may relay in this phase.
    pub fn relayers(&self) -> u32 {
        match self.layout {
            Layout::Opening { pool, .. } => self.width.saturating_mul(pool),
            Layout::Grid | Layout::Seeded => self.width,
        }
    }

    /// The most of `n` members that `guess` corruptions can leave with no clean committee, the
    /// corrupt included. An opening phase has no bound.
    pub fn blocked_bound(&self, n: u32) -> Option<u32> {
        match self.layout {
            Layout::Opening { .. } => None,
            Layout::Grid => Some(bounds::grid(n, self.guess, self.layers, self.width)),
            Layout::Seeded => Some(bounds::seeded(n, self.guess, self.layers, self.width)),
        }
    }
}

impl Plan {
    /// The plan for `params`. The result is the same on every platform.
    pub fn search(params: &Params) -> Self {
        match params.plan() {
            _ if params.agrees_among_all() => Self::nothing(),
            PlanKind::Broadcast => Self::direct(params),
            PlanKind::Paper => Self::paper(params),
            PlanKind::Tuned if params.quorum() == params.n() => Self::nothing(),
            PlanKind::Tuned => Self::tuned(params),
        }
    }

    /// Members `0..relayers` run the relayer service.
    pub fn relayers(&self) -> u32 {
        self.phases.iter().map(Phase::relayers).max().unwrap_or(0)
    }

    fn nothing() -> Self {
        Self { senders: 0, pacing: Pacing::None, phases: Vec::new() }
    }

    fn direct(params: &Params) -> Self {
        Self { senders: params.t() + 1, pacing: Pacing::Direct, phases: Vec::new() }
    }

    fn paper(params: &Params) -> Self {
        let (n, t) = (params.n(), params.t().max(1));
        let layers = n.next_power_of_two().ilog2().max(1);
        let phase = |guess: u32| Phase::seeded(n, guess, layers, (4 * guess).min(n));
        let doubling = || (0..=t.next_power_of_two().ilog2()).map(|i| phase(1 << i)).collect();
        let (pacing, phases) = match params.model() {
            Model::PartialSync => (Pacing::Parallel, doubling()),
            Model::Sync => (Pacing::Serial, doubling()),
            Model::Async => (Pacing::Single, vec![phase(t)]),
        };
        Self { senders: params.quorum(), pacing, phases }
    }

    fn tuned(params: &Params) -> Self {
        let (n, t) = (params.n(), params.t());
        let senders = t + 1;
        let (pacing, phases) = match params.model() {
            _ if t == 0 => return Self::direct(params),
            Model::Async => (Pacing::Single, vec![shape::cheapest(n, senders, t)]),
            Model::PartialSync | Model::Sync => (Pacing::Serial, ladder::search(params)),
        };
        let plan = Self { senders, pacing, phases };
        if plan.fault_free_cost(n) < params.broadcast_cost() { plan } else { Self::direct(params) }
    }
}
