//! The `Trial` resource and its controller.

mod controller;
mod resource;
mod status;

pub use controller::{Controller, Runner, Setback};
pub use resource::{Run, Trial, TrialSpec, definition};
pub use status::{Condition, Phase, TrialStatus};
