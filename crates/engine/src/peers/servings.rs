//! How many of its values' bytes a process sends to each peer that asks.
//!
//! A request is forty bytes, and its answer up to a MiB. One that is dropped here is made again.

use std::{collections::BTreeMap, time::Duration};

use quorate_protocol::{Digest, Instance, MemberId, Message, Process, Role};

use crate::fingerprint::Fingerprints;

const BYTES_A_SECOND: f64 = (8 << 20) as f64;
/// The log's blocks go this many times faster, or a peer could never catch up with a busy log.
const HASTE_FOR_BLOCKS: usize = 8;
/// A peer may get this far ahead of that rate.
const BURST: Duration = Duration::from_secs(1);

pub(crate) struct Servings {
    fingerprints: Fingerprints,
    delta: Duration,
    peers: BTreeMap<Process, Served>,
}

#[derive(Default)]
struct Served {
    /// When what it has been sent is paid for, at the rate.
    paid_at: Duration,
    /// Its latest request, and until when another like it is taken for the same.
    last: (u64, Duration),
}

impl Servings {
    pub fn new(fingerprints: Fingerprints, delta: Duration) -> Self {
        Self { fingerprints, delta, peers: BTreeMap::new() }
    }

    /// Whether to answer `asker` now. One answer serves all the members of a process that has a
    /// store, however many of them ask and however many are asked.
    pub fn admit(
        &mut self,
        peer: Process,
        asker: MemberId,
        value: (&Instance, Digest),
        now: Duration,
    ) -> bool {
        let request = self.fingerprints.of((value, (peer.role == Role::Relayer).then_some(asker)));
        let has_room = self.has_room(peer, now);
        let served = self.peers.entry(peer).or_default();
        let is_repeat = served.last.0 == request && now < served.last.1;
        let admits = !is_repeat && has_room;
        if admits {
            served.last = (request, now + self.delta);
        }
        admits
    }

    pub fn has_room(&self, peer: Process, now: Duration) -> bool {
        self.peers.get(&peer).is_none_or(|served| served.paid_at < now + BURST)
    }

    /// Charges `peer` for `message`, if that answers a request for bytes.
    pub fn charge_for(&mut self, peer: Process, message: &Message, now: Duration) {
        match message {
            Message::Bytes { blob, .. } => self.charge(peer, blob.len(), now),
            Message::Block(block) => self.charge_for_blocks(peer, block.as_bytes().len(), now),
            _ => {}
        }
    }

    pub fn charge_for_blocks(&mut self, peer: Process, bytes: usize, now: Duration) {
        self.charge(peer, bytes / HASTE_FOR_BLOCKS, now);
    }

    fn charge(&mut self, peer: Process, bytes: usize, now: Duration) {
        let paid_at = &mut self.peers.entry(peer).or_default().paid_at;
        *paid_at = now.max(*paid_at) + Duration::from_secs_f64(bytes as f64 / BYTES_A_SECOND);
    }
}
