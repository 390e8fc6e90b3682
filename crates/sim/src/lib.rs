//! A seeded discrete-event simulator: of bare machines in one instance, which scales to a million
//! members, or with a [`Workload`] of whole processes in many, in the log, and
//! through changes of the members.
//!
//! [`run`] plays one [`Scenario`] until the network is silent, and checks agreement, validity and
//! termination. With ideal signatures the seed fixes the whole run. Real keys come from the
//! operating system, so with them ABBA's coins and the seeded committees differ each time.

mod assembler;
mod campaign;
mod checker;
mod members;
mod meter;
mod outcome;
mod processes;
mod queue;
mod scenario;
mod schedule;
mod setup;
mod workload;
mod world;

pub use assembler::Assembler;
pub use outcome::{ChangesOutcome, Corruption, LogOutcome, Outcome};
pub use scenario::{Crash, Crypto, Scenario, SimError};
pub use schedule::Schedule;
pub use setup::Setup;
pub use workload::{ChangeKind, Changing, Conditions, Outage, Workload, Writing};

use quorate_report::Report;

/// Deals keys for `scenario`, and plays it.
pub fn run(scenario: &Scenario) -> Result<Report, SimError> {
    scenario.check()?;
    Ok(Setup::deal(scenario.params, scenario.crypto, scenario.seed)?.play(scenario)?.report)
}
