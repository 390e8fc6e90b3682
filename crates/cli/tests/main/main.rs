//! The `quorate` binary, run as its users run it.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "helpers of tests")]

mod access;
mod api;
mod changes;
mod commands;
mod faults;
mod flood;
mod golden;
mod lease;
mod liar;
mod limits;
mod log;
mod log_commands;
mod members;
mod operators;
mod own_signatures;
mod peers;
mod probe;
mod recovery;
mod simulator;
mod soak;
mod support;
mod telemetry;
mod trial;
mod trial_log;
mod trial_values;
mod trouble;
mod values;
