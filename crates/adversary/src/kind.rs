//! The adversaries, by name.

use serde::{Deserialize, Serialize};

/// What the faulty members do.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Hash,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    strum::VariantArray,
    strum::VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Adversary {
    /// Random members are down.
    #[default]
    Crash,
    /// The first leaders and the first relayers are down.
    CrashLeaders,
    /// Tells half of the members 0, and the others 1.
    Equivocate,
    /// Builds certificates, and shows them to few, or late.
    Withhold,
    /// Sends shares that are garbage, on other statements, or that cancel out.
    BadShares,
    /// Reuses signatures from other views, phases, instances and clusters.
    Replay,
    /// Corrupts whoever blocks most members. Its relayers lie about who is missing.
    Blocker,
    /// Sends messages for future views and rounds, and for invented instances.
    Flood,
    /// Runs two honest copies of each victim, on the two sides of a partition.
    Twins,
    /// Corrupts members during the run, after seeing what they send.
    Dynamic,
    /// Leads as slowly as it can, and leaves some members' entries out of its blocks.
    Censor,
}

/// A certificate that faulty leaders of a name get, and show to nobody while their epoch lasts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hoard {
    /// They lead a view to its end.
    Commit,
    /// They collect the inputs that go to the first leader, and say nothing.
    Unanimous,
}

impl Adversary {
    /// Whether it must see the whole network, which only the simulator can offer.
    pub fn needs_scheduler(self) -> bool {
        self == Self::Dynamic
    }
}
