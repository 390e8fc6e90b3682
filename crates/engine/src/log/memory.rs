//! A log that is kept in memory, for drivers that have no disk.

use std::{
    collections::{BTreeMap, VecDeque},
    ops::Range,
};

use quorate_protocol::{
    Certificate, Digest, MemberId,
    log::{Block, CertifiedBlock, CertifiedHeader, Tip, WriterId},
};

use super::{LogDisk, LogWrite, Placed};

/// The plainest [`LogDisk`].
#[derive(Default)]
pub struct MemoryLog {
    tip: Tip,
    horizon: Option<CertifiedHeader>,
    blocks: VecDeque<CertifiedBlock>,
    candidates: Vec<Block>,
    pinned: Option<u64>,
    /// How many blocks it keeps beside those of the last sync; `None` for all.
    pub retention: Option<usize>,
    /// If it is a party's: that process's members. It then keeps track of nobody else's batches.
    pub parties: Option<Range<MemberId>>,
    runs: BTreeMap<(MemberId, WriterId, u64), Placed>,
}

impl MemoryLog {
    /// Makes the changes of one sync.
    pub fn commit(&mut self, writes: Vec<LogWrite>) {
        while self.retention.is_some_and(|kept| self.blocks.len() > kept)
            && let Some(oldest) = self
                .blocks
                .pop_front_if(|it| self.pinned.is_none_or(|pin| it.block.header().height < pin))
        {
            for placed in Placed::all_in(&oldest.block) {
                self.runs.remove(&key(&placed));
            }
            self.horizon = Some(oldest.certified_header());
        }
        for write in writes {
            match write {
                LogWrite::Candidate(block) => self.candidates.push(block),
                LogWrite::Decided(decided) => {
                    match self.parties {
                        Some(_) => self.tip = Tip::after(*decided.block.header()),
                        None => self.tip.extend(&decided.block),
                    }
                    let is_kept = |placed: &Placed| {
                        self.parties.as_ref().is_none_or(|own| own.contains(&placed.member))
                    };
                    let runs = Placed::all_in(&decided.block).filter(is_kept);
                    self.runs.extend(runs.map(|it| (key(&it), it)));
                    self.blocks.push_back(decided);
                    self.candidates.clear();
                }
                LogWrite::Pin(height) => self.pinned = height,
                LogWrite::Skip(last) => {
                    let (tip, horizon) = (Tip::after(last.header), Some(last));
                    let (retention, parties) = (self.retention, self.parties.take());
                    *self = Self { tip, horizon, retention, parties, ..Self::default() };
                }
            }
        }
    }

    /// The blocks that are kept, oldest first.
    pub fn blocks(&self) -> &VecDeque<CertifiedBlock> {
        &self.blocks
    }

    /// How many blocks the log has.
    pub fn height(&self) -> u64 {
        self.tip.height()
    }
}

fn key(placed: &Placed) -> (MemberId, WriterId, u64) {
    (placed.member, placed.run.writer, placed.run.sequence)
}

impl LogDisk for MemoryLog {
    fn tip(&mut self) -> Tip {
        self.tip.clone()
    }

    fn horizon(&mut self) -> Option<CertifiedHeader> {
        self.horizon.clone()
    }

    fn pinned(&mut self) -> Option<u64> {
        self.pinned
    }

    fn certificate(&mut self, height: u64) -> Option<Certificate> {
        self.block(height).map(|kept| kept.certificate)
    }

    fn block(&mut self, height: u64) -> Option<CertifiedBlock> {
        let first = self.blocks.front()?.block.header().height;
        self.blocks.get(height.checked_sub(first)?.try_into().ok()?).cloned()
    }

    fn candidates(&mut self) -> Vec<Digest> {
        self.candidates.iter().map(Block::digest).collect()
    }

    fn candidate(&mut self, digest: Digest) -> Option<Block> {
        self.candidates.iter().find(|block| block.digest() == digest).cloned()
    }

    fn run(&mut self, member: MemberId, writer: WriterId, sequence: u64) -> Option<Placed> {
        let mut runs = self.runs.range((member, writer, 0)..=(member, writer, sequence));
        runs.next_back().map(|(_, placed)| *placed)
    }
}
