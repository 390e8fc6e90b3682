//! The `history` field, which lets a document of any epoch be checked with the first manifest alone.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Serialize};

use crate::{HistoryError, Verifier};

/// Gives the documents of one stream the hand-overs that they need, each only once.
#[derive(Clone)]
pub struct Embedder {
    verifier: Verifier,
    /// The latest epoch that the stream's reader knows.
    reached: u32,
}

/// A decision, an entry or evidence. It serializes as that does, with any hand-overs in `history`.
#[derive(Debug, Serialize)]
pub struct WithHistory<T> {
    #[serde(flatten)]
    document: T,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    history: Vec<Step>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Step {
    /// The epoch that the hand-over begins.
    epoch: u32,
    base64: String,
}

impl Embedder {
    /// For a new stream of documents that `verifier` has checked.
    pub fn new(verifier: Verifier) -> Self {
        Self { verifier, reached: 0 }
    }

    /// The stream's next document, which is of `epoch`.
    pub fn embed<T: Serialize>(&mut self, document: T, epoch: u32) -> WithHistory<T> {
        let steps = (self.reached..epoch).filter_map(|ended| {
            let cluster = self.verifier.cluster_of(ended + 1).ok()?;
            let base64 = BASE64_STANDARD.encode(cluster.handover()?.encode());
            Some(Step { epoch: cluster.epoch(), base64 })
        });
        let history = steps.collect();
        self.reached = self.reached.max(epoch);
        WithHistory { document, history }
    }
}

impl Verifier {
    /// Follows the hand-overs in a document's `history`, if it has one. The calls that check JSON
    /// do this first. Those from before the trusted manifest are passed over.
    pub fn follow_json(&self, json: &serde_json::Value) -> Result<(), HistoryError> {
        let malformed = |error: &dyn ToString| HistoryError::Malformed(error.to_string());
        let Some(history) = json.get("history") else { return Ok(()) };
        for Step { epoch, base64 } in Vec::deserialize(history).map_err(|it| malformed(&it))? {
            let ended = epoch.checked_sub(1).ok_or_else(|| malformed(&"none begins epoch 0"))?;
            let before = match self.cluster_of(ended) {
                Err(HistoryError::Earlier { .. }) => continue,
                before => before?,
            };
            let bytes = BASE64_STANDARD.decode(base64).map_err(|error| malformed(&error))?;
            self.follow_from(&before, super::decode(&bytes)?)?;
        }
        Ok(())
    }
}

/// For serde: epoch 0 is left out, so that a cluster that never changes prints as it always did.
pub(crate) fn is_first(epoch: &u32) -> bool {
    *epoch == 0
}
