//! The keyed function behind ideal signatures.

use std::fmt;
use std::hash::Hasher;

use siphasher::sip128::{Hasher128, SipHasher13};
use zeroize::ZeroizeOnDrop;

use crate::{GroupId, Key, MemberId, Payload, Signature};

/// The secret of one ideal deal.
#[derive(Clone, PartialEq, Eq, ZeroizeOnDrop)]
pub(crate) struct Oracle {
    pub secret: [u8; 16],
    /// Whether a member has one key for all its groups.
    pub is_own: bool,
}

impl Oracle {
    /// The function, fed with the payload and waiting for a key's name.
    pub fn on(&self, payload: &Payload) -> Tags {
        let mut hasher = SipHasher13::new_with_key(&self.secret);
        hasher.write(payload.as_bytes());
        Tags { hasher, is_own: self.is_own }
    }
}

impl fmt::Debug for Oracle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Oracle(..)")
    }
}

/// Every key's signature on one payload.
pub(crate) struct Tags {
    hasher: SipHasher13,
    is_own: bool,
}

impl Tags {
    pub fn of(&self, key: Key) -> u128 {
        let (kind, GroupId(group), member) = match key {
            Key::Group(group) => (0, group, 0),
            Key::Share(_, member) if self.is_own => (1, GroupId(0), member),
            Key::Share(group, member) => (1, group, member),
            Key::Member(member) => (2, GroupId(0), member),
            Key::Quorum => (3, GroupId(0), 0),
        };
        let mut hasher = self.hasher;
        hasher.write([kind, group, member].map(u32::to_le_bytes).as_flattened());
        hasher.finish128().as_u128()
    }

    pub fn sum(&self, members: impl Iterator<Item = MemberId>) -> u128 {
        members.fold(0, |sum, member| sum.wrapping_add(self.of(Key::Member(member))))
    }

    pub fn sum_of_voters(&self, members: impl Iterator<Item = MemberId>) -> u128 {
        members.fold(0, |sum, member| sum.wrapping_add(self.of(Key::Share(GroupId(0), member))))
    }
}

pub(crate) fn encode(tag: u128) -> Signature {
    let mut bytes = [0; 48];
    bytes[..16].copy_from_slice(&tag.to_le_bytes());
    Signature(bytes)
}
