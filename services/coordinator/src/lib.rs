//! The coordinator: it publishes the manifest, the history and the committees, proposes for an operator who
//! runs every member, and runs trials. No decision waits for it.

mod api;
mod assignment;
mod coordinator;
mod epochs;
mod members;
mod peers;
mod propose;
mod start;
mod submit;
mod trial;

pub use coordinator::{Coordinator, Error};
pub use trial::{Progress, Stage, TrialError, TrialSpec};
