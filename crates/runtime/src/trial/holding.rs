//! Reading a stretch of the log back from a store, to show what a process really holds.

use std::ops::Range;

use quorate_protocol::{Digest, MemberId, log::merkle};

use crate::{Archive, Lookup, StoreError};

/// Stands for a sequence of entries: their members, their bytes and their order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EntriesDigest(pub [u8; 32]);

impl EntriesDigest {
    /// Adds the next entry.
    pub fn push(&mut self, member: MemberId, data: &[u8]) {
        let Digest(next) = merkle::leaf(member, &[&self.0, data].concat());
        self.0 = next;
    }
}

/// `None` unless every one of `indexes` is in the store.
pub(super) fn digest(
    archive: &Archive,
    mut indexes: Range<u64>,
) -> Result<Option<EntriesDigest>, StoreError> {
    let mut digest = EntriesDigest::default();
    while !indexes.is_empty() {
        let Lookup::Found(found) = archive.look_up(indexes.start)? else { return Ok(None) };
        let header = found.block.header();
        for (index, (member, data)) in (header.first_index..).zip(found.block.entries()) {
            if indexes.contains(&index) {
                digest.push(member, data);
            }
        }
        indexes.start = header.end_index();
    }
    Ok(Some(digest))
}
