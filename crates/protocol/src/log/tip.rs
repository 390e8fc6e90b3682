//! The end of the log, and which block may follow it. The log's own rules of safety are all here.

use std::collections::{BTreeMap, BTreeSet};

use quorate_crypto::MemberId;

use super::{Block, Header, Summary};
use crate::{Context, Digest, Motion, flaw::Flaw};

/// What a member must know of the decided blocks to judge the next.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tip {
    last: Option<Header>,
    /// The height of each member's latest batch.
    appended: BTreeMap<MemberId, u64>,
    /// `appended` lacks nothing from this height on.
    known_from: u64,
    /// The change that the log has ordered, until the epoch's last block. Meanwhile it takes no batch.
    pub closing: Option<Digest>,
}

/// Whether a batch, or a block, may come next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    /// It may.
    Fits,
    /// This member has skipped the blocks that would tell.
    Unknown,
    /// It may not, as every member can tell.
    Invalid,
}

impl Tip {
    /// A leader stays for at most this many blocks, and then the next in turn takes over.
    pub const TERM: u64 = 16;
    /// A batch lapses so many blocks after those that its party had seen. That bounds a tip's size.
    pub const LIFETIME: u64 = 1024;

    /// The log that ends with `last`, where `appended` has each member's latest batch since
    /// `known_from`.
    pub fn new(last: Option<Header>, appended: BTreeMap<MemberId, u64>, known_from: u64) -> Self {
        let mut tip = Self { last, appended, known_from, closing: None };
        tip.forget_the_lapsed();
        tip
    }

    /// The log that ends with `last`, for one who knows nothing of the batches in it.
    pub fn after(last: Header) -> Self {
        Self::new(Some(last), BTreeMap::new(), last.height + 1)
    }

    /// The header of the last block.
    pub fn last(&self) -> Option<Header> {
        self.last
    }

    /// How many blocks the log has, which is the height of the next.
    pub fn height(&self) -> u64 {
        self.last.map_or(0, |last| last.height + 1)
    }

    /// How many entries the log has, which is the index of the next.
    pub fn length(&self) -> u64 {
        self.last.map_or(0, |last| last.end_index())
    }

    /// The digest of the last block; zeros if there is none.
    pub fn digest(&self) -> Digest {
        self.last.map_or(Digest([0; 32]), |last| last.digest())
    }

    /// Who leads view 0 of the next block. Each term starts with its own member, whatever happened
    /// in the last. Within a term, whoever made a block goes on, so a failed leader costs one view.
    pub fn leader(&self, quorum: u32) -> MemberId {
        match self.last {
            Some(last) if !self.height().is_multiple_of(Self::TERM) => last.proposer % quorum,
            _ => (self.height() / Self::TERM % u64::from(quorum)) as MemberId,
        }
    }

    /// The height of the latest batch of `member`, if that is recent.
    pub fn last_appended(&self, member: MemberId) -> Option<u64> {
        self.appended.get(&member).copied()
    }

    /// Whether the next block may hold `batch`. Its signature is not checked.
    pub fn fit(&self, batch: &Summary) -> Fit {
        let age = self.height().checked_sub(batch.seen);
        if age.is_none_or(|age| age > Self::LIFETIME)
            || self.last_appended(batch.member) >= Some(batch.seen)
        {
            Fit::Invalid
        } else if batch.seen < self.known_from {
            Fit::Unknown
        } else {
            Fit::Fits
        }
    }

    /// Whether it is the turn of `motion`. Its signatures are not checked.
    pub fn admits(&self, motion: &Motion) -> bool {
        match motion {
            Motion::Change(_) => self.closing.is_none(),
            Motion::Reopen(_) => self.closing.is_some(),
            Motion::Close { change, .. } => self.closing == Some(*change),
        }
    }

    /// Whether `block` is valid as the next, made by `leader`.
    pub(crate) fn judge(&self, block: &Block, leader: MemberId, cx: &Context<'_>) -> Fit {
        let (header, cluster, mut members) =
            (block.header(), cx.session.cluster(), BTreeSet::new());
        let extends = (header.height, header.parent, header.first_index, header.proposer)
            == (self.height(), self.digest(), self.length(), leader);
        if !extends || !block.batches().iter().all(|batch| members.insert(batch.member)) {
            return Fit::Invalid;
        }
        if let Some(motion) = block.motion() {
            let holds = self.admits(motion) && motion.holds(cx.session, cx.notary);
            return if holds { Fit::Fits } else { Fit::Invalid };
        }
        if self.closing.is_some() && !block.batches().is_empty() {
            return Fit::Invalid;
        }
        let fits = block.batches().iter().map(|batch| self.fit(batch));
        match fits.filter(|_| !cluster.has_flaw(Flaw::BatchesReplayed)).max().unwrap_or(Fit::Fits) {
            Fit::Fits if !block.batches().iter().all(|it| it.is_signed(cluster, cx.notary)) => {
                Fit::Invalid
            }
            fit => fit,
        }
    }

    /// Moves past the decided `block`.
    pub fn extend(&mut self, block: &Block) {
        let height = block.header().height;
        self.appended.extend(block.batches().iter().map(|batch| (batch.member, height)));
        self.last = Some(*block.header());
        match block.motion() {
            Some(Motion::Change(approved)) => self.closing = Some(approved.change.digest()),
            Some(Motion::Close { .. }) => self.closing = None,
            Some(Motion::Reopen(_)) | None => {}
        }
        if height.is_multiple_of(Self::TERM) {
            self.forget_the_lapsed();
        }
    }

    /// Any batch that these would make void has lapsed anyway.
    fn forget_the_lapsed(&mut self) {
        let oldest = self.height().saturating_sub(Self::LIFETIME);
        self.appended.retain(|_, height| *height >= oldest);
    }
}
