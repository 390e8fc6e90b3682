//! The public keys of single members: the part of a deal that grows with n.
//!
//! After the header come the number of members and of shares (big-endian, four bytes each), each
//! member's key and proof of possession, and each group's share keys in order of group and member.
//! Keys are stored uncompressed, which spares a square root in every use, so they are read in
//! place and never cached. An ideal directory holds only a fingerprint of its deal.

use std::fmt;
use std::sync::Arc;

use crate::curve::StoredKey;
use crate::encoded::Digest;
use crate::format::{Format, SchemeName};
use crate::{CryptoError, KeySummary, MemberId, Signature};

const FORMAT: Format = Format { name: "key directory", magic: *b"QKDR" };
const BODY_START: usize = Format::HEADER_BYTES + 8;
const KEY_BYTES: usize = size_of::<StoredKey>();
const MEMBER_BYTES: usize = KEY_BYTES + size_of::<Signature>();

/// Every member's key, proof of possession and share keys. Cheap to clone.
#[derive(Clone, PartialEq, Eq)]
pub struct KeyDirectory {
    scheme: SchemeName,
    members: usize,
    shares: usize,
    bytes: Arc<[u8]>,
}

impl KeyDirectory {
    pub(crate) fn bls(members: &[(StoredKey, Signature)], shares: &[StoredKey]) -> Self {
        let members_bytes = members.iter().flat_map(|(key, proof)| [&key[..], &proof.0[..]]);
        let body: Vec<_> = members_bytes.chain([shares.as_flattened()]).collect();
        Self::assemble(SchemeName::Bls, members.len(), shares.len(), &body.concat())
    }

    pub(crate) fn ideal(fingerprint: Digest) -> Self {
        Self::assemble(SchemeName::Ideal, 0, 0, &fingerprint.0)
    }

    fn assemble(scheme: SchemeName, members: usize, shares: usize, body: &[u8]) -> Self {
        let counts = [members, shares].map(|count| (count as u32).to_be_bytes());
        let bytes = [&FORMAT.header(scheme), counts.as_flattened(), body].concat().into();
        Self { scheme, members, shares, bytes }
    }

    /// The versioned bytes whose SHA-256 the summary holds.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.bytes.to_vec()
    }

    /// Checks the version and the length. Points are checked when they are used.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, CryptoError> {
        let (scheme, mut reader) = FORMAT.open(bytes)?;
        let (members, shares) = (reader.u32()?, reader.u32()?);
        let expected = match scheme {
            SchemeName::Bls => {
                u64::from(members) * MEMBER_BYTES as u64 + u64::from(shares) * KEY_BYTES as u64
            }
            SchemeName::Ideal => size_of::<Digest>() as u64,
        };
        if reader.rest.len() as u64 != expected {
            return Err(FORMAT.malformed());
        }
        Ok(Self { scheme, members: members as usize, shares: shares as usize, bytes: bytes.into() })
    }

    pub(crate) fn digest(&self) -> Digest {
        Digest::of(&self.bytes)
    }

    /// Whether `summary` names this directory, and expects as many keys as it holds.
    pub(crate) fn belongs_to(&self, summary: &KeySummary) -> bool {
        let published = &summary.published;
        let dealt = published.groups.iter().filter(|_| !summary.is_own());
        let shares = dealt.map(|group| group.spec.members.len()).sum();
        let counts = (published.members as usize, shares);
        self.scheme == published.scheme
            && (summary.is_ideal() || (self.members, self.shares) == counts)
            && self.digest() == published.directory_sha256
    }

    pub(crate) fn member_key(&self, member: MemberId) -> Option<&StoredKey> {
        self.member_entry(member)?.first_chunk()
    }

    pub(crate) fn possession(&self, member: MemberId) -> Option<Signature> {
        self.member_entry(member)?.last_chunk().copied().map(Signature)
    }

    /// The share key at `index`, counting through all the groups.
    pub(crate) fn share_key(&self, index: usize) -> Option<&StoredKey> {
        self.bytes.get(self.shares_start()..)?.as_chunks().0.get(index)
    }

    fn member_entry(&self, member: MemberId) -> Option<&[u8; MEMBER_BYTES]> {
        self.bytes.get(BODY_START..self.shares_start())?.as_chunks().0.get(member as usize)
    }

    fn shares_start(&self) -> usize {
        BODY_START + self.members * MEMBER_BYTES
    }
}

impl fmt::Debug for KeyDirectory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { scheme, members, shares, .. } = self;
        write!(f, "KeyDirectory({scheme:?}, {members} member keys, {shares} share keys)")
    }
}
