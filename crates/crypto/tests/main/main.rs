//! The crate through its public API.
#![allow(clippy::unwrap_used, reason = "the helpers of tests may panic too")]

mod audit;
mod conformance;
mod curve;
mod fixture;
mod formats;
mod hostile_points;
mod own;
mod work;
