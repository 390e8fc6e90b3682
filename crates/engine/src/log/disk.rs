//! What a driver keeps of the log.

use quorate_protocol::{
    Certificate, Digest, MemberId,
    log::{Block, CertifiedBlock, CertifiedHeader, Run, Tip, WriterId},
};

/// The log as of the last sync. As with [`Disk`](crate::Disk), a read that fails may return anything.
///
/// Retention is the driver's: it may drop the oldest blocks at any sync, with their runs, but none
/// that this sync adds, none from the [pinned](Self::pinned) one on, and no candidate.
pub trait LogDisk {
    /// The end of the log. Only a quorum process needs the heights of members' batches in it.
    fn tip(&mut self) -> Tip;

    /// The last block that is no longer kept, or was skipped.
    fn horizon(&mut self) -> Option<CertifiedHeader>;

    /// The last [`LogWrite::Pin`] since any skip.
    fn pinned(&mut self) -> Option<u64>;

    /// The certificate of a block that is kept.
    fn certificate(&mut self, height: u64) -> Option<Certificate>;

    /// A block that is kept.
    fn block(&mut self, height: u64) -> Option<CertifiedBlock>;

    /// The undecided blocks for the next height. This must not read them.
    fn candidates(&mut self) -> Vec<Digest>;

    /// One of those.
    fn candidate(&mut self, digest: Digest) -> Option<Block>;

    /// The last kept run of this writer that starts at or before `sequence`. Only a party asks,
    /// about its own members.
    fn run(&mut self, member: MemberId, writer: WriterId, sequence: u64) -> Option<Placed>;
}

/// One change to the log.
#[derive(Clone, Debug)]
pub enum LogWrite {
    /// Keep this for the next height, which is not decided yet.
    Candidate(Block),
    /// This candidate is the next block, and the others may go.
    Decided(CertifiedBlock),
    /// Drop all blocks, candidates and runs: the log goes on after this header.
    Skip(CertifiedHeader),
    /// Keep every block from this height on, since they end an epoch; `None` lifts that.
    Pin(Option<u64>),
}

/// A run of entries, and where the log has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Placed {
    /// Whose it is.
    pub member: MemberId,
    /// The run.
    pub run: Run,
    /// The index of its first entry.
    pub index: u64,
}

impl Placed {
    /// The runs of `block`, in order.
    pub fn all_in(block: &Block) -> impl Iterator<Item = Self> + '_ {
        let runs =
            block.batches().iter().flat_map(|it| it.runs.iter().map(|run| (it.member, *run)));
        runs.scan(block.header().first_index, |next, (member, run)| {
            let index = std::mem::replace(next, *next + u64::from(run.count));
            Some(Self { member, run, index })
        })
    }

    /// The sequence number that follows it.
    pub fn end(&self) -> u64 {
        self.run.sequence + u64::from(self.run.count)
    }
}
