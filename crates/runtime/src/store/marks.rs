//! Marks, by which a quorum process learns that its store has gone back in time.
//!
//! A mark says "this store has made so many promises in that run". The process seals one after each
//! commit that holds a promise, and leaves it in its marker and with its peers. Shown a mark that
//! its store cannot account for, it has forgotten a promise.
//!
//! A mark is sealed only once its commit is durable, so no crash can put one ahead of the store.
//! Only its maker ever checks it, so an HMAC does for a signature. Counting by run keeps an older
//! copy from ever catching up with the count that it has lost.

use std::{collections::HashMap, sync::Arc};

use bytes::Bytes;
use parking_lot::Mutex;
use ring::hmac;
use serde::{Deserialize, Serialize};
use tokio::{sync::watch, time::Instant};

const CONTEXT: &[u8] = b"quorate mark 1";

/// The order of fields is the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Mark {
    /// Which store.
    pub log: u64,
    /// Drawn each time that the store is opened.
    pub run: u64,
    /// How many commits of that run held an input or a vote.
    pub promises: u64,
}

/// What a mark says of this store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Finding {
    /// The store accounts for it, or this process never sealed it.
    Nothing,
    /// The process has made promises with another store.
    OtherStore,
    /// The store lacks promises that were made with it, or with a copy of it.
    Behind,
}

/// A process's own marks. Clones share them.
#[derive(Clone)]
pub(crate) struct Marks(Arc<Shared>);

struct Shared {
    key: hmac::Key,
    log: u64,
    /// The promises of each run.
    runs: Mutex<HashMap<u64, u64>>,
    /// Empty until the store's first promise.
    latest: watch::Sender<Bytes>,
    sealed_at: Mutex<Option<Instant>>,
    /// Who has shown that the store is behind, and with which mark.
    proof: Mutex<Option<(String, Bytes)>>,
}

impl Mark {
    fn to_bytes(self) -> Vec<u8> {
        [self.log, self.run, self.promises].map(u64::to_be_bytes).concat()
    }
}

impl Marks {
    pub(super) fn new(secret: &[u8], log: u64, runs: HashMap<u64, u64>) -> Self {
        let key = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret), CONTEXT);
        Self(Arc::new(Shared {
            key: hmac::Key::new(hmac::HMAC_SHA256, key.as_ref()),
            log,
            runs: Mutex::new(runs),
            latest: watch::Sender::new(Bytes::new()),
            sealed_at: Mutex::default(),
            proof: Mutex::default(),
        }))
    }

    /// For the same store under another secret. Marks from before then prove nothing, and need
    /// not: their epoch is over.
    pub(super) fn with_secret(&self, secret: &[u8]) -> Self {
        Self::new(secret, self.0.log, self.0.runs.lock().clone())
    }

    /// The latest mark, now and whenever that changes.
    pub fn latest(&self) -> watch::Receiver<Bytes> {
        self.0.latest.subscribe()
    }

    /// When the latest was sealed.
    pub fn sealed_at(&self) -> Option<Instant> {
        *self.0.sealed_at.lock()
    }

    /// Checks a mark that `holder` has kept. After [`Finding::Behind`] the store commits nothing.
    pub fn examine(&self, sealed: &[u8], holder: impl ToString) -> Finding {
        let Some(Mark { log, run, promises }) = self.unseal(sealed) else {
            return Finding::Nothing;
        };
        if log != self.0.log {
            return Finding::OtherStore;
        }
        if self.0.runs.lock().get(&run).is_some_and(|known| *known >= promises) {
            return Finding::Nothing;
        }
        self.0.proof.lock().get_or_insert((holder.to_string(), Bytes::copy_from_slice(sealed)));
        Finding::Behind
    }

    /// Who has shown that the store is behind, and with which mark.
    pub fn proof(&self) -> Option<(String, Bytes)> {
        self.0.proof.lock().clone()
    }

    /// Call it only once the store holds `mark` durably.
    pub(super) fn seal(&self, mark: Mark) -> Bytes {
        self.0.runs.lock().insert(mark.run, mark.promises);
        let fields = mark.to_bytes();
        let tag = hmac::sign(&self.0.key, &fields);
        let sealed = Bytes::from([&fields[..], tag.as_ref()].concat());
        *self.0.sealed_at.lock() = Some(Instant::now());
        self.0.latest.send_replace(sealed.clone());
        sealed
    }

    fn unseal(&self, sealed: &[u8]) -> Option<Mark> {
        let (fields, tag) = sealed.split_at_checked(3 * size_of::<u64>())?;
        hmac::verify(&self.0.key, fields, tag).ok()?;
        let (&[log, run, promises], _) = fields.as_chunks::<8>() else { return None };
        let [log, run, promises] = [log, run, promises].map(u64::from_be_bytes);
        Some(Mark { log, run, promises })
    }
}
