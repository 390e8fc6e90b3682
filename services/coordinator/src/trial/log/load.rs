//! How a trial's entries are shared out among writers and requests.

use std::ops::Range;

/// Each member's batch costs every voter a pairing, so only so many members append by default.
const USUAL_WRITERS: u32 = 16;
/// A writer's share is cut into at least so many requests, so that a short trial has several blocks.
const FEWEST_REQUESTS: u32 = 16;
const REQUEST_ENTRIES: u32 = 2000;
const REQUEST_BYTES: u32 = 256 << 10;

/// The entries are numbered from 0, and each writer has a consecutive share.
#[derive(Clone, Copy, Debug)]
pub(in crate::trial) struct Load {
    pub entries: u32,
    pub entry_bytes: u32,
    pub writers: u32,
}

impl Load {
    /// A writer's unanswered requests: one in its party's batch, and one for the next.
    pub const WINDOW: usize = 2;

    pub fn new(entries: u32, entry_bytes: u32, writers: Option<u32>, honest: u32) -> Self {
        let writers = writers.unwrap_or(USUAL_WRITERS).min(honest).min(entries).max(1);
        Self { entries, entry_bytes, writers }
    }

    pub fn share(self, writer: u32) -> Range<u32> {
        let start = |writer| u64::from(writer) * u64::from(self.entries) / u64::from(self.writers);
        start(writer) as u32..start(writer + 1) as u32
    }

    pub fn request_entries(self) -> u32 {
        let fit = (REQUEST_BYTES / self.entry_bytes.max(1)).min(REQUEST_ENTRIES);
        (self.entries / self.writers / FEWEST_REQUESTS).min(fit).max(1)
    }

    /// How many requests each writer makes.
    pub fn requests(self) -> u32 {
        self.entries.div_ceil(self.writers).div_ceil(self.request_entries())
    }

    /// About what the entries of one request from each writer come to.
    pub fn round_bytes(self) -> u32 {
        self.writers.saturating_mul(self.request_entries()).saturating_mul(self.entry_bytes)
    }
}
