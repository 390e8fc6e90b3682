//! Putting a turn's changes to the log, and those of retention, into a transaction.

use std::{ops::Range, time::Duration};

use quorate_engine::{LogWrite, Placed};
use quorate_protocol::{
    MemberId, Role,
    log::{CertifiedBlock, CertifiedHeader},
};
use redb::{ReadableTable, WriteTransaction};

use super::{
    Segments,
    tables::{
        APPENDED, BLOCKS, CANDIDATES, HORIZON, KNOWN_FROM, Location, PIN, Row, WRITERS,
        WRITERS_BY_INDEX, pinned_segment,
    },
};
use crate::store::{
    error::Fault,
    schema::{self, META},
};

/// Returns whether there were any. Retention goes first, so the engine sees each block at least once.
pub(in crate::store) fn changes(
    transaction: &WriteTransaction,
    writes: &[LogWrite],
    segments: &mut Segments,
    owner: &(Role, Range<MemberId>),
    now: Duration,
) -> Result<bool, Fault> {
    let mut has_changed = !writes.is_empty();
    while let Some(expired) = segments.expired(now) {
        drop_through(transaction, expired, segments)?;
        has_changed = true;
    }
    let mut has_appended = false;
    for write in writes {
        match write {
            LogWrite::Candidate(block) => {
                let location = schema::encode(&segments.append(block, now)?)?;
                transaction.open_table(CANDIDATES)?.insert(&block.digest().0, &*location)?;
                has_appended = true;
            }
            LogWrite::Decided(decided) => {
                let location = transaction
                    .open_table(CANDIDATES)?
                    .remove(&decided.block.digest().0)?
                    .map(|it| schema::decode(it.value()));
                let location: Location = location
                    .ok_or_else(|| Fault::damaged("a block was decided, but is not kept"))??;
                let rows = index(transaction, decided, location, owner)?;
                segments.count_rows(location.segment, rows, now);
                drop_candidates(transaction, segments)?;
            }
            LogWrite::Skip(last) => {
                drop_candidates(transaction, segments)?;
                drop_through(transaction, u64::MAX, segments)?;
                start_after(transaction, last)?;
                transaction.open_table(META)?.remove(PIN)?;
            }
            LogWrite::Pin(pin) => {
                transaction.open_table(META)?.insert(PIN, &*schema::encode(pin)?)?;
            }
        }
    }
    if has_changed {
        segments.pinned_from =
            pinned_segment(&transaction.open_table(META)?, &transaction.open_table(BLOCKS)?)?;
        segments.save(transaction, has_appended)?;
    }
    Ok(has_changed)
}

/// Returns how many rows retention will have to delete for it.
fn index(
    transaction: &WriteTransaction,
    decided: &CertifiedBlock,
    location: Location,
    (role, members): &(Role, Range<MemberId>),
) -> Result<u64, Fault> {
    let (height, mut rows) = (decided.block.header().height, 1);
    let row = schema::encode(&Row { certified: decided.certified_header(), location })?;
    transaction.open_table(BLOCKS)?.insert(height, &*row)?;
    if *role == Role::Quorum {
        let mut appended = transaction.open_table(APPENDED)?;
        for batch in decided.block.batches() {
            appended.insert(batch.member, height)?;
        }
        return Ok(rows);
    }
    let (mut writers, mut by_index) =
        (transaction.open_table(WRITERS)?, transaction.open_table(WRITERS_BY_INDEX)?);
    for Placed { member, run, index } in Placed::all_in(&decided.block) {
        if members.contains(&member) {
            let key = (member, u128::from_be_bytes(run.writer.0), run.sequence);
            writers.insert(key, (index, run.count))?;
            by_index.insert(index, key)?;
            rows += 1;
        }
    }
    Ok(rows)
}

fn drop_candidates(transaction: &WriteTransaction, segments: &mut Segments) -> Result<(), Fault> {
    segments.candidates_from = None;
    Ok(transaction.open_table(CANDIDATES)?.retain(|_, _| false)?)
}

/// Drops the blocks in every segment up to `last`, with their runs.
fn drop_through(
    transaction: &WriteTransaction,
    last: u64,
    segments: &mut Segments,
) -> Result<(), Fault> {
    segments.drop_through(last);
    let (mut blocks, mut horizon) = (transaction.open_table(BLOCKS)?, None);
    for row in blocks.iter()? {
        match schema::decode::<Row>(row?.1.value())? {
            row if row.location.segment <= last => horizon = Some(row.certified),
            _ => break,
        }
    }
    let Some(horizon) = horizon else { return Ok(()) };
    blocks.retain_in(..=horizon.header.height, |_, _| false)?;
    let (mut writers, mut by_index) =
        (transaction.open_table(WRITERS)?, transaction.open_table(WRITERS_BY_INDEX)?);
    for run in by_index.extract_if(..horizon.header.end_index(), |_, _| true)? {
        writers.remove(run?.1.value())?;
    }
    set_horizon(transaction, &horizon)
}

/// Has a log with no blocks go on after `last`.
pub(in crate::store) fn start_after(
    transaction: &WriteTransaction,
    last: &CertifiedHeader,
) -> Result<(), Fault> {
    set_horizon(transaction, last)?;
    let known_from = schema::encode(&(last.header.height + 1))?;
    transaction.open_table(META)?.insert(KNOWN_FROM, &*known_from)?;
    Ok(())
}

fn set_horizon(transaction: &WriteTransaction, horizon: &CertifiedHeader) -> Result<(), Fault> {
    transaction.open_table(META)?.insert(HORIZON, &*schema::encode(horizon)?)?;
    Ok(())
}
