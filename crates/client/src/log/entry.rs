//! An entry with all that it takes to check it, and the check.

use std::sync::Arc;

use bytes::Bytes;
use quorate_proto::v1;
use quorate_protocol::{
    Certificate, Cluster, ClusterId, Digest, Instance, MemberId, Session, ValueId,
    log::{CertifiedHeader, Header, merkle},
};

use crate::{CertificateError, HistoryError, Verifier, certificate::SpeltOut};

/// An entry of the log, and its proof. There is no way to get one that is not verified.
///
/// It serializes to the JSON that [`Verifier::verify_entry_json`] reads.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub(super) wire: v1::Entry,
    pub(super) block: Arc<ProvenBlock>,
}

/// A header whose certificate holds.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct ProvenBlock {
    pub(super) cluster: ClusterId,
    epoch: u32,
    pub(super) header: Header,
    pub(super) certificate: v1::Certificate,
    commit: Certificate,
}

/// Why an entry is not proved.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EntryError {
    /// It cannot be read.
    #[error("not an entry: {0}")]
    Malformed(String),
    /// Written by a later release.
    #[error("entry version {0} is unknown to this release, which reads version 2")]
    Version(u32),
    /// It names another cluster.
    #[error("the entry is of cluster {0:.16}, and the manifest of cluster {1:.16}")]
    OtherCluster(String, String),
    /// The verifier has no manifest for its epoch.
    #[error(transparent)]
    History(#[from] HistoryError),
    /// The quorum of another epoch decides the block at its height.
    #[error("block {height} does not belong to epoch {epoch}")]
    OtherEpoch {
        /// The block's height.
        height: u64,
        /// The epoch that it names.
        epoch: u32,
    },
    /// No block of this cluster is decided that way.
    #[error("this cluster's protocol does not decide a block on the certificate's basis")]
    Basis,
    /// The signed bytes say something else.
    #[error("the certificate's message is not the statement of this header in this cluster")]
    Message,
    /// The key is not the cluster's or, with own keys, the bitmap of signers does not fit.
    #[error("the certificate's public key is not the manifest's for enough of the quorum")]
    Key,
    /// The signature is wrong.
    #[error("the certificate's signature does not verify")]
    Signature,
    /// The block is certified, but the path does not lead from the entry to its root.
    #[error("the block does not have these bytes from this member at this index")]
    Path,
}

impl Entry {
    /// Its place in the log, from 0.
    pub fn index(&self) -> u64 {
        self.wire.index
    }

    /// Who appended it.
    pub fn member(&self) -> MemberId {
        self.wire.member
    }

    /// Exactly what was appended.
    pub fn data(&self) -> &Bytes {
        &self.wire.data
    }

    /// The epoch whose quorum certified its block.
    pub fn epoch(&self) -> u32 {
        self.block.epoch
    }

    /// The header of its block.
    pub fn header(&self) -> &Header {
        &self.block.header
    }

    /// The same, with its certificate.
    pub fn certified_header(&self) -> CertifiedHeader {
        CertifiedHeader { header: self.block.header, certificate: self.block.commit.clone() }
    }

    pub(super) fn path(&self) -> &[[u8; 32]] {
        self.wire.path.as_chunks().0
    }
}

impl Verifier {
    /// Checks the entries of one response from the wire. Each is proved to be at its own index;
    /// whether they are those that were asked for is for the caller to see.
    pub fn verify_entries(&self, response: v1::ReadResponse) -> Result<Vec<Entry>, EntryError> {
        let certificate = response.certificate.unwrap_or_default();
        let block = self.prove_block(response.epoch, &response.header, certificate)?;
        response.entries.into_iter().map(|entry| block.prove(entry)).collect()
    }

    pub(super) fn prove_block(
        &self,
        epoch: u32,
        header: &[u8],
        given: v1::Certificate,
    ) -> Result<Arc<ProvenBlock>, EntryError> {
        let header = Header::decode(header).ok_or_else(|| malformed("its header is invalid"))?;
        let (cluster, height) = (self.cluster_of(epoch)?, header.height);
        if self.cluster().of_height(height).epoch() != epoch {
            return Err(EntryError::OtherEpoch { height, epoch });
        }
        let is_same = |known: &Arc<ProvenBlock>| {
            known.epoch == epoch && known.header == header && known.certificate == given
        };
        if let Some(known) = self.last_block.lock().clone().filter(is_same) {
            return Ok(known);
        }
        let session = Session::new(Arc::clone(&cluster), Instance::block(height));
        let (session, value) =
            (session.or(Err(EntryError::Basis))?, ValueId::Bytes(header.digest()));
        let rebuilt =
            SpeltOut::from_proto(&session, value, &given).map_err(|error| match error {
                CertificateError::Malformed(reason) => EntryError::Malformed(reason),
                CertificateError::Message => EntryError::Message,
                CertificateError::Key => EntryError::Key,
                _ => EntryError::Basis,
            })?;
        self.notary(&cluster).holds(&rebuilt.claim).then_some(()).ok_or(EntryError::Signature)?;
        // The rebuilt copy is equal, and does not pin the buffer that the other was read into.
        let (cluster, certificate) = (cluster.id(), rebuilt.to_proto());
        let block = Arc::new(ProvenBlock {
            cluster,
            epoch,
            header,
            certificate,
            commit: rebuilt.certificate,
        });
        *self.last_block.lock() = Some(Arc::clone(&block));
        Ok(block)
    }
}

impl ProvenBlock {
    pub(super) fn prove(self: &Arc<Self>, wire: v1::Entry) -> Result<Entry, EntryError> {
        let Header { first_index, count, root, .. } = self.header;
        let (path, []) = wire.path.as_chunks() else {
            return Err(malformed("its path is not made of hashes of 32 bytes"));
        };
        let path: Vec<_> = path.iter().copied().map(Digest).collect();
        let position = wire.index.checked_sub(first_index).and_then(|it| it.try_into().ok());
        let leaf = merkle::leaf(wire.member, &wire.data);
        if position.and_then(|it| merkle::root_from(leaf, it, count, &path)) != Some(root) {
            return Err(EntryError::Path);
        }
        Ok(Entry { wire, block: Arc::clone(self) })
    }
}

pub(super) fn malformed(reason: impl ToString) -> EntryError {
    EntryError::Malformed(reason.to_string())
}

/// A block's certificate as the protos carry it. `None` if the epoch of `cluster` that has its
/// height could not have made it.
pub fn block_certificate_to_proto(
    cluster: &Arc<Cluster>,
    CertifiedHeader { header, certificate }: &CertifiedHeader,
) -> Option<v1::Certificate> {
    let cluster = Arc::clone(cluster.of_height(header.height));
    let session = Session::new(cluster, Instance::block(header.height)).ok()?;
    Some(SpeltOut::new(&session, certificate.clone()).ok()?.to_proto())
}
