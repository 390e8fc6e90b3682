//! Single machines, driven by hand. Whole runs are tested in the simulator's crate.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a test fails by panicking")]

mod abba;
mod advice;
mod bench;
mod bytes;
mod decoding;
mod dissemination;
mod epochs;
mod formats;
mod hosting;
mod log;
mod none;
mod pacemaker;
mod signing;
mod sync_ba;
mod views;
