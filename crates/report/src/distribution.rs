//! Counts over time, in memory that does not grow with the run.

use serde::{Deserialize, Serialize};

/// When a time falls beyond this many buckets, neighbours merge.
const MAX_BUCKETS: usize = 128;
/// A power of two, so that whole rounds fall on the edges of buckets.
const FINEST_WIDTH: f64 = 0.25;

/// How many events happened when.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Histogram {
    /// Bucket i covers the times from `i * bucket_width`, up to the next.
    pub bucket_width: f64,
    /// The events in each bucket.
    pub counts: Vec<u64>,
}

impl Default for Histogram {
    fn default() -> Self {
        Self { bucket_width: FINEST_WIDTH, counts: Vec::new() }
    }
}

impl Histogram {
    /// Counts `count` events at `time`. A time that is negative or not finite counts as 0.
    pub fn record(&mut self, time: f64, count: u64) {
        if count == 0 {
            return;
        }
        let time = if time.is_finite() { time.max(0.0) } else { 0.0 };
        while time / self.bucket_width >= MAX_BUCKETS as f64 {
            self.halve();
        }
        let bucket = (time / self.bucket_width) as usize;
        if self.counts.len() <= bucket {
            self.counts.resize(bucket + 1, 0);
        }
        self.counts[bucket] = self.counts[bucket].saturating_add(count);
    }

    /// Whether nothing was counted.
    pub fn is_empty(&self) -> bool {
        self.counts.is_empty()
    }

    /// The start and the count of each bucket that has events.
    pub fn buckets(&self) -> impl Iterator<Item = (f64, u64)> + Clone {
        let start = |bucket: usize| bucket as f64 * self.bucket_width;
        self.counts.iter().enumerate().filter(|(_, n)| **n > 0).map(move |(i, n)| (start(i), *n))
    }

    /// The end of the last bucket.
    pub(crate) fn end(&self) -> f64 {
        self.counts.len() as f64 * self.bucket_width
    }

    /// The same events, in buckets at least `bucket_width` wide.
    pub(crate) fn coarsened(&self, bucket_width: f64) -> Self {
        let mut coarse = self.clone();
        while coarse.bucket_width < bucket_width {
            coarse.halve();
        }
        coarse
    }

    fn halve(&mut self) {
        self.bucket_width = (self.bucket_width * 2.0).max(FINEST_WIDTH);
        let merge = |pair: &[u64]| pair.iter().copied().fold(0, u64::saturating_add);
        self.counts = self.counts.chunks(2).map(merge).collect();
    }
}

/// When each role sent each kind of message.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Timeline {
    pub(crate) lanes: Vec<Lane>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Lane {
    pub role: String,
    pub kind: String,
    #[serde(flatten)]
    pub sent: Histogram,
}

impl Timeline {
    /// Counts `count` messages of `kind` that `role` sent at `time`.
    ///
    /// This compares names. In a hot loop, keep a [`Histogram`] for each kind and [`Self::add`] it.
    pub fn record(&mut self, time: f64, role: &str, kind: &str, count: u64) {
        match self.lanes.iter_mut().find(|lane| lane.kind == kind && lane.role == role) {
            Some(lane) => lane.sent.record(time, count),
            None => {
                let mut sent = Histogram::default();
                sent.record(time, count);
                self.add(role, kind, sent);
            }
        }
    }

    /// Adds the lane of a role and a kind that have none yet, unless it is empty.
    pub fn add(&mut self, role: &str, kind: &str, sent: Histogram) {
        if !sent.is_empty() {
            self.lanes.push(Lane { role: role.to_owned(), kind: kind.to_owned(), sent });
        }
    }

    /// Whether nothing was counted.
    pub fn is_empty(&self) -> bool {
        self.lanes.is_empty()
    }
}
