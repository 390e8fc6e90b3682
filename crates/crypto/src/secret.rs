//! One member's secrets, and their key file.
//!
//! After the header come the member, the digest of the deal's directory, the member's key, the
//! number of shares, each group's id and share, and the SHA-256 of all that. Numbers are big-endian.

use std::fmt;

use zeroize::Zeroizing;

use crate::curve::Secret;
use crate::encoded::Digest;
use crate::format::{Format, SchemeName};
use crate::oracle::Oracle;
use crate::{CryptoError, GroupId, MemberId};

const FORMAT: Format = Format { name: "secret key file", magic: *b"QSEC" };
const BYTES_WITHOUT_SHARES: usize = Format::HEADER_BYTES + 4 + 32 + 32 + 4 + 32;
const SHARE_BYTES: usize = 4 + 32;
/// A member's own voting key is kept as its one share, under this id.
pub(crate) const EVERY_GROUP: GroupId = GroupId(u32::MAX);

/// A member's own key and its shares of group keys, or its voting key. Zeroed on drop, and never printed.
#[derive(Clone)]
pub struct SecretKeys {
    pub(crate) member: MemberId,
    pub(crate) material: Material,
}

#[derive(Clone)]
pub(crate) enum Material {
    Bls(Box<BlsSecrets>),
    Ideal { oracle: Oracle, holds_shares: bool },
}

#[derive(Clone)]
pub(crate) struct BlsSecrets {
    pub deal: Digest,
    pub key: Secret,
    /// In order of group.
    pub shares: Vec<(GroupId, Secret)>,
}

impl BlsSecrets {
    pub fn share(&self, group: GroupId) -> Option<&Secret> {
        let find = |group| self.shares.binary_search_by_key(&group, |(id, _)| *id).ok();
        Some(&self.shares[find(group).or_else(|| find(EVERY_GROUP))?].1)
    }
}

impl SecretKeys {
    pub(crate) fn bls(member: MemberId, secrets: BlsSecrets) -> Self {
        Self { member, material: Material::Bls(Box::new(secrets)) }
    }

    /// Whose secrets these are.
    pub fn member(&self) -> MemberId {
        self.member
    }

    /// The member's own key alone, for a role that casts no votes.
    pub fn without_shares(&self) -> Self {
        let mut copy = self.clone();
        match &mut copy.material {
            Material::Bls(secrets) => secrets.shares = Vec::new(),
            Material::Ideal { holds_shares, .. } => *holds_shares = false,
        }
        copy
    }

    /// The versioned key file. Ideal keys write only its header, which cannot be read back.
    pub fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        let Material::Bls(secrets) = &self.material else {
            return Zeroizing::new(FORMAT.header(SchemeName::Ideal).to_vec());
        };
        // Growing would leave copies behind in freed memory.
        let length = BYTES_WITHOUT_SHARES + SHARE_BYTES * secrets.shares.len();
        let mut bytes = Zeroizing::new(Vec::with_capacity(length));
        bytes.extend(FORMAT.header(SchemeName::Bls));
        bytes.extend(self.member.to_be_bytes());
        bytes.extend(secrets.deal.0);
        bytes.extend(secrets.key.to_bytes().iter());
        bytes.extend((secrets.shares.len() as u32).to_be_bytes());
        for (group, share) in &secrets.shares {
            bytes.extend(group.0.to_be_bytes());
            bytes.extend(share.to_bytes().iter());
        }
        let checksum = Digest::of(&bytes);
        bytes.extend(checksum.0);
        bytes
    }

    /// Reads a key file, and refuses one with any damage.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, CryptoError> {
        let (SchemeName::Bls, mut reader) = FORMAT.open(bytes)? else {
            return Err(CryptoError::IdealKeys);
        };
        let secret = |bytes| Secret::from_bytes(bytes).ok_or(FORMAT.malformed());
        let member = reader.u32()?;
        let deal = Digest(*reader.take()?);
        let key = secret(reader.take()?)?;
        let mut shares = Vec::new();
        for _ in 0..reader.u32()? {
            shares.push((GroupId(reader.u32()?), secret(reader.take()?)?));
        }
        let checksum = Digest::of(&bytes[..bytes.len() - reader.rest.len()]);
        if reader.rest != checksum.0 || !shares.is_sorted_by(|a, b| a.0 < b.0) {
            return Err(FORMAT.malformed());
        }
        Ok(Self::bls(member, BlsSecrets { deal, key, shares }))
    }
}

impl fmt::Debug for SecretKeys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecretKeys").field("member", &self.member).finish_non_exhaustive()
    }
}
