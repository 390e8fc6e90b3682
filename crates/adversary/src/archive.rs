//! What `replay` has seen elsewhere.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use parking_lot::Mutex;
use quorate_protocol::{
    Kind, Message, Motion, Value,
    log::{Batch, Block},
};
use rand::seq::IteratorRandom;
use rand_chacha::ChaCha8Rng;

const MOST_BATCHES: usize = 16;
const MOST_MOTIONS: usize = 4;

/// Messages from other instances and clusters: the latest of each kind and decided side, and the
/// last few batches and motions.
#[derive(Clone, Default)]
pub struct Archive(Arc<Mutex<Kept>>);

#[derive(Default)]
struct Kept {
    latest: BTreeMap<(Kind, Option<Value>), Message>,
    batches: VecDeque<Batch>,
    motions: VecDeque<Motion>,
}

impl Archive {
    /// Keeps `message`, to replay elsewhere.
    pub fn keep(&self, message: &Message) {
        if let Message::Batch { batch, .. } = message {
            self.keep_batch(batch);
        }
        message.block().and_then(Block::motion).into_iter().for_each(|it| self.keep_motion(it));
        let value = message.certificate().map(|certificate| certificate.value.side());
        self.0.lock().latest.insert((message.kind(), value), message.clone());
    }

    pub(crate) fn keep_batch(&self, batch: &Batch) {
        keep_latest(&mut self.0.lock().batches, batch, MOST_BATCHES);
    }

    pub(crate) fn keep_motion(&self, motion: &Motion) {
        keep_latest(&mut self.0.lock().motions, motion, MOST_MOTIONS);
    }

    /// Any motion but the one that is `due`.
    pub(crate) fn motion(&self, rng: &mut ChaCha8Rng, due: Option<&Motion>) -> Option<Motion> {
        self.0.lock().motions.iter().filter(|motion| Some(*motion) != due).choose(rng).cloned()
    }

    pub(crate) fn messages(&self) -> Vec<Message> {
        self.0.lock().latest.values().cloned().collect()
    }

    /// Oldest first.
    pub(crate) fn batches(&self) -> Vec<Batch> {
        self.0.lock().batches.iter().cloned().collect()
    }
}

fn keep_latest<T: Clone + PartialEq>(kept: &mut VecDeque<T>, new: &T, most: usize) {
    if !kept.contains(new) {
        kept.push_back(new.clone());
        kept.drain(..kept.len().saturating_sub(most));
    }
}
