//! One process's part in trials: which members misbehave, and what the others do meanwhile.

mod control;
mod holding;
mod hooks;
mod ledger;
mod trials;

pub(crate) use control::Control;
pub use holding::EntriesDigest;
pub(crate) use trials::Trials;
