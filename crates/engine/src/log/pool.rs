//! The batches that wait at a quorum process for a block.
//!
//! A member has at most one for the next block, and whoever was served longest ago goes first. So no
//! member, however much it sends, gets a second batch into the log while another's waits. A batch
//! from a party that is ahead has a place of its own, or it could keep one that fits from a leader.

use std::collections::{BTreeMap, BTreeSet};

use quorate_protocol::{
    MemberId,
    log::{Batch, Block, Fit, Summary, Tip},
};

/// Past either of these, the batch that would be served last goes. Its party sends it again.
const MOST_BYTES: usize = 64 << 20;
const MOST_BATCHES: usize = 1 << 14;
/// A member whose batch had so many entries probably has more.
const BUSY_ENTRIES: u32 = 64;

/// A member, and whether its party has seen more blocks than this process.
type Place = (MemberId, bool);

fn place(batch: &Summary, tip: &Tip) -> Place {
    (batch.member, batch.seen > tip.height())
}

#[derive(Default)]
pub(super) struct Pool {
    batches: BTreeMap<Place, Batch>,
    bytes: usize,
    /// The busy members of the last block, whose next batches are worth a short wait.
    awaited: BTreeSet<MemberId>,
    /// Whether some batch may have come to fit since the machines were last told.
    pub has_changed: bool,
}

/// Whether `batch` fits the next block, or may yet: its party can be ahead of this process.
pub(super) fn is_alive(batch: &Summary, tip: &Tip) -> bool {
    batch.seen > tip.height() || tip.fit(batch) == Fit::Fits
}

/// The lowest is served first. Ties rotate.
fn rank(batch: &Batch, tip: &Tip) -> impl Ord + use<> {
    let Summary { member, seen, .. } = *batch.summary();
    let turn = (u64::from(member) + tip.height()).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (seen > tip.height(), tip.last_appended(member), turn)
}

impl Pool {
    /// The batch whose place `batch` would take.
    pub fn rival(&self, batch: &Summary, tip: &Tip) -> Option<&Batch> {
        self.batches.get(&place(batch, tip))
    }

    /// Keeps a batch whose signature holds.
    pub fn insert(&mut self, batch: Batch, tip: &Tip) {
        self.awaited.remove(&batch.summary().member);
        self.bytes += batch.memory();
        let former = self.batches.insert(place(batch.summary(), tip), batch);
        self.bytes -= former.map_or(0, |former| former.memory());
        while (self.bytes > MOST_BYTES || self.batches.len() > MOST_BATCHES)
            && let Some((&last, _)) = self.batches.iter().max_by_key(|(_, it)| rank(it, tip))
        {
            self.bytes -= self.batches.remove(&last).map_or(0, |last| last.memory());
        }
        self.has_changed = true;
    }

    /// Drops what a new `tip` has made void, and moves what is no longer ahead.
    pub fn follow(&mut self, tip: &Tip) {
        let is_stale = |at: &Place, batch: &mut Batch| {
            !is_alive(batch.summary(), tip) || *at != place(batch.summary(), tip)
        };
        for (_, batch) in self.batches.extract_if(.., is_stale).collect::<Vec<_>>() {
            self.bytes -= batch.memory();
            if is_alive(batch.summary(), tip) {
                self.insert(batch, tip);
            }
        }
        self.has_changed = !self.batches.is_empty();
    }

    /// Offers nothing until the busy members of `last` have sent more. Otherwise they and the rest
    /// would take turns, and pay for twice the blocks. Returns whether there are any.
    pub fn linger(&mut self, last: &Block) -> bool {
        let busy = last.batches().iter().filter(|batch| batch.count() >= BUSY_ENTRIES);
        let is_missing = |member: &MemberId| !self.batches.contains_key(&(*member, false));
        self.awaited = busy.map(|batch| batch.member).filter(is_missing).collect();
        !self.awaited.is_empty()
    }

    pub fn stop_lingering(&mut self) {
        self.has_changed |= !std::mem::take(&mut self.awaited).is_empty();
    }

    fn fills_a_block(&self) -> bool {
        let entries = self.batches.values().map(|batch| batch.summary().count());
        self.bytes >= Block::MAX_BYTES
            || self.batches.len() >= Block::MAX_BATCHES
            || entries.sum::<u32>() >= Block::MAX_ENTRIES
    }

    fn on_offer<'a>(&'a self, tip: &'a Tip) -> impl Iterator<Item = &'a Batch> {
        let is_ready = self.awaited.is_empty() || self.fills_a_block();
        let ready = is_ready.then(|| self.batches.values()).into_iter().flatten();
        ready.filter(|batch| tip.fit(batch.summary()) == Fit::Fits)
    }

    pub fn has_fitting(&self, tip: &Tip) -> bool {
        self.on_offer(tip).next().is_some()
    }

    pub fn fitting(&self, tip: &Tip) -> Vec<Batch> {
        let mut fitting: Vec<_> = self.on_offer(tip).cloned().collect();
        fitting.sort_by_cached_key(|batch| rank(batch, tip));
        fitting
    }
}
