//! What `replay` has seen elsewhere.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use parking_lot::Mutex;
use quorate_protocol::{Kind, Message, Value, log::Batch};

const MOST_BATCHES: usize = 16;

/// Messages from other instances and clusters: the latest of each kind and decided side, and the
/// last few batches.
#[derive(Clone, Default)]
pub struct Archive(Arc<Mutex<Kept>>);

#[derive(Default)]
struct Kept {
    latest: BTreeMap<(Kind, Option<Value>), Message>,
    batches: VecDeque<Batch>,
}

impl Archive {
    /// Keeps `message`, to replay elsewhere.
    pub fn keep(&self, message: &Message) {
        if let Message::Batch { batch, .. } = message {
            self.keep_batch(batch);
        }
        let value = message.certificate().map(|certificate| certificate.value.side());
        self.0.lock().latest.insert((message.kind(), value), message.clone());
    }

    pub(crate) fn keep_batch(&self, batch: &Batch) {
        let batches = &mut self.0.lock().batches;
        if !batches.contains(batch) {
            batches.push_back(batch.clone());
            batches.drain(..batches.len().saturating_sub(MOST_BATCHES));
        }
    }

    pub(crate) fn messages(&self) -> Vec<Message> {
        self.0.lock().latest.values().cloned().collect()
    }

    /// Oldest first.
    pub(crate) fn batches(&self) -> Vec<Batch> {
        self.0.lock().batches.iter().cloned().collect()
    }
}
