//! The proof of how an epoch ended.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Change, ChangeError, Motion};
use crate::{Blob, Cluster, Digest, log::CertifiedBlock};

/// A change, and the last block of the epoch that it ends. Unverified: [`Cluster::follow`] checks it
/// with no more than that epoch's manifest. The order of fields is the format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Handover {
    /// The bytes of the [`Change`].
    pub change: Blob,
    /// The block whose motion closes the epoch in that change.
    pub last: CertifiedBlock,
}

impl Handover {
    /// The hash of all the names that were decided until then, if its block closes in its change.
    pub fn decided(&self) -> Option<Digest> {
        match self.last.block.motion()? {
            Motion::Close { change, decided, .. } if *change == self.change.digest() => {
                Some(*decided)
            }
            _ => None,
        }
    }

    /// The change, if `cluster`'s present epoch has ended in it.
    pub(crate) fn verify(&self, cluster: &Arc<Cluster>) -> Result<Change, ChangeError> {
        cluster.manifest().check_changeable()?;
        let last = self.last.certified_header();
        let is_certified = self.decided().is_some()
            && last.header.height >= cluster.first_height()
            && last.verify(cluster, &cluster.notary()).is_some();
        is_certified.then_some(()).ok_or(ChangeError::Uncertified(cluster.epoch()))?;
        let change = Change::decode(self.change.clone())?;
        change.check_follows(cluster).map(|()| change)
    }
}
