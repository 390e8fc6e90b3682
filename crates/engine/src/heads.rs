//! How two processes find out how much of a log of decisions one need not read from the other.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// How many of the log's latest prefixes have their digests kept.
const RECENT: usize = 1024;
/// How many digests one request for a log may carry.
pub const HELD_DIGESTS: usize = 64;
/// How many decisions one page of a log may hold.
pub const PAGE_DECISIONS: usize = 256;
/// A page ends before the decision whose value would take it past this many bytes of values, unless
/// that is its first.
pub const PAGE_VALUE_BYTES: usize = quorate_protocol::Blob::MAX_BYTES;

/// The end of a prefix of a log. The order of fields is the stored format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    /// How many decisions the prefix holds.
    pub position: u64,
    /// The sum of their names' hashes, which does not depend on their order.
    pub digest: [u8; 32],
}

impl Head {
    /// Moves past the decision for `name`.
    pub fn append(&mut self, name: &str) {
        self.position += 1;
        let mut carry = 0;
        for (sum, byte) in self.digest.iter_mut().zip(Sha256::digest(name)) {
            carry += u16::from(*sum) + u16::from(byte);
            *sum = carry as u8;
            carry >>= 8;
        }
    }
}

/// The latest heads of one log.
#[derive(Clone, Debug)]
pub struct RecentHeads(VecDeque<Head>);

impl RecentHeads {
    /// Starts from the head that the log has when it is opened.
    pub fn new(head: Head) -> Self {
        Self([head].into())
    }

    /// Adds the next head.
    pub fn push(&mut self, head: Head) {
        if self.0.len() == RECENT {
            self.0.pop_front();
        }
        self.0.push_back(head);
    }

    /// What a reader shows its source: the latest digests, then ever sparser ones.
    pub fn held(&self) -> impl Iterator<Item = [u8; 32]> + '_ {
        let ages = (0..HELD_DIGESTS)
            .map(|step| step + step.pow(3) * (RECENT - HELD_DIGESTS) / HELD_DIGESTS.pow(3));
        ages.filter_map(|age| self.0.iter().nth_back(age)).map(|head| head.digest)
    }

    /// The length of the longest recent prefix whose digest is among `held`, which a source may
    /// skip. So a reader that has missed nothing reads nothing, whichever process it asks.
    pub fn common_prefix(&self, held: &[impl AsRef<[u8]>]) -> u64 {
        let is_held = |head: &&Head| held.iter().any(|digest| digest.as_ref() == head.digest);
        self.0.iter().rev().find(is_held).map_or(0, |head| head.position)
    }
}
