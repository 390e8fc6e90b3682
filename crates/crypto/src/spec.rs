//! Which keys exist.

use std::collections::BTreeSet;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{CryptoError, GroupId, MemberId};

/// A key that is shared among some members.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GroupSpec {
    /// The key's name.
    pub id: GroupId,
    /// Who holds a share.
    pub members: Range<MemberId>,
    /// How many shares make a signature.
    pub threshold: u32,
}

/// All the keys of a cluster.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeySpec {
    /// How many members there are. Each gets an independent key with a proof of possession.
    pub members: u32,
    /// The members `0..quorum` form the quorum.
    pub quorum: u32,
    /// The threshold keys, in any order.
    pub groups: Vec<GroupSpec>,
    /// Whether the groups sign with their members' own voting keys, rather than with dealt shares.
    pub own: bool,
}

impl KeySpec {
    /// The same keys with the groups in order of id, if such keys can exist.
    pub(crate) fn checked(&self) -> Result<Self, CryptoError> {
        let Self { members, quorum, groups, own } = self;
        let refuse = |why| Err(CryptoError::Spec(why));
        if !(1..=*members).contains(quorum) {
            return refuse(format!("a quorum of {quorum} among {members} members"));
        }
        let mut seen = BTreeSet::new();
        for GroupSpec { id: GroupId(id), members: holders, threshold } in groups {
            if !seen.insert(id) {
                return refuse(format!("group {id} is named twice"));
            }
            if holders.end > *(if *own { quorum } else { members }) {
                return refuse(format!("group {id} is {holders:?}, among {members} members"));
            }
            if !(1..=holders.len()).contains(&(*threshold as usize)) {
                return refuse(format!("group {id} needs {threshold} of {} shares", holders.len()));
            }
        }
        let mut sorted = self.clone();
        sorted.groups.sort_unstable_by_key(|group| group.id);
        Ok(sorted)
    }
}
