//! Repeating things to a quorum process that may have lost them.
//!
//! One that has restarted says `Rejoin` only in the instances that it has a record of. It may have
//! forgotten others, so each open instance here is told on its behalf.

use std::mem;

use quorate_config::Process;
use quorate_protocol::{Event, Message, Role};

use super::State;
use crate::StoreError;

/// So many instances at a time, or the answers would overflow the link again.
const STRIDE: usize = 512;

impl State {
    pub(super) fn meet(&mut self, peer: Process, incarnation: u64, missed_frames: bool) {
        if self.host.role() == Role::Quorum && peer.role == Role::Quorum {
            let known = self.incarnations.insert(peer, incarnation);
            if missed_frames || known.is_some_and(|known| known != incarnation) {
                self.rejoining.insert(peer, None);
            }
        }
    }

    /// Takes each rejoining peer through its next stride of instances.
    pub(super) fn rejoin(&mut self) -> Result<(), StoreError> {
        for (peer, last) in mem::take(&mut self.rejoining) {
            // Without a record a member has said nothing that it could say again.
            let durable = self.table.after(last.as_ref()).filter(|open| open.sponsor.is_none());
            let stride: Vec<_> = durable.take(STRIDE).map(|open| open.instance().clone()).collect();
            if stride.len() == STRIDE {
                self.rejoining.insert(peer, stride.last().cloned());
            }
            for instance in stride {
                let Some(mut open) = self.table.take(&instance) else { continue };
                for member in open.machines.keys().copied().collect::<Vec<_>>() {
                    for from in self.host.access.topology.members(peer) {
                        self.step(&mut open, member, Event::Message(from, Message::Rejoin))?;
                    }
                }
                self.settle(open)?;
            }
        }
        Ok(())
    }
}
