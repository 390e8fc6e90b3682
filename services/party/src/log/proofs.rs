//! The blocks that readers are in, each with the tree that proves its entries.

use std::{collections::VecDeque, sync::Arc};

use parking_lot::Mutex;
use quorate_protocol::log::{CertifiedBlock, merkle::Tree};

/// Readers share these and hold none of their own, so those that stall pin nothing.
const MOST_BYTES: usize = 16 << 20;
const MOST_BLOCKS: usize = 16;

pub(super) struct Proven {
    pub certified: CertifiedBlock,
    pub tree: Tree,
}

impl Proven {
    pub fn new(certified: CertifiedBlock) -> Self {
        Self { tree: certified.block.tree(), certified }
    }

    /// About what it takes of memory, and what making it has taken of hashing.
    pub fn bytes(&self) -> usize {
        let block = &self.certified.block;
        block.as_bytes().len() + 64 * block.header().count as usize
    }
}

/// The one that was used last is in front.
#[derive(Default)]
pub(super) struct Proofs(Mutex<VecDeque<Arc<Proven>>>);

impl Proofs {
    /// The block that holds the entry at `index`, if it is here.
    pub fn get(&self, index: u64) -> Option<Arc<Proven>> {
        let mut blocks = self.0.lock();
        let mut headers = blocks.iter().map(|proven| proven.certified.block.header());
        let place = headers.position(|it| (it.first_index..it.end_index()).contains(&index))?;
        blocks.make_contiguous()[..=place].rotate_right(1);
        blocks.front().cloned()
    }

    pub fn keep(&self, proven: Arc<Proven>) {
        let (mut blocks, mut bytes) = (self.0.lock(), 0);
        blocks.push_front(proven);
        blocks.truncate(MOST_BLOCKS);
        blocks.retain(|proven| {
            bytes += proven.bytes();
            bytes <= MOST_BYTES
        });
    }
}
