//! Faulty behaviours for the simulator and for live trials.
//!
//! An [`Adversary`] picks its victims. Their [`Coalition`] pools their keys and all that they see,
//! and supplies a [`Faulty`] machine for each of their roles. These machines sign through the same
//! notary as honest ones, so they can forge exactly what a real attacker could.

mod archive;
mod bad_shares;
mod behaviours;
mod bitmaps;
mod blocker;
mod byzantine;
mod coalition;
mod crash;
mod dynamic;
mod faulty;
mod flood;
mod forgery;
mod honest;
mod kind;
mod meddler;
mod motions;
mod outbox;
mod replay;
mod rivals;
mod seen;
mod twins;
mod victims;
mod withhold;

pub use archive::Archive;
pub use bitmaps::forged_signers;
pub use coalition::Coalition;
pub use dynamic::Corruptor;
pub use faulty::{Faulty, Invented};
pub use kind::{Adversary, Hoard};
pub use meddler::Meddler;
pub use outbox::Outbox;
pub use rivals::{another, another_id};
pub use twins::HEALING_ROUNDS;
