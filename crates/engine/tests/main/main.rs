//! One engine, faced with one hostile or absent peer. Whole clusters run in `quorate-sim`.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod absences;
mod budgets;
mod bytes;
mod epochs;
mod evidence;
mod log;
mod quotas;
mod replays;
mod rig;
