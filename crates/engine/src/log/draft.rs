//! From what a member's writers have asked, and what the log holds of it, to the next batch.
//!
//! Voters take a batch only if its member has had no other since the height that it names. So what
//! the party's own copy of the log says of a writer is all that there is to know.

use std::{collections::BTreeMap, ops::Range};

use bytes::Bytes;
use quorate_protocol::log::{Batch, Run, WriterId};

use super::{Append, AppendRefusal, LogDisk};

/// What one pass over a member's appends has found.
pub(super) struct Draft<'a> {
    disk: &'a mut dyn LogDisk,
    first_kept: u64,
    writers: BTreeMap<WriterId, Writer>,
    bytes: usize,
    count: usize,
    runs: u32,
    is_full: bool,
}

#[derive(Default)]
struct Writer {
    /// The number that follows its last entry in the log; `None` if none of them is kept.
    logged: Option<u64>,
    /// The same, with the appends that wait.
    expected: Option<u64>,
    /// Its part of the batch.
    run: Option<(Run, Vec<Bytes>)>,
}

/// The indexes of an append's entries, or why it gets none.
pub(super) type Outcome = Result<Vec<Range<u64>>, AppendRefusal>;

impl<'a> Draft<'a> {
    pub fn new(disk: &'a mut dyn LogDisk) -> Self {
        let first_kept = disk.horizon().map_or(0, |last| last.header.end_index());
        let (writers, bytes) = (BTreeMap::new(), Batch::EMPTY_BYTES);
        Self { disk, first_kept, writers, bytes, count: 0, runs: 0, is_full: false }
    }

    /// Takes the member's next append, and returns its outcome if it has one. Otherwise its new
    /// entries go into the batch, as long as there is room.
    pub fn consider(&mut self, append: &mut Append) -> Option<Outcome> {
        let Append { member, writer: id, sequence, .. } = *append;
        let end = append.end();
        let writer = self.writers.entry(id).or_insert_with(|| {
            let logged = self.disk.run(member, id, u64::MAX).map(|last| last.end());
            Writer { logged, expected: logged, run: None }
        });
        let forgotten = AppendRefusal::Forgotten { first_index: self.first_kept };
        match writer.logged {
            _ if append.entries.is_empty() => return Some(Ok(Vec::new())),
            Some(logged) if end <= logged => {
                return Some(indexes(append, self.disk).ok_or(forgotten));
            }
            // What follows entries that are not in the log is not there either.
            None if writer.expected.is_some() => {}
            None if append.since.is_some_and(|since| since < self.first_kept) => {
                return Some(Err(forgotten));
            }
            _ => {}
        }
        // Retention may have dropped all that a writer has appended, so then any start is right.
        let next = writer.expected.unwrap_or(if self.first_kept == 0 { 0 } else { sequence });
        if sequence > next {
            return Some(Err(AppendRefusal::Gap { sequence, next }));
        }
        writer.expected = Some(next.max(end));
        // From now on this party sees for itself what becomes of them, unless some are in already.
        append.since = writer.logged.is_some_and(|logged| sequence < logged).then_some(0);

        let new = append.entries.get((next - sequence) as usize..).unwrap_or_default();
        let runs = u32::from(writer.run.is_none());
        self.bytes += new.iter().map(|entry| Batch::ENTRY_BYTES + entry.len()).sum::<usize>()
            + Batch::RUN_BYTES * runs as usize;
        (self.count, self.runs) = (self.count + new.len(), self.runs + runs);
        self.is_full |= self.bytes > Batch::MAX_BYTES
            || self.count > Batch::MAX_ENTRIES as usize
            || self.runs > Batch::MAX_RUNS;
        if !self.is_full && !new.is_empty() {
            let start = Run { writer: id, sequence: next, count: 0 };
            let (run, entries) = writer.run.get_or_insert((start, Vec::new()));
            run.count += new.len() as u32;
            entries.extend_from_slice(new);
        }
        None
    }

    /// The batch's runs, and the entries of each.
    pub fn finish(self) -> (Vec<Run>, Vec<Vec<Bytes>>) {
        self.writers.into_values().filter_map(|writer| writer.run).unzip()
    }
}

/// `None` unless every run that holds an entry of `append` is still kept.
fn indexes(append: &Append, disk: &mut dyn LogDisk) -> Option<Vec<Range<u64>>> {
    let (mut sequence, mut indexes) = (append.sequence, Vec::new());
    while sequence < append.end() {
        let placed = disk.run(append.member, append.writer, sequence)?;
        let end = Some(placed.end().min(append.end())).filter(|end| *end > sequence)?;
        let index = |sequence| placed.index + (sequence - placed.run.sequence);
        indexes.push(index(sequence)..index(end));
        sequence = end;
    }
    Some(indexes)
}
