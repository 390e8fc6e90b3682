//! What a block's certificate signs the hash of.

use std::sync::Arc;

use quorate_crypto::{MemberId, Notary};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use sha2::{Digest as _, Sha256};

use super::reader::{self, Reader};
use crate::{Certificate, Cluster, Digest, Instance, Session, ValueId, Verified};

const VERSION: u8 = 1;

/// The first bytes of a block: a version, and then these fields in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// How many blocks come before it.
    pub height: u64,
    /// The digest of the block before it; zeros for the first.
    pub parent: Digest,
    /// The rank of the leader that made it.
    pub proposer: MemberId,
    /// How many entries come before it.
    pub first_index: u64,
    /// How many entries it holds.
    pub count: u32,
    /// The root of the [tree](super::merkle) over those entries.
    pub root: Digest,
    /// The hash of all else in it: each batch's digest and signature, or its motion.
    pub batches: Digest,
}

impl Header {
    /// The length of [`Self::encode`].
    pub const BYTES: usize = 121;

    /// The exact bytes that are hashed.
    pub fn encode(&self) -> Vec<u8> {
        let fields: [&[u8]; 8] = [
            &[VERSION],
            &self.height.to_be_bytes(),
            &self.parent.0,
            &self.proposer.to_be_bytes(),
            &self.first_index.to_be_bytes(),
            &self.count.to_be_bytes(),
            &self.root.0,
            &self.batches.0,
        ];
        fields.concat()
    }

    /// Reads what `encode` wrote.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader(bytes);
        (bytes.len() == Self::BYTES && reader.array()? == [VERSION]).then_some(())?;
        let header = Self {
            height: reader.u64()?,
            parent: Digest(reader.array()?),
            proposer: reader.u32()?,
            first_index: reader.u64()?,
            count: reader.u32()?,
            root: Digest(reader.array()?),
            batches: Digest(reader.array()?),
        };
        // So that no sum of these can overflow.
        (header.height.max(header.first_index) < 1 << 63).then_some(header)
    }

    /// The block's digest, which is its instance's value.
    pub fn digest(&self) -> Digest {
        Digest(Sha256::digest(self.encode()).into())
    }

    /// How many entries the log has with this block.
    pub fn end_index(&self) -> u64 {
        self.first_index + u64::from(self.count)
    }
}

impl Serialize for Header {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.encode())
    }
}

impl<'de> Deserialize<'de> for Header {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        reader::deserialize(deserializer, Self::decode)
    }
}

/// A header, and the claim that its block is decided. The order of fields is the stored format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CertifiedHeader {
    /// The header.
    pub header: Header,
    /// The certificate of the instance at its height.
    pub certificate: Certificate,
}

impl CertifiedHeader {
    /// Checks that the certificate is for this header at its height, by the epoch of `cluster` that
    /// has that height.
    pub fn verify(&self, cluster: &Arc<Cluster>, notary: &Notary) -> Option<Verified<Certificate>> {
        (self.certificate.value == ValueId::Bytes(self.header.digest())).then_some(())?;
        let epoch = cluster.of_height(self.header.height);
        let session = Session::new(Arc::clone(epoch), Instance::block(self.header.height)).ok()?;
        epoch.with_notary(notary, |notary| self.certificate.verify(&session, notary))
    }
}
