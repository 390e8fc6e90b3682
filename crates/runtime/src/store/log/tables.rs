//! The log's tables. The order of fields is the stored format.

use quorate_protocol::{MemberId, log::CertifiedHeader};
use redb::{ReadableTable, TableDefinition};
use serde::{Deserialize, Serialize};

use crate::store::{
    error::Fault,
    schema::{self, Table},
};

/// A `Row` for each block that is kept, by height.
pub(super) const BLOCKS: TableDefinition<u64, &[u8]> = TableDefinition::new("blocks");
/// The `Location` of each undecided block for the next height, by digest.
pub(super) const CANDIDATES: TableDefinition<&[u8; 32], &[u8]> = TableDefinition::new("candidates");
/// A `Segment` for each file, by its number.
pub(super) const SEGMENTS: TableDefinition<u64, &[u8]> = TableDefinition::new("segments");
/// At a quorum process: the height of each member's latest batch.
pub(super) const APPENDED: TableDefinition<MemberId, u64> = TableDefinition::new("appended");
/// At a party: the first index and the count of each kept run of its own members.
pub(super) const WRITERS: TableDefinition<RunKey, (u64, u32)> = TableDefinition::new("writers");
/// The keys of that table by first index, so that retention finds them.
pub(super) const WRITERS_BY_INDEX: TableDefinition<u64, RunKey> =
    TableDefinition::new("writers_by_index");

pub(in crate::store) const TABLES: [&dyn Table; 6] =
    [&BLOCKS, &CANDIDATES, &SEGMENTS, &APPENDED, &WRITERS, &WRITERS_BY_INDEX];

/// In the store's `meta`: the last block that is no longer kept.
pub(super) const HORIZON: &str = "horizon";
/// There too: the height after the last block that was skipped.
pub(super) const KNOWN_FROM: &str = "known_from";
/// And the height from which retention keeps every block, if there is one.
pub(super) const PIN: &str = "pin";

/// The member, the writer, and the run's first sequence number.
pub(super) type RunKey = (MemberId, u128, u64);

#[derive(Serialize, Deserialize)]
pub(super) struct Row {
    pub certified: CertifiedHeader,
    pub location: Location,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Location {
    pub segment: u64,
    pub offset: u64,
    pub length: u32,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Segment {
    /// How much of the file is in use. What follows is left from a crash.
    pub length: u64,
    /// How many rows of the tables go with it.
    pub rows: u64,
    /// When it was first and last written, in milliseconds since the Unix epoch.
    pub written: (u64, u64),
}

/// The first segment that holds a block at or above the pin.
pub(super) fn pinned_segment(
    meta: &impl ReadableTable<&'static str, &'static [u8]>,
    blocks: &impl ReadableTable<u64, &'static [u8]>,
) -> Result<Option<u64>, Fault> {
    let Some(pin) = schema::read::<Option<u64>>(meta, PIN)?.flatten() else { return Ok(None) };
    let first = blocks.range(pin..)?.next().transpose()?;
    first.map(|(_, row)| Ok(schema::decode::<Row>(row.value())?.location.segment)).transpose()
}
