//! Making a store from a backup's decisions.

use std::{collections::HashSet, io};

use quorate_config::ServiceConfig;
use quorate_engine::{Decision, Entry, Head, SetHash, Writes};
use quorate_protocol::{Cluster, Role, log::CertifiedHeader};
use redb::Database;

use super::{Claimant, StoreError, error::Fault, log, marker::Marker, open, write};

const DECISIONS_PER_COMMIT: usize = 16_384;
const BYTES_PER_COMMIT: usize = 16 << 20;

/// Gives a process that has no store a new one, with `decisions`, which the caller has verified
/// with their bytes, and a log that goes on after `last_block`.
/// Returns false, and changes nothing, if it has a store: no backup is as good as that.
pub fn restore_store(
    config: &ServiceConfig,
    decisions: impl Iterator<Item = io::Result<Decision>>,
    last_block: Option<&CertifiedHeader>,
) -> Result<bool, StoreError> {
    let claimant = Claimant::of(config);
    let place = claimant.place();
    let attempt = || -> Result<bool, Fault> {
        if place.file.try_exists()? {
            return Ok(false);
        }
        // First, so that the process refuses to start until the store is whole.
        place.marker.as_deref().map(Marker::reset).transpose()?;
        open::create(&place.file, &claimant.new_owner(), |database| {
            fill(database, (&config.access.cluster, claimant.role), decisions, last_block)
        })?;
        Ok(true)
    };
    attempt().map_err(|fault| place.blame(fault))
}

fn fill(
    database: &Database,
    (cluster, role): (&Cluster, Role),
    decisions: impl Iterator<Item = io::Result<Decision>>,
    last_block: Option<&CertifiedHeader>,
) -> Result<(), Fault> {
    let (mut head, mut seen, mut decisions) =
        (Head::default(), HashSet::new(), decisions.peekable());
    let is_hashed = role == Role::Quorum && cluster.manifest().check_changeable().is_ok();
    let (mut all, mut past) = (SetHash::default(), SetHash::default());
    while decisions.peek().is_some() {
        let (mut writes, mut bytes) = (Writes::default(), 0);
        while writes.decided.len() < DECISIONS_PER_COMMIT
            && bytes < BYTES_PER_COMMIT
            && let Some(next) = decisions.next()
        {
            let Decision { instance, certificate, blob, epoch } = next.map_err(Fault::Io)?;
            let name = instance.name().to_owned();
            if !seen.insert(name.clone()) {
                continue;
            }
            if is_hashed {
                all = all.with(&name, certificate.value);
                if epoch < cluster.epoch() {
                    past = past.with(&name, certificate.value);
                }
            }
            if let Some(blob) = blob {
                bytes += blob.len();
                writes.blobs.insert((name.clone(), blob.digest()), Some(blob));
            }
            let decision = Some((instance.start_ms(), certificate));
            writes.entries.insert(name, Entry { decision, epoch, ..Entry::default() });
            writes.decided.push(instance);
        }
        let transaction = database.begin_write()?;
        head = write::changes(&transaction, &writes, head)?.pop().unwrap_or(head);
        transaction.commit()?;
    }
    let (mut writes, mut last_block) = (Writes::default(), last_block.cloned());
    // A member joins only while it holds the earlier epochs' names and no others.
    match cluster.handover().filter(|_| is_hashed) {
        Some(handover) if handover.decided() == Some(past.digest()) => {
            writes.epoch = Some(cluster.epoch());
            let blocks = last_block.into_iter().chain([handover.last.certified_header()]);
            last_block = blocks.max_by_key(|last| last.header.height);
        }
        Some(_) if past != all => return Err(Fault::Incomplete(cluster.epoch())),
        _ => {}
    }
    writes.decided_hash = is_hashed.then_some(all);
    let transaction = database.begin_write()?;
    write::changes(&transaction, &writes, head)?;
    last_block.map(|last| log::start_after(&transaction, &last)).transpose()?;
    Ok(transaction.commit()?)
}
