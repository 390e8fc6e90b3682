//! Collects shares of one statement until they combine.

use fixedbitset::FixedBitSet;
use quorate_crypto::{CombineError, Combined, MemberId, Signature};

use crate::{Context, Offence, Statement};

/// A set of members that counts itself.
#[derive(Clone, Debug, Default)]
pub(crate) struct Members {
    bits: FixedBitSet,
    count: u32,
}

impl Members {
    /// Whether `member` is new. Callers bound it first, as the set grows to hold it.
    pub fn insert(&mut self, member: MemberId) -> bool {
        let new = !self.contains(member);
        self.bits.grow_and_insert(member as usize);
        self.count += u32::from(new);
        new
    }

    pub fn contains(&self, member: MemberId) -> bool {
        self.bits.contains(member as usize)
    }

    pub fn count(&self) -> u32 {
        self.count
    }
}

/// Unverified shares, at most one from each member. They are checked only by combining them.
#[derive(Debug, Default)]
pub(crate) struct Tally {
    heard: Members,
    shares: Vec<(MemberId, Signature)>,
    combined: Option<Combined>,
}

impl Tally {
    /// Keeps a member's first share. One whose share proves bad gets no second try.
    pub fn add(&mut self, member: MemberId, share: Signature) {
        if self.heard.insert(member) {
            // One peer can start a tally in every open instance, so the first share takes no spare room.
            self.shares.reserve_exact(usize::from(self.shares.is_empty()));
            self.shares.push((member, share));
        }
    }

    /// How many shares are not known to be bad.
    pub fn count(&self) -> u32 {
        self.shares.len() as u32
    }

    /// How many members have sent a share, good or bad.
    pub fn heard(&self) -> u32 {
        self.heard.count()
    }

    pub fn has_heard(&self, member: MemberId) -> bool {
        self.heard.contains(member)
    }

    pub fn shares(&self) -> &[(MemberId, Signature)] {
        &self.shares
    }

    /// The group's signature on `statement`, once there are good shares enough.
    pub fn combine(&mut self, statement: Statement, cx: &mut Context<'_>) -> Option<Combined> {
        let group = statement.group()?;
        let threshold = cx.notary.threshold(group)? as usize;
        while self.combined.is_none() {
            self.has_worth_merging(threshold as u32, cx).then_some(())?;
            let shares = self.shares.get(..threshold)?;
            match cx.notary.merge(group, &cx.session.payload(statement), shares) {
                Ok(signature) => self.combined = Some(signature),
                Err(error) => self.reject(error, cx)?,
            }
        }
        self.combined.clone()
    }

    /// Whether it has `needed` shares, leaving out the forgers'. Those may have been planted in every
    /// open instance before the first was found, and each would cost a search.
    pub fn has_worth_merging(&mut self, needed: u32, cx: &Context<'_>) -> bool {
        if self.count() >= needed && !cx.forgers.is_empty() {
            self.shares.retain(|(member, _)| !cx.forgers.contains(member));
        }
        self.count() >= needed
    }

    /// Drops and blames the shares that `error` names; `None` if it names none that are here.
    pub fn reject(&mut self, error: CombineError, cx: &mut Context<'_>) -> Option<()> {
        let culprits = match error {
            CombineError::Invalid(members) => members,
            CombineError::Repeated(member) | CombineError::Stranger(member) => vec![member],
            _ => return None,
        };
        let before = self.shares.len();
        self.shares.retain(|(member, _)| !culprits.contains(member));
        culprits.into_iter().for_each(|member| cx.blame(member, Offence::BadShare));
        (self.shares.len() < before).then_some(())
    }
}
