//! What a run produced.

use quorate_protocol::{Basis, Kind, MemberId};
use quorate_report::Report;

use crate::ChangeKind;

/// A run's report, and what only tests ask about.
pub struct Outcome {
    /// The verdict and the counts.
    pub report: Report,
    /// Of bare machines: how many times honest members persisted. Each is a place for a [`crate::Crash`].
    pub persist_points: u32,
    /// For each name that was decided: how, and how many rounds the last honest member took.
    pub decisions: Vec<Option<(Basis, f64)>>,
    /// What the log went through, if the run had one.
    pub log: LogOutcome,
    /// What the changes of the members went through, if it had any.
    pub changes: ChangesOutcome,
    /// What `dynamic` did, in order.
    pub corruptions: Vec<Corruption>,
}

/// A member that was corrupted in the act of sending.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Corruption {
    /// Its id.
    pub member: MemberId,
    /// What it was sending.
    pub kind: Kind,
    /// Whether the log had ordered a change, and t+1 honest members had yet to join the next quorum.
    pub is_in_change: bool,
}

/// Counts and extremes of a run with changes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ChangesOutcome {
    /// The changes that took effect, in order.
    pub kinds: Vec<ChangeKind>,
    /// The longest from the block that ordered one until t+1 honest members had joined the next
    /// quorum, in Δ.
    pub longest_pause_rounds: f64,
    /// How many lost to a rival.
    pub outrun: u32,
    /// How many times a change was refused because its epoch was over.
    pub stale: u32,
    /// How many blocks reopened names.
    pub reopenings: u32,
    /// The certificates that only the adversary had when a block reopened names or ended an epoch.
    pub hidden: Vec<Basis>,
    /// How many times a member's process went past a whole epoch.
    pub overslept: u32,
    /// How many times a process crashed while it was closing an epoch or joining one.
    pub crashes: u32,
}

/// Counts and extremes of a run of the log.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LogOutcome {
    /// The longest that an honest writer waited for an index, in Δ.
    pub longest_wait_rounds: f64,
    /// The most blocks from an honest writer's request to its last entry, with the one that has it.
    pub longest_wait_blocks: u64,
    /// The most copies of one block that one process sent for honest members.
    pub most_copies: u64,
    /// The requests for pages of catch-up, and the answers, until the log was done.
    pub catch_up_messages: u64,
    /// How many entries were sent again when they were in the log already.
    pub repeated: u64,
    /// How many times a writer was told that retention had dropped the fate of its entries.
    pub forgotten: u64,
    /// How many times a process went on after blocks that it never had.
    pub skips: u64,
    /// How many times a party came back with an empty disk.
    pub lost_disks: u64,
}

impl Outcome {
    /// All that honest members sent, catch-up included, for each block of the log.
    pub fn messages_per_block(&self) -> f64 {
        let messages = self.report.messages.total + self.log.catch_up_messages;
        messages as f64 / self.report.blocks.unwrap_or(0) as f64
    }
}

impl LogOutcome {
    pub(crate) fn waited(&mut self, rounds: f64, blocks: u64) {
        self.longest_wait_rounds = self.longest_wait_rounds.max(rounds);
        self.longest_wait_blocks = self.longest_wait_blocks.max(blocks);
    }
}
