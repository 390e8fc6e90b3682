//! The keys of the next roster, from those of this one.

use std::collections::HashMap;

use crate::bls::{assemble_entries, proven_points};
use crate::curve::{G2, StoredKey};
use crate::summary::{Group, Published};
use crate::{
    CryptoError, KeyDirectory, KeySpec, KeySummary, MemberId, ProvenKey, PublicKeys, Signature,
};

/// Where the key of a member of the next roster comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeySource {
    /// It has this rank now, and keeps its key.
    Kept(MemberId),
    /// It is new, or its key is.
    New(ProvenKey),
}

impl PublicKeys {
    /// What [`assemble`](crate::assemble) would make of the next roster's keys, in order of rank. It
    /// needs the directory. Ideal keys serve any roster, and ignore both lists.
    pub fn next_summary(
        &self,
        spec: &KeySpec,
        members: &[KeySource],
        voters: &[ProvenKey],
    ) -> Result<KeySummary, CryptoError> {
        if !self.summary().is_ideal() {
            return Ok(assemble_entries(spec, &self.entries(members)?, voters)?.0);
        }
        let KeySpec { members, quorum, groups, .. } = spec.checked()?;
        let groups = groups.into_iter().map(|spec| Group { spec, key: None }).collect();
        let KeySummary { published, oracle } = self.summary().clone();
        Ok(KeySummary { published: Published { members, quorum, groups, ..published }, oracle })
    }

    /// The keys that `summary` names, with a directory if these have one. `members` is called only then.
    pub fn next<E: From<CryptoError>>(
        &self,
        summary: KeySummary,
        members: impl FnOnce() -> Result<Vec<KeySource>, E>,
    ) -> Result<Self, E> {
        let directory = match self.directory() {
            Some(_) if !summary.is_ideal() => {
                Some(KeyDirectory::bls(&self.entries(&members()?)?, &[]))
            }
            same => same.cloned(),
        };
        let oracle = self.summary().oracle.clone().filter(|_| summary.is_ideal());
        let summary = KeySummary { oracle, ..summary };
        Ok(Self::proving(summary, directory, |voters| self.next_voters(voters))?)
    }

    /// A key that comes with the very proof that it has here needs no second check.
    fn next_voters(&self, voters: &[ProvenKey]) -> Result<Vec<G2>, CryptoError> {
        let bytes = |voter: &ProvenKey| (voter.key.0, voter.proof.0);
        let ranks: HashMap<_, _> = self.summary().voters().iter().map(bytes).zip(0..).collect();
        let kept = |voter: &ProvenKey| self.voter(*ranks.get(&bytes(voter))?);
        let new = (0..).zip(voters.iter().copied()).filter(|(_, voter)| kept(voter).is_none());
        let mut new = proven_by_rank(new)?.into_iter();
        Ok(voters.iter().filter_map(|voter| kept(voter).or_else(|| new.next())).collect())
    }

    fn entries(&self, members: &[KeySource]) -> Result<Vec<(StoredKey, Signature)>, CryptoError> {
        let new = (0..).zip(members).filter_map(|(rank, source)| match source {
            KeySource::New(key) => Some((rank, *key)),
            KeySource::Kept(_) => None,
        });
        let (mut points, directory) = (proven_by_rank(new)?.into_iter(), self.directory());
        let entries = members.iter().map(|source| match *source {
            KeySource::Kept(rank) => {
                Some((*directory?.member_key(rank)?, directory?.possession(rank)?))
            }
            KeySource::New(key) => Some((points.next()?.store(), key.proof)),
        });
        entries.collect::<Option<_>>().ok_or(CryptoError::ForeignDirectory)
    }
}

/// Some members' keys as points, or the rank of the first whose proof does not hold.
fn proven_by_rank(
    keys: impl Iterator<Item = (MemberId, ProvenKey)>,
) -> Result<Vec<G2>, CryptoError> {
    let (ranks, keys): (Vec<_>, Vec<_>) = keys.unzip();
    proven_points(&keys).map_err(|error| match error {
        CryptoError::Possession(index) => CryptoError::Possession(ranks[index as usize]),
        other => other,
    })
}
