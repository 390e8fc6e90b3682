//! The few public keys that verify certificates.

use serde::{Deserialize, Serialize};

use crate::encoded::Digest;
use crate::format::SchemeName;
use crate::oracle::Oracle;
use crate::{CryptoError, GroupId, GroupSpec, Key, KeySpec, ProvenKey, PublicKey};

/// One key for each group, the quorum's key, and the SHA-256 of the [directory] with all the rest. With
/// own keys the groups have none, and it holds the quorum's voting keys.
///
/// Decoding refuses impossible groups. An ideal summary serializes without its secret, so a
/// decoded one equals the original but verifies nothing.
///
/// [directory]: crate::KeyDirectory
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "Published", into = "Published")]
pub struct KeySummary {
    pub(crate) published: Published,
    pub(crate) oracle: Option<Oracle>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Published {
    pub scheme: SchemeName,
    pub members: u32,
    pub quorum: u32,
    pub quorum_key: Option<PublicKey>,
    /// In order of id.
    pub groups: Vec<Group>,
    pub directory_sha256: Digest,
    /// With own keys, each quorum member's voting key; ideal ones list none. Dealt keys leave the
    /// field out, so that their clusters' ids stay as they are.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub voters: Option<Vec<ProvenKey>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Group {
    pub spec: GroupSpec,
    pub key: Option<PublicKey>,
}

impl KeySummary {
    /// The bytes of a group's or the quorum's key. `None` for other keys, for ideal ones, and for a
    /// group that signs with own keys.
    pub fn public_key(&self, key: Key) -> Option<PublicKey> {
        match key {
            Key::Group(id) => self.published.groups[self.position(id)?].key,
            Key::Quorum => self.published.quorum_key,
            Key::Share(..) | Key::Member(_) => None,
        }
    }

    /// Whether these are the simulator's keys.
    pub fn is_ideal(&self) -> bool {
        self.published.scheme == SchemeName::Ideal
    }

    /// Whether members made their own keys.
    pub fn is_own(&self) -> bool {
        self.published.voters.is_some()
    }

    /// With own keys, the quorum's voting keys in order of id.
    pub fn voters(&self) -> &[ProvenKey] {
        self.published.voters.as_deref().unwrap_or_default()
    }

    /// How many members have a key.
    pub fn members(&self) -> u32 {
        self.published.members
    }

    /// How many members form the quorum.
    pub fn quorum(&self) -> u32 {
        self.published.quorum
    }

    /// Who shares a group's key, and how many of them it takes.
    pub fn group(&self, id: GroupId) -> Option<&GroupSpec> {
        Some(&self.published.groups[self.position(id)?].spec)
    }

    /// What was dealt, with the groups in order of id.
    pub fn spec(&self) -> KeySpec {
        let groups = self.published.groups.iter().map(|group| group.spec.clone()).collect();
        KeySpec { members: self.members(), quorum: self.quorum(), groups, own: self.is_own() }
    }

    /// Whether these are the keys that `spec` asks for, whatever the order of its groups.
    pub fn matches(&self, spec: &KeySpec) -> bool {
        spec.checked().is_ok_and(|spec| spec == self.spec())
    }

    /// Tells this deal from every other.
    pub(crate) fn deal(&self) -> Digest {
        let Published { directory_sha256: directory, quorum_key, .. } = &self.published;
        match quorum_key.filter(|_| self.is_own()) {
            Some(quorum) => Digest::of(&[&directory.0[..], &quorum.0].concat()),
            None => *directory,
        }
    }

    pub(crate) fn position(&self, id: GroupId) -> Option<usize> {
        self.published.groups.binary_search_by_key(&id, |group| group.spec.id).ok()
    }
}

impl PartialEq for KeySummary {
    fn eq(&self, other: &Self) -> bool {
        self.published == other.published
    }
}

impl Eq for KeySummary {}

impl From<KeySummary> for Published {
    fn from(summary: KeySummary) -> Self {
        summary.published
    }
}

impl TryFrom<Published> for KeySummary {
    type Error = CryptoError;

    fn try_from(published: Published) -> Result<Self, CryptoError> {
        let summary = Self { published, oracle: None };
        let spec = summary.spec();
        if spec.checked()? != spec {
            return Err(CryptoError::Spec("the groups are not in order of id".into()));
        }
        let Published { quorum_key, groups, .. } = &summary.published;
        let (is_real, is_own) = (!summary.is_ideal(), summary.is_own());
        if quorum_key.is_some() != is_real
            || groups.iter().any(|group| group.key.is_some() != (is_real && !is_own))
            || summary.voters().len() != if is_real && is_own { spec.quorum as usize } else { 0 }
        {
            return Err(CryptoError::Spec("the keys do not suit the scheme".into()));
        }
        Ok(summary)
    }
}
