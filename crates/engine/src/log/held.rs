//! Messages that have overtaken the block before theirs.

use std::collections::BTreeMap;

use quorate_protocol::{Instance, Process};

use crate::io::Delivery;

/// Past this, whoever holds the most loses its lowest. What is lost is fetched, or times out.
const MOST_BYTES: usize = 12 << 20;
/// What a message counts for at least, so that there are few enough to handle in one turn.
const LEAST_BYTES: usize = 8 << 10;

pub(crate) struct Parked {
    pub peer: Process,
    pub instance: Instance,
    pub cause: u64,
    pub delivery: Delivery,
}

#[derive(Default)]
pub(super) struct Held {
    /// By how many blocks the log must have for each, then in order of arrival; with its size.
    messages: BTreeMap<(u64, u64), (Parked, usize)>,
    bytes: BTreeMap<Process, usize>,
    serial: u64,
}

impl Held {
    pub fn hold(&mut self, until_height: u64, parked: Parked) {
        let size = LEAST_BYTES.max(parked.delivery.message.bytes());
        *self.bytes.entry(parked.peer).or_default() += size;
        self.serial += 1;
        self.messages.insert((until_height, self.serial), (parked, size));
        while self.bytes.values().sum::<usize>() > MOST_BYTES
            && let Some((&peer, _)) = self.bytes.iter().max_by_key(|(_, bytes)| **bytes)
            && let Some((&lowest, _)) = self.messages.iter().find(|(_, (it, _))| it.peer == peer)
        {
            self.remove(lowest);
        }
    }

    /// The next message that a log of `height` blocks is ready for.
    pub fn release(&mut self, height: u64) -> Option<Parked> {
        let first = self.messages.keys().next().filter(|(until, _)| *until <= height);
        self.remove(*first?)
    }

    fn remove(&mut self, key: (u64, u64)) -> Option<Parked> {
        let (parked, size) = self.messages.remove(&key)?;
        let left = self.bytes.remove(&parked.peer).unwrap_or(size) - size;
        self.bytes.extend((left > 0).then_some((parked.peer, left)));
        Some(parked)
    }
}
