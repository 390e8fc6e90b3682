//! Which keys exist, and their names.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::CryptoError;

/// A member's index, counted from 0.
pub type MemberId = u32;

/// The name of a threshold key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct GroupId(pub u32);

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
}

impl KeySpec {
    /// The same keys with the groups in order of id, if such keys can exist.
    pub(crate) fn checked(&self) -> Result<Self, CryptoError> {
        let Self { members, quorum, groups } = self;
        let refuse = |why| Err(CryptoError::Spec(why));
        if !(1..=*members).contains(quorum) {
            return refuse(format!("a quorum of {quorum} among {members} members"));
        }
        let mut seen = BTreeSet::new();
        for GroupSpec { id: GroupId(id), members: holders, threshold } in groups {
            if !seen.insert(id) {
                return refuse(format!("group {id} is named twice"));
            }
            if holders.end > *members {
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

/// The name of a public key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Key {
    /// A group's key, which verifies combined signatures.
    Group(GroupId),
    /// One member's share of a group's key.
    Share(GroupId, MemberId),
    /// A member's own key.
    Member(MemberId),
    /// The sum of the quorum members' own keys.
    Quorum,
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Group(GroupId(group)) => write!(f, "the key of group {group}"),
            Self::Share(GroupId(group), member) => {
                write!(f, "member {member}'s share of group {group}")
            }
            Self::Member(member) => write!(f, "the key of member {member}"),
            Self::Quorum => f.write_str("the quorum's key"),
        }
    }
}
