//! Where a process keeps its cluster's history, and learns what each epoch asks of it.

use quorate_protocol::Handover;

use crate::{Access, ConfigError, Credentials, Listen, Process, ServiceConfig};

/// What outlasts one process's epochs: a folder, or a pod's volume.
pub trait Home: Send + Sync {
    /// Whose home it is.
    fn process(&self) -> Process;

    /// What the latest epoch that it keeps asks of the process. It may block.
    fn duty(&self) -> Result<Duty, ConfigError>;

    /// Adds a verified hand-over, durably and atomically. Adding one again changes nothing.
    fn keep(&self, handover: &Handover) -> Result<(), ConfigError>;

    /// The latest epoch that it keeps, which a sibling process may have added. It is cheap.
    fn epoch(&self) -> u32;

    /// All that the process could show to its peers by now. Its operator may have made an authority
    /// for the next epoch since the last duty.
    fn credentials(&self) -> Vec<Credentials> {
        Vec::new()
    }
}

/// What an epoch asks of a process.
pub enum Duty {
    /// The epoch has the process.
    Serve(ServiceConfig),
    /// It was a quorum process of the previous epoch, and this one lacks it. It has the new epoch's
    /// access, its old credentials and members, and no secrets. It serves what was decided to the
    /// new members, until it is stopped.
    HandOver(ServiceConfig),
    /// It is not a member yet, or not any more.
    Wait {
        /// The latest epoch, once for each of the credentials with which to ask for the history.
        accesses: Vec<Access>,
        /// Where to show that it is running, if it has or expects an address.
        listen: Option<Listen>,
    },
}
