//! Changing the members. The paper's are fixed, so all of it is a departure.
//!
//! An *epoch* is the time of one manifest. A [`Change`] that 2t+1 of the quorum approve names the
//! next, and three kinds of [`Motion`] in the log lead there. In between, each member is [`Sealed`]
//! in its undecided names. The [`Handover`] proves to anyone how the epoch ended.

mod change;
mod error;
mod handover;
mod motion;
mod sealed;

use std::ops::Range;

pub use change::{Approval, Change, Draft};
pub use error::ChangeError;
pub use handover::Handover;
pub use motion::{Approved, Motion, Risk};
use quorate_committees::MAX_MEMBERS;
use quorate_crypto::MemberId;
pub use sealed::Exposure;
pub(crate) use sealed::Sealed;
use serde::{Deserialize, Serialize};

use crate::{ClusterId, ids};

/// What every manifest but a cluster's first has.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Epoch {
    /// How many manifests came before.
    pub number: u32,
    /// The digest of the first, which is the cluster id.
    pub cluster: ClusterId,
    /// The digest of the last.
    pub previous: ClusterId,
    /// The members' ids: ascending ranges that do not touch.
    pub members: Vec<Range<MemberId>>,
    /// The TLS certificates that no server admits.
    pub revoked: Vec<Revoked>,
}

/// The SHA-256 of a TLS certificate's signed part. Anyone could alter the signature beside it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Revoked(#[serde(with = "hex::serde")] pub [u8; 32]);

impl Epoch {
    pub(crate) fn check(&self, n: u32) -> Result<(), String> {
        let is_sound = ids::are_sound(&self.members)
            && self.members.iter().all(|range| range.end <= MAX_MEMBERS)
            && ids::count(&self.members) == n;
        match self.number {
            0 => Err("only the first manifest has number 0, and it has no epoch".into()),
            _ if !is_sound => {
                Err(format!("it needs {n} ids below {MAX_MEMBERS}, in ascending ranges"))
            }
            _ => Ok(()),
        }
    }
}
