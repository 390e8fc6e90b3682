//! Why the members cannot change as asked.

use quorate_committees::ParamsError;
use quorate_crypto::{CryptoError, MemberId};

use crate::{Blob, ClusterId, ManifestError};

/// Why a change cannot be drafted, approved or followed. Members are named by id.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each message says what its fields mean")]
pub enum ChangeError {
    #[error(
        "this cluster's members are fixed: its keys were dealt, and only a new deal could leave a \
         member out or add one. Members can change in a cluster with own keys"
    )]
    DealtKeys,
    #[error(
        "this cluster's members are fixed: the log orders a change, and `async` has no log. Members \
         can change with own keys in `partial-sync`, or in `sync` with t < n/3"
    )]
    Asynchronous,
    #[error(
        "members cannot change under SyncBA: the log orders a change, and SyncBA has no log. They can \
         with own keys in `partial-sync`, or in `sync` with t < n/3 and without `--quorum all`"
    )]
    SyncBa,
    #[error(transparent)]
    Params(#[from] ParamsError),
    #[error(transparent)]
    Manifest(#[from] ManifestError),
    #[error(transparent)]
    Keys(#[from] CryptoError),
    #[error("member {0} is new, and the change has no key for it")]
    NoMemberKey(MemberId),
    #[error("member {0} would be in the quorum, and the change has no voting key for it")]
    NoVotingKey(MemberId),
    #[error("a change takes at most {max} bytes, and this one has {0}: make it in several steps", max = Blob::MAX_BYTES)]
    TooLarge(u64),
    #[error("not a change of members that this release reads, or a damaged one")]
    Malformed,
    #[error("the change is for cluster {theirs}, and this is {ours}")]
    OtherCluster { theirs: ClusterId, ours: ClusterId },
    #[error(
        "the change is stale: it was drafted for epoch {drafted}, and the cluster is in epoch {now}"
    )]
    Stale { drafted: u32, now: u32 },
    #[error("the change was drafted for epoch {drafted}, and only epoch {now} is known here")]
    Early { drafted: u32, now: u32 },
    #[error(
        "the change's manifest does not follow from its members and keys, or alters more than those: draft it again with this release"
    )]
    Inconsistent,
    #[error("member {0} is not in the quorum, or has no voting key here")]
    NoVoter(MemberId),
    #[error("the approval of member {0} is not for this change in this epoch")]
    BadApproval(MemberId),
    #[error(
        "a change takes the approvals of {needed} members of the quorum, and this one has {given}"
    )]
    TooFewApprovals { given: u32, needed: u32 },
    #[error("the hand-over is not certified by the quorum of epoch {0}")]
    Uncertified(u32),
}
