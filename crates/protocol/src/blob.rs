//! The bytes of a value, and where a member keeps them.

use std::{cell::RefCell, fmt, ops::Deref, sync::Arc};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use sha2::{Digest as _, Sha256};

use crate::{
    Motion,
    log::{Batch, Block},
};

/// The SHA-256 of a value's bytes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Digest(pub [u8; 32]);

impl fmt::Display for Digest {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&hex::encode(self.0))
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{self:.16}")
    }
}

/// A value's bytes, with a digest that is always theirs. Cheap to clone.
#[derive(Clone)]
pub struct Blob {
    bytes: Arc<[u8]>,
    digest: Digest,
}

/// More bytes than a value may have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a value takes at most {max} bytes, and this one has {0}", max = Blob::MAX_BYTES)]
pub struct TooLarge(pub u64);

impl Blob {
    /// The largest value: 1 MiB.
    pub const MAX_BYTES: usize = 1 << 20;

    /// Copies and hashes `bytes`, unless they are too many.
    pub fn new(bytes: impl AsRef<[u8]>) -> Result<Self, TooLarge> {
        match bytes.as_ref() {
            bytes if bytes.len() > Self::MAX_BYTES => Err(TooLarge(bytes.len() as u64)),
            bytes => Ok(Self { digest: Digest(Sha256::digest(bytes).into()), bytes: bytes.into() }),
        }
    }

    /// What signatures on this value bind.
    pub fn digest(&self) -> Digest {
        self.digest
    }
}

impl Deref for Blob {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl PartialEq for Blob {
    fn eq(&self, other: &Self) -> bool {
        self.digest == other.digest
    }
}

impl Eq for Blob {}

impl fmt::Debug for Blob {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Blob({} bytes, {:?})", self.len(), self.digest)
    }
}

impl Serialize for Blob {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self)
    }
}

impl<'de> Deserialize<'de> for Blob {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::new(<&[u8]>::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

/// The bytes that one role of a member holds in one instance. Machines handle only digests.
/// A name has only blobs, and a height of the log only blocks.
///
/// A driver makes what is kept durable along with the turn's [`Effect::Persist`](crate::Effect).
/// Once the instance is decided, it may drop and refuse every other value.
#[allow(unused_variables, reason = "the defaults are those of a name")]
pub trait Blobs {
    /// Whether [`Blobs::get`] or [`Blobs::block`] would find it. This costs no read of the bytes.
    fn holds(&self, digest: Digest) -> bool;

    /// The bytes that have this digest.
    fn get(&self, digest: Digest) -> Option<Blob>;

    /// Keeps bytes that are an honest member's input.
    fn keep(&self, blob: &Blob);

    /// The block that has this digest.
    fn block(&self, digest: Digest) -> Option<Block> {
        None
    }

    /// Keeps a block that a leader has proposed, or that is decided.
    fn keep_block(&self, block: &Block) {}

    /// The signed batches that fit this height, the most deserving first.
    fn batches(&self) -> Vec<Batch> {
        Vec::new()
    }

    /// A verified motion that fits this height. It goes before any batch.
    fn motion(&self) -> Option<Motion> {
        None
    }
}

/// Bytes that are kept in memory.
#[derive(Clone, Debug, Default)]
pub struct MemoryBlobs {
    blobs: RefCell<Vec<Blob>>,
    blocks: RefCell<Vec<Block>>,
    /// What [`Blobs::batches`] gives.
    pub batches: Vec<Batch>,
}

impl Blobs for MemoryBlobs {
    fn holds(&self, digest: Digest) -> bool {
        self.get(digest).is_some() || self.block(digest).is_some()
    }

    fn get(&self, digest: Digest) -> Option<Blob> {
        self.blobs.borrow().iter().find(|blob| blob.digest == digest).cloned()
    }

    fn keep(&self, blob: &Blob) {
        if !self.holds(blob.digest) {
            self.blobs.borrow_mut().push(blob.clone());
        }
    }

    fn block(&self, digest: Digest) -> Option<Block> {
        self.blocks.borrow().iter().find(|block| block.digest() == digest).cloned()
    }

    fn keep_block(&self, block: &Block) {
        if !self.holds(block.digest()) {
            self.blocks.borrow_mut().push(block.clone());
        }
    }

    fn batches(&self) -> Vec<Batch> {
        self.batches.clone()
    }
}
