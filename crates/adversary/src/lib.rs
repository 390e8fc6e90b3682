//! Faulty behaviours for the simulator and for live trials.
//!
//! An [`Adversary`] picks its victims. Their [`Coalition`] pools their keys and all that they see,
//! and supplies a [`Faulty`] machine for each of their roles. These machines sign through the same
//! notary as honest ones, so they can forge exactly what a real attacker could.

mod bad_shares;
mod blocker;
mod coalition;
mod crash;
mod dossier;
mod dynamic;
mod flood;
mod puppet;
mod replay;
mod rogue;
mod twins;
mod victims;
mod withhold;

use quorate_protocol::{Instance, Machine, MemberId, Message};
use serde::{Deserialize, Serialize};

pub use coalition::Coalition;
pub use dynamic::Stalker;
pub use replay::Archive;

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
}

impl Adversary {
    /// Whether it must see the whole network, which only the simulator can offer.
    pub fn needs_scheduler(self) -> bool {
        self == Self::Dynamic
    }
}

/// One role of one faulty member. Its only effects are sends and timers.
pub trait Faulty: Machine {
    /// Takes the messages that it has made up for instances that nobody proposed.
    fn take_strays(&mut self) -> Vec<Stray> {
        Vec::new()
    }
}

/// A message for an invented instance.
#[derive(Clone, Debug)]
pub struct Stray {
    /// The invented instance.
    pub instance: Instance,
    /// The recipient.
    pub to: MemberId,
    /// The message.
    pub message: Message,
}
