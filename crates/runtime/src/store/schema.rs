//! The tables, and what their values hold. The order of fields is the stored format.

use std::ops::Range;

use quorate_protocol::{ClusterId, MemberId, Role};
use redb::{ReadableTable, TableDefinition};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::error::Fault;

/// `version`, `owner` and `head`; and `indexed`, `untagged` and `mark`, which release 0.1.0 ignores.
pub(super) const META: TableDefinition<&str, &[u8]> = TableDefinition::new("meta");
/// An `Entry` for each name, kept for ever.
pub(super) const NAMES: TableDefinition<&str, &[u8]> = TableDefinition::new("names");
/// The names in the order of their decisions here, from 1.
pub(super) const LOG: TableDefinition<u64, &str> = TableDefinition::new("log");
/// A `Record` by the parts of its instance and its member, until the member has finished.
pub(super) const RECORDS: TableDefinition<(&str, u64, MemberId), &[u8]> =
    TableDefinition::new("records");
/// How far catch-up has read the log of each quorum process.
pub(super) const CURSORS: TableDefinition<u32, &[u8]> = TableDefinition::new("cursors_2");
/// The same for release 0.1.0, which needs the table. Its cursors have moved past decisions that are
/// no bits, so they are never read.
pub(super) const BIT_CURSORS: TableDefinition<u32, &[u8]> = TableDefinition::new("cursors");

/// The length of each value whose bytes are kept, by name and digest.
pub(super) const DIGESTS: TableDefinition<(&str, &[u8; 32]), u32> = TableDefinition::new("digests");
/// Those bytes, in numbered chunks.
pub(super) const CHUNKS: TableDefinition<(&str, &[u8; 32], u32), &[u8]> =
    TableDefinition::new("chunks");

/// Encoded `Evidence`, by one of its culprits.
pub(super) const EVIDENCE: TableDefinition<MemberId, &[u8]> = TableDefinition::new("evidence");

/// The digest of the log at every [`HEAD_SPACING`] positions, as far as `indexed`.
pub(super) const HEADS: TableDefinition<u64, &[u8; 32]> = TableDefinition::new("heads");
/// The promises of each run before that of `mark`.
pub(super) const RUNS: TableDefinition<u64, u64> = TableDefinition::new("runs");
/// The latest mark of each other quorum process.
pub(super) const PEER_MARKS: TableDefinition<u32, &[u8]> = TableDefinition::new("peer_marks");

pub(super) const HEAD_SPACING: u64 = 64;

/// Whose store it is.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Owner {
    pub cluster: ClusterId,
    pub role: Role,
    pub members: Range<MemberId>,
    /// Drawn when the store is made, so that no cursor or mark outlives it.
    pub log: u64,
}

pub(super) fn encode(value: &impl Serialize) -> Result<Vec<u8>, Fault> {
    postcard::to_stdvec(value).map_err(Fault::damaged)
}

pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Fault> {
    postcard::from_bytes(bytes).map_err(Fault::damaged)
}

pub(super) fn read<T: DeserializeOwned>(
    table: &impl ReadableTable<&'static str, &'static [u8]>,
    key: &str,
) -> Result<Option<T>, Fault> {
    table.get(key)?.map(|bytes| decode(bytes.value())).transpose()
}
