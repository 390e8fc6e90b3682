//! What a process refuses.

use serde::{Deserialize, Serialize};

use crate::ConfigError;

/// The table `[limits]`. Past one of them, a caller gets a quick refusal that names it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// The largest gRPC message.
    pub message_bytes: usize,
    /// The longest name of an instance.
    pub name_bytes: usize,
    /// Undecided proposals, for each member.
    pub open_instances: usize,
    /// Instances that one peer alone may keep open here.
    pub open_instances_per_peer: usize,
    /// What may wait to reach one peer.
    pub peer_queue_bytes: usize,
    /// Requests that may wait for the state machines.
    pub request_queue: usize,
    /// Calls each second, for each identity.
    pub requests_per_second: u32,
    /// Calls in progress, waits and watches included, for each identity.
    pub concurrent_requests: usize,
    /// Connections, for each identity.
    pub connections: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            message_bytes: 1 << 20,
            name_bytes: 255,
            open_instances: 16_384,
            open_instances_per_peer: 4096,
            peer_queue_bytes: 4 << 20,
            request_queue: 8192,
            requests_per_second: 20_000,
            concurrent_requests: 8192,
            connections: 64,
        }
    }
}

impl Limits {
    /// Refuses a limit under which no cluster could work.
    pub(crate) fn check(&self) -> Result<(), ConfigError> {
        const MOST: usize = 1 << 30;
        let rules = [
            ("message_bytes", self.message_bytes, 64 << 10..=MOST),
            ("name_bytes", self.name_bytes, 1..=quorate_protocol::Instance::MAX_NAME_BYTES),
            ("open_instances", self.open_instances, 1..=MOST),
            ("open_instances_per_peer", self.open_instances_per_peer, 1..=MOST),
            ("peer_queue_bytes", self.peer_queue_bytes, 1..=MOST),
            ("request_queue", self.request_queue, 1..=MOST),
            ("requests_per_second", self.requests_per_second as usize, 1..=MOST),
            ("concurrent_requests", self.concurrent_requests, 1..=MOST),
            ("connections", self.connections, 1..=MOST),
        ];
        match rules.into_iter().find(|(_, value, allowed)| !allowed.contains(value)) {
            Some((key, value, allowed)) => Err(ConfigError::Invalid(format!(
                "[limits]: {key} must be from {} to {}, not {value}",
                allowed.start(),
                allowed.end()
            ))),
            None => Ok(()),
        }
    }
}
