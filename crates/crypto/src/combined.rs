//! The signature of a group, under either kind of keys.

use std::{fmt, sync::Arc};

use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{MemberId, Signature};

/// No compressed point starts with this byte. Where it stands, a signature and a bitmap follow;
/// elsewhere the signature stands alone, as release 0.1.0 has it.
const WITH_SIGNERS: u8 = 1;

/// Some members of the quorum, as a bitmap: member i is bit i mod 8 of byte i div 8, counted from
/// the lowest. The default has no bytes at all. Cheap to clone.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[allow(clippy::redundant_allocation, reason = "a thin pointer keeps every message small")]
pub struct Signers(Option<Arc<Box<[u8]>>>);

impl Signers {
    /// The bitmap of those of `members` who are in a quorum of `quorum`.
    pub fn of(members: impl IntoIterator<Item = MemberId>, quorum: u32) -> Self {
        let mut bytes = vec![0; quorum.div_ceil(8) as usize];
        for member in members.into_iter().filter(|member| *member < quorum) {
            bytes[member as usize / 8] |= 1 << (member % 8);
        }
        Self::from_bytes(&bytes)
    }

    /// Any bytes. Only a [`Notary`](crate::Notary) can tell whether they fit a group.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self((!bytes.is_empty()).then(|| Arc::new(bytes.into())))
    }

    /// The bitmap.
    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_ref().map_or(&[], |bytes| bytes)
    }

    /// Whether there is no bitmap.
    pub fn is_absent(&self) -> bool {
        self.0.is_none()
    }

    /// Whether `member` is among them.
    pub fn contains(&self, member: MemberId) -> bool {
        self.as_bytes().get(member as usize / 8).is_some_and(|byte| byte >> (member % 8) & 1 == 1)
    }

    /// The members, ascending.
    pub fn iter(&self) -> impl Iterator<Item = MemberId> + '_ {
        self.shared_with(self)
    }

    /// The members who are in `other` too, ascending.
    pub fn shared_with<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = MemberId> + 'a {
        let both = self.as_bytes().iter().zip(other.as_bytes()).map(|(ours, theirs)| ours & theirs);
        let bytes = (0..).step_by(8).zip(both).filter(|(_, byte)| *byte != 0);
        bytes.flat_map(|(first, byte)| {
            (0..8).filter(move |bit| byte >> bit & 1 == 1).map(move |bit| first + bit)
        })
    }

    /// How many they are.
    pub fn count(&self) -> u32 {
        self.as_bytes().iter().map(|byte| byte.count_ones()).sum()
    }
}

impl fmt::Debug for Signers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}

/// The claim that enough of a group have signed. Unverified.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Combined {
    /// With dealt keys, the group's threshold signature. With own keys, the sum of the signers'.
    pub signature: Signature,
    /// With own keys, who signed. Absent where the key alone says it.
    pub signers: Signers,
}

impl From<Signature> for Combined {
    fn from(signature: Signature) -> Self {
        Self { signature, signers: Signers::default() }
    }
}

impl From<&Signature> for Combined {
    fn from(signature: &Signature) -> Self {
        (*signature).into()
    }
}

impl From<&Self> for Combined {
    fn from(combined: &Self) -> Self {
        combined.clone()
    }
}

impl Combined {
    fn stands_alone(&self) -> bool {
        self.signers.is_absent() && self.signature.0[0] != WITH_SIGNERS
    }
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Readable {
    Alone(Signature),
    WithSigners(Signature, #[serde(with = "hex::serde")] Vec<u8>),
}

impl Serialize for Combined {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let (signature, signers) = (self.signature, self.signers.as_bytes());
        match to.is_human_readable() {
            true if signers.is_empty() => Readable::Alone(signature).serialize(to),
            true => Readable::WithSigners(signature, signers.into()).serialize(to),
            false if self.stands_alone() => signature.serialize(to),
            false => (WITH_SIGNERS, signature, signers).serialize(to),
        }
    }
}

impl<'de> Deserialize<'de> for Combined {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        if !from.is_human_readable() {
            return from.deserialize_tuple(size_of::<Signature>(), Binary);
        }
        Ok(match Readable::deserialize(from)? {
            Readable::Alone(signature) => signature.into(),
            Readable::WithSigners(signature, it) => {
                Self { signature, signers: Signers::from_bytes(&it) }
            }
        })
    }
}

struct Binary;

impl<'de> Visitor<'de> for Binary {
    type Value = Combined;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a signature, with its signers if it has any")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut seq: A) -> Result<Combined, A::Error> {
        let short = || Error::custom("it is cut short");
        let mut bytes = [seq.next_element()?.ok_or_else(short)?; 48];
        if bytes[0] != WITH_SIGNERS {
            for byte in &mut bytes[1..] {
                *byte = seq.next_element()?.ok_or_else(short)?;
            }
            return Ok(Signature(bytes).into());
        }
        let signature = seq.next_element()?.ok_or_else(short)?;
        let signers = Signers::from_bytes(seq.next_element()?.ok_or_else(short)?);
        let combined = Combined { signature, signers };
        if combined.stands_alone() { Err(Error::custom("it has no signers")) } else { Ok(combined) }
    }
}
