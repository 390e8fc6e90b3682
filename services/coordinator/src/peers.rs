//! The coordinator's connections to the other processes.

use std::collections::HashMap;

use parking_lot::Mutex;
use quorate_client::{Error, Target};
use quorate_config::{Access, Process};
use quorate_protocol::{MemberId, Role};
use tonic::transport::Channel;

/// One connection for each process, made when it is first needed.
pub(crate) struct Peers {
    pub access: Access,
    channels: Mutex<HashMap<Process, Channel>>,
}

impl Peers {
    pub fn new(access: Access) -> Self {
        Self { access, channels: Mutex::default() }
    }

    pub fn channel(&self, process: Process) -> Result<Channel, Error> {
        let mut channels = self.channels.lock();
        if let Some(channel) = channels.get(&process) {
            return Ok(channel.clone());
        }
        let channel = Target::process(&self.access, process).channel(&self.access.credentials)?;
        channels.insert(process, channel.clone());
        Ok(channel)
    }

    /// What errors call `process`.
    pub fn describe(&self, process: Process) -> String {
        format!("{process} at {}", self.access.topology.address(process))
    }

    /// The id of the member with this `rank`, as the adversaries and the inputs number them.
    pub fn id_of(&self, rank: MemberId) -> MemberId {
        self.access.cluster.manifest().id_of(rank).unwrap_or(rank)
    }

    pub fn party_of(&self, member: MemberId) -> Result<Process, Error> {
        let n = self.access.cluster.params().n();
        self.access.topology.host(Role::Party, member).ok_or(Error::NoSuchMember { member, n })
    }
}
