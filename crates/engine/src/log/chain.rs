//! The blocks, as they will be after the next sync.

use std::sync::Arc;

use quorate_protocol::{
    Certificate, Digest, Instance, Motion, Role,
    log::{Batch, Block, CertifiedBlock, CertifiedHeader, Header, Tip},
};

use super::{LogDisk, LogWrite, pool::Pool};
use crate::{
    epoch::{Closing, Motions},
    host::Config,
    store::Store,
};

/// The end of the log, and what competes to extend it.
pub(crate) struct Chain {
    role: Role,
    /// The blocks before this are of earlier epochs.
    first_height: u64,
    pub tip: Arc<Tip>,
    /// Set by the block that orders a change.
    pub closing: Option<Closing>,
    pub motions: Motions,
    candidates: Vec<Digest>,
    /// The last of those, which is nearly always the one that is asked for.
    latest: Option<Block>,
    pub(super) pool: Pool,
    pub(super) news: Vec<News>,
}

/// A change that the rest of the process has yet to act on.
pub(super) enum News {
    /// `is_adopted` if it came with its certificate, rather than by this process's own agreement.
    Block { block: CertifiedBlock, is_adopted: bool },
    /// Blocks were skipped.
    Skipped,
}

impl Chain {
    pub fn load(config: &Config, disk: &mut dyn LogDisk) -> Self {
        let (role, first_height) = (config.process.role, config.cluster.first_height());
        let (mut tip, candidates) = (disk.tip(), disk.candidates());
        let (mut closing, motions, latest, pool, news) = Default::default();
        let pinned = disk.pinned().filter(|pinned| *pinned >= first_height);
        let heights = pinned.unwrap_or(u64::MAX)..tip.height();
        heights
            .filter_map(|height| disk.block(height))
            .for_each(|it| Closing::follow(&mut closing, &it));
        // It may have vouched for the end already.
        closing.iter_mut().for_each(Closing::seal);
        tip.closing = closing.as_ref().map(Closing::change);
        Self {
            role,
            first_height,
            tip: Arc::new(tip),
            closing,
            motions,
            candidates,
            latest,
            pool,
            news,
        }
    }

    /// Whether the hosted members may cast no vote in `instance`.
    pub fn is_sealed(&self, instance: &Instance) -> bool {
        instance.height().is_none()
            && self.closing.as_ref().is_some_and(|it| it.seals(instance.name()))
    }

    /// Whether this epoch decides the block at `height`, as far as is known.
    pub fn is_of_this_epoch(&self, height: u64) -> bool {
        let is_over = self.closing.as_ref().is_some_and(|it| it.handover().is_some());
        height >= self.first_height && !(is_over && height >= self.height())
    }

    /// Drops the news, for a process that takes no part yet.
    pub fn ignore_news(&mut self) {
        self.news.clear();
    }

    /// How many blocks the log has.
    pub fn height(&self) -> u64 {
        self.tip.height()
    }

    /// Another parent takes more than t faults, or a quorum that was restored to an earlier end.
    pub fn is_extended_by(&self, header: &Header) -> bool {
        (header.height, header.parent) == (self.height(), self.tip.digest())
    }

    pub fn batches(&self) -> Vec<Batch> {
        if self.closing.is_some() { Vec::new() } else { self.pool.fitting(&self.tip) }
    }

    pub fn motion(&self) -> Option<Motion> {
        self.motions.next(self.closing.as_ref())
    }

    /// Whether there is anything for the next block.
    pub(super) fn has_offer(&self) -> bool {
        self.motion().is_some() || (self.closing.is_none() && self.pool.has_fitting(&self.tip))
    }

    /// Whether a turn should come at once.
    pub fn has_work(&self) -> bool {
        self.pool.has_changed || self.motions.has_changed || !self.news.is_empty()
    }

    fn move_on(&mut self, news: News) {
        (self.candidates, self.latest) = Default::default();
        self.pool.follow(&self.tip);
        self.motions.move_on();
        self.news.push(news);
    }
}

impl Store<'_> {
    /// The certificate of a block that is decided and still kept.
    pub fn block_certificate(&mut self, height: u64) -> Option<Certificate> {
        (height < self.chain.height()).then_some(())?;
        let staged = self.staged_block(height).map(|staged| staged.certificate);
        staged.or_else(|| self.disk.log().certificate(height))
    }

    /// Whether the block at `height` is decided, and no longer kept.
    pub fn has_dropped(&mut self, height: u64) -> bool {
        self.disk.log().horizon().is_some_and(|last| height <= last.header.height)
    }

    pub fn holds_block(&mut self, height: u64, digest: Digest) -> bool {
        if height == self.chain.height() {
            return self.chain.candidates.contains(&digest);
        }
        self.block_certificate(height).is_some_and(|it| it.value.digest() == Some(digest))
    }

    pub fn block(&mut self, height: u64, digest: Digest) -> Option<Block> {
        self.holds_block(height, digest).then_some(())?;
        if height < self.chain.height() {
            let decided = self.staged_block(height).or_else(|| self.disk.log().block(height));
            return decided.map(|decided| decided.block);
        }
        let staged = self.staged.log().iter().filter_map(|write| match write {
            LogWrite::Candidate(block) => Some(block),
            _ => None,
        });
        let known = self.chain.latest.iter().chain(staged).find(|block| block.digest() == digest);
        known.cloned().or_else(|| self.disk.log().candidate(digest))
    }

    /// Keeps a candidate, unless `height` is decided. Returns whether it is new.
    pub fn keep_block(&mut self, height: u64, block: &Block) -> bool {
        let is_new = height == self.chain.height() && !self.holds_block(height, block.digest());
        if is_new {
            self.chain.candidates.push(block.digest());
            self.chain.latest = Some(block.clone());
            self.staged.write_log(LogWrite::Candidate(block.clone()));
        }
        is_new
    }

    /// Extends the log by the candidate that a verified `certificate` names, if `height` is next.
    pub fn decide_block(&mut self, height: u64, certificate: Certificate, is_adopted: bool) {
        let digest = certificate.value.digest().filter(|_| height == self.chain.height());
        let Some(block) = digest.and_then(|digest| self.block(height, digest)) else { return };
        match self.chain.role {
            Role::Quorum => Arc::make_mut(&mut self.chain.tip).extend(&block),
            // It judges no block, and its memory must not grow with the number of members.
            _ => self.chain.tip = Arc::new(Tip::after(*block.header())),
        }
        let block = CertifiedBlock { certificate, block };
        self.staged.write_log(LogWrite::Decided(block.clone()));
        if height >= self.chain.first_height {
            if matches!(block.block.motion(), Some(Motion::Change(_))) {
                self.staged.write_log(LogWrite::Pin(Some(height)));
            }
            Closing::follow(&mut self.chain.closing, &block);
        }
        self.chain.move_on(News::Block { block, is_adopted });
    }

    /// Goes on after a verified header that is not behind the end of the log.
    pub fn skip_to(&mut self, last: CertifiedHeader) {
        self.chain.tip = Arc::new(Tip::after(last.header));
        self.staged.write_log(LogWrite::Skip(last));
        self.chain.move_on(News::Skipped);
    }

    fn staged_block(&self, height: u64) -> Option<CertifiedBlock> {
        self.staged.log().iter().rev().find_map(|write| match write {
            LogWrite::Decided(it) if it.block.header().height == height => Some(it.clone()),
            _ => None,
        })
    }
}
