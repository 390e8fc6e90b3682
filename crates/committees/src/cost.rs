//! Predicted messages of dissemination, counting each request and each answer once.

use crate::{Pacing, Params, Phase, Plan};

impl Params {
    /// The baseline: t + 1 senders each tell every other member.
    pub fn broadcast_cost(&self) -> u64 {
        u64::from(self.t() + 1) * u64::from(self.n() - 1)
    }

    /// n + t·f, the least that any deterministic protocol can cost, up to a constant.
    pub fn adaptive_bound(&self, faults: u32) -> u64 {
        u64::from(self.n()) + u64::from(self.t()) * u64::from(faults)
    }
}

impl Phase {
    /// The messages of this phase alone, if every sender uses its whole allowance.
    pub fn cost(&self, n: u32, senders: u32) -> u64 {
        self.fan_out_cost(n) + self.request_cost(senders) + self.direct_cost(senders)
    }

    /// Between relayers and members. One faulty sender can cause all of these.
    pub(crate) fn fan_out_cost(&self, n: u32) -> u64 {
        2 * u64::from(n) * u64::from(self.layers)
    }

    /// Between senders and relayers.
    pub(crate) fn request_cost(&self, senders: u32) -> u64 {
        2 * u64::from(senders) * u64::from(self.committees())
    }

    /// From senders straight to members.
    pub(crate) fn direct_cost(&self, senders: u32) -> u64 {
        u64::from(senders) * u64::from(self.allowance)
    }
}

impl Plan {
    /// The messages among `n` members when nothing fails and nothing is late.
    pub fn fault_free_cost(&self, n: u32) -> u64 {
        match (self.pacing, self.phases.first()) {
            (Pacing::Serial, Some(first)) if first.is_opening() => {
                first.fan_out_cost(n) + first.request_cost(self.senders)
            }
            (Pacing::Serial, Some(first)) => first.cost(n, self.senders),
            _ => self.worst_cost(n),
        }
    }

    /// The messages among `n` members when every phase runs.
    pub fn worst_cost(&self, n: u32) -> u64 {
        match self.pacing {
            Pacing::Direct => u64::from(self.senders) * u64::from(n.saturating_sub(1)),
            _ => self.cost_of_first(n, self.phases.len()),
        }
    }

    /// The messages among `n` members when the first `phases` phases run. A sender writes
    /// directly only once, so only the largest allowance counts.
    pub fn cost_of_first(&self, n: u32, phases: usize) -> u64 {
        let run = || self.phases.iter().take(phases);
        let relayed: u64 = run().map(|p| p.fan_out_cost(n) + p.request_cost(self.senders)).sum();
        relayed + run().map(|p| p.direct_cost(self.senders)).max().unwrap_or(0)
    }
}
