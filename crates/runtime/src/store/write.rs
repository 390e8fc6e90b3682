//! Putting a turn's changes into a transaction.

use bytes::Bytes;
use quorate_engine::{Head, Writes};
use redb::WriteTransaction;

use super::{
    VERSION, blobs,
    error::Fault,
    marks::Mark,
    schema::{
        self, CURSORS, EVIDENCE, HEAD_SPACING, HEADS, LOG, META, NAMES, PEER_MARKS, RECORDS, RUNS,
    },
};

/// Whether they may hold an input, a vote, or bytes that a vote vouches for. All else can be learnt
/// again from peers.
pub(super) fn has_promise(writes: &Writes) -> bool {
    writes.records.values().any(Option::is_some)
        || writes.entries.values().any(|entry| !entry.inputs.is_empty())
        || writes.blobs.values().any(Option::is_some)
}

fn has_only_bits(writes: &Writes) -> bool {
    let mut values = writes.entries.values().flat_map(|entry| {
        let decided = entry.decision.as_ref().map(|(_, certificate)| certificate.value);
        entry.inputs.iter().map(|input| input.value).chain(decided)
    });
    writes.blobs.is_empty()
        && writes.log.is_empty()
        && writes.records.keys().all(|(instance, _)| instance.height().is_none())
        && values.all(|value| value.is_bit())
        && writes.records.values().flatten().all(|record| record.has_only_bits())
}

/// Returns the head after each new decision.
pub(super) fn changes(
    transaction: &WriteTransaction,
    writes: &Writes,
    mut head: Head,
) -> Result<Vec<Head>, Fault> {
    let mut heads = Vec::new();
    if !has_only_bits(writes) {
        transaction.open_table(META)?.insert("version", &*schema::encode(&VERSION)?)?;
    }
    if let Some(epoch) = writes.epoch {
        transaction.open_table(META)?.insert("epoch", &*schema::encode(&epoch)?)?;
    }
    if let Some(hash) = &writes.decided_hash {
        transaction.open_table(META)?.insert("decided_hash", &*schema::encode(hash)?)?;
    }
    for ((name, digest), blob) in &writes.blobs {
        blobs::write(transaction, name, digest, blob.as_ref())?;
    }
    if !writes.entries.is_empty() {
        let mut names = transaction.open_table(NAMES)?;
        for (name, entry) in &writes.entries {
            names.insert(name.as_str(), &*entry.encode())?;
        }
    }
    if !writes.decided.is_empty() {
        let mut log = transaction.open_table(LOG)?;
        for instance in &writes.decided {
            head.append(instance.name());
            log.insert(head.position, instance.name())?;
            keep_if_spaced(transaction, head)?;
            heads.push(head);
        }
        let mut meta = transaction.open_table(META)?;
        meta.insert("head", &*schema::encode(&head)?)?;
        meta.insert("indexed", &*schema::encode(&head)?)?;
    }
    if !writes.records.is_empty() {
        let mut records = transaction.open_table(RECORDS)?;
        for ((instance, member), record) in &writes.records {
            let (name, number) = instance.parts();
            let key = (name, number, *member);
            match record {
                Some(record) => records.insert(key, &*record.encode())?,
                None => records.remove(key)?,
            };
        }
    }
    for (culprit, evidence) in &writes.evidence {
        transaction.open_table(EVIDENCE)?.insert(culprit, &*evidence.encode())?;
    }
    for (source, cursor) in &writes.cursors {
        transaction.open_table(CURSORS)?.insert(source, &**cursor)?;
    }
    Ok(heads)
}

pub(super) fn keep_if_spaced(transaction: &WriteTransaction, head: Head) -> Result<(), Fault> {
    if head.position.is_multiple_of(HEAD_SPACING) {
        transaction.open_table(HEADS)?.insert(head.position, &head.digest)?;
    }
    Ok(())
}

/// The mark shares a page with the head, so most commits write no more for it.
pub(super) fn mark(
    transaction: &WriteTransaction,
    mark: Mark,
    last: Option<Mark>,
) -> Result<(), Fault> {
    if let Some(last) = last.filter(|last| last.run != mark.run) {
        transaction.open_table(RUNS)?.insert(last.run, last.promises)?;
    }
    transaction.open_table(META)?.insert("mark", &*schema::encode(&mark)?)?;
    Ok(())
}

pub(super) fn peer_marks(
    transaction: &WriteTransaction,
    marks: &[(u32, Bytes)],
) -> Result<(), Fault> {
    for (peer, mark) in marks {
        transaction.open_table(PEER_MARKS)?.insert(peer, &mark[..])?;
    }
    Ok(())
}
