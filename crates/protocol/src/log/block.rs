//! A header, and then each batch after its length (4 bytes); or a length of 0, and a motion.

use std::{fmt, sync::Arc};

use quorate_crypto::MemberId;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use sha2::{Digest as _, Sha256};

use super::{
    Batch, CertifiedHeader, Header, Summary, Tip,
    merkle::{self, Tree},
    reader::{self, Reader, put_counted},
};
use crate::{Certificate, Digest, Motion};

const LENGTH_BYTES: usize = 4;
/// No batch is empty.
const MOTION_FOLLOWS: [u8; LENGTH_BYTES] = [0; LENGTH_BYTES];

/// A block whose header is true to its contents. Whether it may follow another is for a [`Tip`] to
/// say. Cheap to clone.
#[derive(Clone)]
pub struct Block(Arc<Parts>);

struct Parts {
    header: Header,
    digest: Digest,
    batches: Vec<Summary>,
    motion: Option<Motion>,
    bytes: Vec<u8>,
}

impl Block {
    /// The largest block: 4 MiB.
    pub const MAX_BYTES: usize = 4 << 20;
    /// The most batches in a block. Each costs every voter a pairing.
    pub const MAX_BATCHES: usize = 128;
    /// The most entries in a block.
    pub const MAX_ENTRIES: u32 = 1 << 16;

    /// The block after `tip` that has each of `batches`, in order, for which there is still room.
    pub fn new(tip: &Tip, proposer: MemberId, batches: impl IntoIterator<Item = Batch>) -> Self {
        let (mut chosen, mut size, mut count) = (Vec::new(), Header::BYTES, 0);
        for batch in batches {
            let with_it =
                (size + LENGTH_BYTES + batch.as_bytes().len(), count + batch.summary().count());
            if chosen.len() < Self::MAX_BATCHES
                && with_it.0 <= Self::MAX_BYTES
                && with_it.1 <= Self::MAX_ENTRIES
            {
                (size, count) = with_it;
                chosen.push(batch);
            }
        }
        let batches: Vec<_> = chosen.iter().map(|batch| batch.summary().clone()).collect();
        let leaves = chosen.iter().flat_map(Batch::leaves).copied().collect();
        let header = header_after(tip, proposer, leaves, hash_of(&batches));
        let mut bytes = header.encode();
        bytes.reserve_exact(size - Header::BYTES);
        chosen.iter().for_each(|batch| put_counted(&mut bytes, batch.as_bytes()));
        Self(Arc::new(Parts { header, digest: header.digest(), batches, motion: None, bytes }))
    }

    /// The block after `tip` that has `motion`, and no entry.
    pub fn with_motion(tip: &Tip, proposer: MemberId, motion: Motion) -> Self {
        let body = postcard::to_stdvec(&motion).unwrap_or_default();
        let header = header_after(tip, proposer, Vec::new(), hash_of_motion(&body));
        let bytes = [&header.encode()[..], &MOTION_FOLLOWS, &body].concat();
        let (digest, batches) = (header.digest(), Vec::new());
        Self(Arc::new(Parts { header, digest, batches, motion: Some(motion), bytes }))
    }

    /// Reads what [`Self::as_bytes`] gave, and hashes all of it.
    pub fn decode(bytes: impl AsRef<[u8]> + Into<Vec<u8>>) -> Option<Self> {
        let whole = Some(bytes.as_ref()).filter(|whole| whole.len() <= Self::MAX_BYTES)?;
        let (header, body) = whole.split_at_checked(Header::BYTES)?;
        let header = Header::decode(header).filter(|it| it.count <= Self::MAX_ENTRIES)?;
        let moved = body.strip_prefix(&MOTION_FOLLOWS);
        let motion = match moved.map(postcard::take_from_bytes) {
            Some(Ok((motion, []))) => Some(motion),
            Some(_) => return None,
            None => None,
        };
        let (mut reader, mut batches) =
            (Reader(if moved.is_some() { &[] } else { body }), Vec::new());
        let mut leaves = Vec::with_capacity((header.count as usize).min(body.len()));
        while !reader.0.is_empty() {
            batches.push(Summary::read(reader.counted()?, &mut leaves)?);
            (batches.len() <= Self::MAX_BATCHES && leaves.len() <= header.count as usize)
                .then_some(())?;
        }
        let is_true = leaves.len() == header.count as usize
            && moved.map_or_else(|| hash_of(&batches), hash_of_motion) == header.batches
            && Tree::new(leaves).root() == header.root;
        let digest = header.digest();
        is_true
            .then(|| Self(Arc::new(Parts { header, digest, batches, motion, bytes: bytes.into() })))
    }

    /// The block as it is sent and stored.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0.bytes
    }

    /// The header.
    pub fn header(&self) -> &Header {
        &self.0.header
    }

    /// What votes for it sign: the hash of its header.
    pub fn digest(&self) -> Digest {
        self.0.digest
    }

    /// Its batches, without their entries.
    pub fn batches(&self) -> &[Summary] {
        &self.0.batches
    }

    /// Its step in a change of members, which a block has in place of batches.
    pub fn motion(&self) -> Option<&Motion> {
        self.0.motion.as_ref()
    }

    /// Its entries in order, each with the member that appended it.
    pub fn entries(&self) -> impl Iterator<Item = (MemberId, &[u8])> {
        let mut reader = Reader(&self.as_bytes()[Header::BYTES..]);
        self.batches().iter().flat_map(move |batch| {
            let entries = batch.entries(reader.counted().unwrap_or_default());
            entries.map(|entry| (batch.member, entry))
        })
    }

    /// The tree that proves its entries. This hashes them all again.
    pub fn tree(&self) -> Tree {
        Tree::new(self.entries().map(|(member, data)| merkle::leaf(member, data)).collect())
    }
}

fn header_after(tip: &Tip, proposer: MemberId, leaves: Vec<Digest>, batches: Digest) -> Header {
    let (height, parent, first_index) = (tip.height(), tip.digest(), tip.length());
    let (count, root) = (leaves.len() as u32, Tree::new(leaves).root());
    Header { height, parent, proposer, first_index, count, root, batches }
}

/// Batches could hash alike only by having seen a height that no log reaches.
fn hash_of_motion(body: &[u8]) -> Digest {
    Digest(Sha256::new_with_prefix("quorate motion").chain_update(body).finalize().into())
}

fn hash_of(batches: &[Summary]) -> Digest {
    let mut hasher = Sha256::new();
    for Summary { seen, digest, signature, .. } in batches {
        hasher.update([&seen.to_be_bytes()[..], &digest.0, &signature.0].concat());
    }
    Digest(hasher.finalize().into())
}

impl PartialEq for Block {
    fn eq(&self, other: &Self) -> bool {
        self.digest() == other.digest()
    }
}

impl Eq for Block {}

impl fmt::Debug for Block {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Header { height, count, .. } = self.header();
        write!(formatter, "Block(height {height}, {count} entries, {:?})", self.digest())
    }
}

impl Serialize for Block {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.as_bytes())
    }
}

impl<'de> Deserialize<'de> for Block {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        reader::deserialize(deserializer, |bytes| Self::decode(bytes))
    }
}

/// A block, and the claim that it is decided.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CertifiedBlock {
    /// The certificate of the instance at its height.
    pub certificate: Certificate,
    /// The block.
    pub block: Block,
}

impl CertifiedBlock {
    /// What is left of it without the block's body.
    pub fn certified_header(&self) -> CertifiedHeader {
        CertifiedHeader { header: *self.block.header(), certificate: self.certificate.clone() }
    }
}
