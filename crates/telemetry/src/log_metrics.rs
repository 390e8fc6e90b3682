//! The metrics of the cluster's log. They stand apart, so that the others are about names alone.

use std::time::Duration;

use crate::{
    instruments::{About, Builder, Counter, Gauge, Histogram},
    metrics::{DECISION_SECONDS, phase_label},
};

/// What one service measures of the log. A series appears when it is first set.
pub struct LogMetrics {
    height: Gauge<0>,
    length: Gauge<0>,
    first_index: Gauge<0>,
    kept_bytes: Gauge<0>,
    blocks: Counter<0>,
    entries: Counter<0>,
    block_bytes: Counter<0>,
    agreements: Histogram,
    views: Counter<0>,
    phases: Counter<1>,
    sent: Counter<1>,
    sent_bytes: Counter<1>,
    received: Counter<1>,
    received_bytes: Counter<1>,
    appends: Histogram,
    waiting: Gauge<0>,
    held_back: Counter<0>,
    refusals: Counter<1>,
}

impl LogMetrics {
    pub(crate) fn new(new: &mut Builder) -> Self {
        let mut gauge = |name, unit, help| new.gauge(About(name, unit, help));
        let height = gauge("quorate_log_height", "{block}", "Blocks in the log");
        let length = gauge("quorate_log_length", "{entry}", "Entries in the log");
        let first_index = gauge("quorate_log_first_index", "{entry}", "The first entry kept");
        let kept_bytes = gauge("quorate_log_kept_bytes", "By", "What the kept blocks take on disk");
        let waiting = gauge("quorate_log_waiting_entries", "{entry}", "Entries with no index yet");

        let mut count = |name, unit, help| new.counter(About(name, unit, help));
        let blocks = count("quorate_log_blocks", "{block}", "Blocks added");
        let entries = count("quorate_log_entries", "{entry}", "Entries in the blocks added");
        let block_bytes = count("quorate_log_block_bytes", "By", "Bytes of the blocks added");
        let views = count("quorate_log_view_changes", "{view}", "Views entered after the first");
        let held_back = count("quorate_log_held_back", "{request}", "Appends that waited for room");

        let mut by_label = |name, unit, help| new.counter(About(name, unit, help));
        Self {
            phases: by_label("quorate_log_phases_started", "{phase}", "Phases of checkpoints"),
            sent: by_label("quorate_log_messages_sent", "{message}", "Messages about the log"),
            sent_bytes: by_label("quorate_log_sent_bytes", "By", "Bytes of the messages sent"),
            received: by_label("quorate_log_messages_received", "{message}", "Messages received"),
            received_bytes: by_label("quorate_log_received_bytes", "By", "Bytes received"),
            refusals: by_label("quorate_log_refusals", "{refusal}", "Appends refused, by status"),
            agreements: new.histogram(
                About("quorate_log_block_seconds", "s", "Time to agree on a block"),
                &DECISION_SECONDS,
            ),
            appends: new.histogram(
                About("quorate_log_append_seconds", "s", "Time until a request's entries are in"),
                &DECISION_SECONDS,
            ),
            height,
            length,
            first_index,
            kept_bytes,
            waiting,
            blocks,
            entries,
            block_bytes,
            views,
            held_back,
        }
    }

    /// Starts the counters of a process that keeps the log, so that their first increase shows.
    pub fn start(&self) {
        let all = [&self.blocks, &self.entries, &self.block_bytes, &self.views, &self.held_back];
        all.iter().for_each(|counter| counter.add([], 0));
    }

    /// The part of the log that the process holds.
    pub fn extent(&self, height: u64, entries: std::ops::Range<u64>, bytes: u64) {
        self.height.set([], height);
        self.first_index.set([], entries.start);
        self.length.set([], entries.end);
        self.kept_bytes.set([], bytes);
    }

    /// The process added a block to its log.
    pub fn logged(&self, entries: u32, bytes: usize) {
        self.blocks.add([], 1);
        self.entries.add([], entries.into());
        self.block_bytes.add([], bytes as u64);
    }

    /// The process learnt which block is next, so long after it first heard of that height.
    pub fn agreed(&self, took: Duration) {
        self.agreements.observe(took.as_secs_f64());
    }

    /// A member entered a view of a block other than the first.
    pub fn view_changed(&self) {
        self.views.add([], 1);
    }

    /// A member started this phase of a checkpoint.
    pub fn phase_started(&self, phase: u8) {
        self.phases.add([("phase", phase_label(phase))], 1);
    }

    /// Counts `messages` of one kind, of `bytes` in all, sent to other members.
    pub fn sent(&self, kind: &'static str, messages: u64, bytes: u64) {
        self.sent.add([("kind", kind)], messages);
        self.sent_bytes.add([("kind", kind)], bytes);
    }

    /// Counts `messages` of one kind, of `bytes` in all, received from other members.
    pub fn received(&self, kind: &'static str, messages: u64, bytes: u64) {
        self.received.add([("kind", kind)], messages);
        self.received_bytes.add([("kind", kind)], bytes);
    }

    /// A request's entries got their indexes.
    pub fn appended(&self, took: Duration) {
        self.appends.observe(took.as_secs_f64());
    }

    /// How many entries the party has taken, and not yet answered for.
    pub fn waiting(&self, entries: usize) {
        self.waiting.set([], entries as u64);
    }

    /// A request had to wait for room.
    pub fn held_back(&self) {
        self.held_back.add([], 1);
    }

    /// Counts writers' streams that a refusal has ended.
    pub fn refused(&self, status: &'static str, streams: u64) {
        self.refusals.add([("status", status)], streams);
    }
}
