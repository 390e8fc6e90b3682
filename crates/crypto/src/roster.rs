//! Sets of members whose signatures are aggregated.

use std::fmt;
use std::sync::OnceLock;

use crate::cache::Signer;
use crate::curve::G2;
use crate::encoded::Digest;
use crate::{Key, MemberId, PublicKeys};

/// A committee's members. It remembers the sum of their keys, so keep it and share it.
#[derive(Clone)]
pub struct Roster {
    members: Vec<MemberId>,
    digest: OnceLock<Digest>,
    /// The sum of all the members' keys, and the deal that they came from.
    total: OnceLock<Box<(Digest, Option<G2>)>>,
}

impl Roster {
    /// Sorts the members and drops repeats.
    pub fn new(mut members: Vec<MemberId>) -> Self {
        members.sort_unstable();
        members.dedup();
        Self { members, digest: OnceLock::new(), total: OnceLock::new() }
    }

    /// The members, ascending.
    pub fn members(&self) -> &[MemberId] {
        &self.members
    }

    /// Whether `member` is on the roster.
    pub fn contains(&self, member: MemberId) -> bool {
        self.members.binary_search(&member).is_ok()
    }

    fn total(&self, keys: &PublicKeys) -> Option<G2> {
        let deal = keys.summary().deal();
        let sum = || keys.sum(self.members.iter().copied());
        let (cached_deal, total) = **self.total.get_or_init(|| Box::new((deal, sum())));
        if cached_deal == deal { total } else { sum() }
    }
}

impl PartialEq for Roster {
    fn eq(&self, other: &Self) -> bool {
        self.members == other.members
    }
}

impl Eq for Roster {}

impl fmt::Debug for Roster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Roster").field(&self.members).finish()
    }
}

/// A roster less some of its members, with at least one left.
#[derive(Clone, Copy)]
pub(crate) struct Subset<'a> {
    roster: &'a Roster,
    missing: &'a [MemberId],
}

impl<'a> Subset<'a> {
    pub fn new(roster: &'a Roster, missing: &'a [MemberId]) -> Option<Self> {
        let valid = missing.len() < roster.members.len()
            && missing.is_sorted_by(|a, b| a < b)
            && missing.iter().all(|&member| roster.contains(member));
        valid.then_some(Self { roster, missing })
    }

    pub fn len(self) -> usize {
        self.roster.members.len() - self.missing.len()
    }

    pub fn members(self) -> impl DoubleEndedIterator<Item = MemberId> {
        let Self { roster, missing } = self;
        roster.members.iter().copied().filter(move |member| missing.binary_search(member).is_err())
    }

    pub fn last(self) -> Option<MemberId> {
        self.members().next_back()
    }

    /// The subset's name in a cache. With dealt keys the whole quorum has one name, whatever the roster.
    pub fn signer(self, keys: &PublicKeys) -> Signer {
        let quorum = keys.summary().quorum();
        if !keys.summary().is_own()
            && self.len() == quorum as usize
            && self.last() == Some(quorum - 1)
        {
            return Signer::Key(Key::Quorum);
        }
        let roster = *self.roster.digest.get_or_init(|| digest(&[], &self.roster.members));
        Signer::Subset(if self.missing.is_empty() {
            roster
        } else {
            digest(&roster.0, self.missing)
        })
    }

    /// How many keys [`Self::key`] adds up, once the roster knows its total.
    pub fn additions(self) -> usize {
        self.missing.len().min(self.len())
    }

    /// The sum of the members' keys, if that is a valid key.
    pub fn key(self, keys: &PublicKeys) -> Option<G2> {
        if self.missing.len() < self.len()
            && let Some(total) = self.roster.total(keys)
        {
            let missing = keys.sum(self.missing.iter().copied())?;
            return G2::sum(&[total, missing.negated()]).checked();
        }
        keys.sum(self.members())?.checked()
    }
}

fn digest(prefix: &[u8], members: &[MemberId]) -> Digest {
    let mut bytes = [&[prefix.len() as u8], prefix].concat();
    bytes.extend(members.iter().flat_map(|member| member.to_be_bytes()));
    Digest::of(&bytes)
}
