//! Where a process keeps its cluster's history, and learns what each epoch asks of it.

use std::sync::{Arc, Mutex};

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

/// The home of a process that runs one epoch, and stops with an error if that ends.
struct OneEpoch {
    process: Process,
    epoch: u32,
    config: Mutex<Option<ServiceConfig>>,
}

impl ServiceConfig {
    /// A home that has only this, for a process with nowhere to keep a history.
    pub fn into_home(self) -> Arc<dyn Home> {
        let (process, epoch) = (self.process, self.access.cluster.epoch());
        Arc::new(OneEpoch { process, epoch, config: Mutex::new(Some(self)) })
    }
}

impl OneEpoch {
    fn refusal(&self) -> ConfigError {
        ConfigError::Invalid(format!("{} cannot follow a change of members", self.process))
    }
}

impl Home for OneEpoch {
    fn process(&self) -> Process {
        self.process
    }

    fn duty(&self) -> Result<Duty, ConfigError> {
        let config = self.config.lock().ok().and_then(|mut config| config.take());
        config.map(Duty::Serve).ok_or_else(|| self.refusal())
    }

    fn keep(&self, _: &Handover) -> Result<(), ConfigError> {
        Err(self.refusal())
    }

    fn epoch(&self) -> u32 {
        self.epoch
    }
}
