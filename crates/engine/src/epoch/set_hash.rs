//! A hash of a set of decisions that grows one decision at a time, in any order.

use quorate_protocol::{Digest, ValueId};
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

const LANES: usize = 1024;
const LANES_IN_A_DIGEST: usize = 16;

/// LtHash: each decision is stretched to 1,024 numbers of 16 bits, and those are added lane by lane.
///
/// Members vouch for their whole history with it, so finding two sets with one hash must be hard. A
/// sum of 256 bits, as in [`Head`](crate::Head), would fall to the generalized birthday attack.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SetHash(Vec<u16>);

impl SetHash {
    /// The hash of the same set and one more decision.
    pub fn with(mut self, name: &str, value: ValueId) -> Self {
        let seed = Sha256::digest(
            postcard::to_stdvec(&("quorate decided", name, value)).unwrap_or_default(),
        );
        self.0.resize(LANES, 0);
        for (counter, lanes) in (0u8..).zip(self.0.chunks_mut(LANES_IN_A_DIGEST)) {
            let stretch = Sha256::new_with_prefix(seed).chain_update([counter]).finalize();
            for (lane, bytes) in lanes.iter_mut().zip(stretch.as_chunks().0) {
                *lane = lane.wrapping_add(u16::from_be_bytes(*bytes));
            }
        }
        self
    }

    /// What members sign.
    pub fn digest(&self) -> Digest {
        let bytes: Vec<_> = self.0.iter().flat_map(|lane| lane.to_be_bytes()).collect();
        Digest(Sha256::digest(bytes).into())
    }
}
