//! The tables, and what their values hold. The order of fields is the stored format.

use std::ops::Range;

use quorate_engine::Entry;
use quorate_protocol::{ClusterId, MemberId, Role};
use redb::{
    Key, ReadTransaction, ReadableTable, TableDefinition, TableError, Value, WriteTransaction,
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::error::Fault;

/// `version`, `owner` and `head`; and `indexed`, `untagged`, `mark`, `epoch` and `decided_hash`,
/// which release 0.1.0 ignores.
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

/// A table of any types.
pub(super) trait Table {
    fn is_missing(&self, transaction: &ReadTransaction) -> bool;
    fn create(&self, transaction: &WriteTransaction) -> Result<(), Fault>;
}

impl<K: Key + 'static, V: Value + 'static> Table for TableDefinition<'_, K, V> {
    fn is_missing(&self, transaction: &ReadTransaction) -> bool {
        matches!(transaction.open_table(*self), Err(TableError::TableDoesNotExist(_)))
    }

    fn create(&self, transaction: &WriteTransaction) -> Result<(), Fault> {
        Ok(transaction.open_table(*self).map(drop)?)
    }
}

/// Whose store it is.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Owner {
    pub cluster: ClusterId,
    pub role: Role,
    /// As they were when the store was made.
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

pub(super) fn entry(
    names: &impl ReadableTable<&'static str, &'static [u8]>,
    name: &str,
) -> Result<Option<Entry>, Fault> {
    names.get(name)?.map(|bytes| Entry::decode(bytes.value()).map_err(Fault::damaged)).transpose()
}
