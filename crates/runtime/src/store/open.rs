//! Making a store, and deciding whether an existing one can be trusted.

use std::{
    fs::{self, File},
    io,
    path::Path,
};

use quorate_config::Identity;
use quorate_engine::Head;
use quorate_protocol::Role;
use redb::{
    Builder, Database, ReadableDatabase, ReadableTable, WriteTransaction, backends::InMemoryBackend,
};
use serde::de::DeserializeOwned;

use super::{
    BITS_VERSION, Claimant, VERSION,
    error::{Fault, Place},
    guard::Guard,
    log,
    schema::{
        self, BIT_CURSORS, CHUNKS, CURSORS, DIGESTS, EVIDENCE, HEADS, LOG, META, NAMES, Owner,
        PEER_MARKS, RECORDS, RUNS, Table,
    },
    write,
};

/// The system's page cache does the rest, and does not count as this process's memory.
const CACHE_BYTES: usize = 512 * 1024;

/// A store that is its claimant's.
pub(super) struct Opened {
    pub database: Database,
    pub guard: Option<Guard>,
    pub is_new: bool,
    pub log: u64,
    pub head: Head,
    /// The length of the log when release 0.1.0 last added to it.
    pub untagged: u64,
}

/// Opens the store at `place`, or makes it if the process has never had one.
pub(super) fn on_disk(place: &Place, claimant: &Claimant<'_>) -> Result<Opened, Fault> {
    let is_new = !place.file.try_exists()?;
    if is_new {
        if claimant.has_run && claimant.role == Role::Quorum {
            return Err(Fault::Missing);
        }
        create(&place.file, &claimant.new_owner(), |_| Ok(()))?;
    }
    let guard = Guard::open(&place.file)?;
    let database =
        builder().set_check_integrity_on_open(true).create_with_backend(guard.clone())?;
    Ok(Opened { guard: Some(guard), is_new, ..adopt(database, claimant)? })
}

/// A store for a role that keeps nothing.
pub(super) fn in_memory(claimant: &Claimant<'_>) -> Result<Opened, Fault> {
    let database = builder().create_with_backend(InMemoryBackend::new())?;
    initialize(&database, &claimant.new_owner())?;
    adopt(database, claimant)
}

fn adopt(database: Database, claimant: &Claimant<'_>) -> Result<Opened, Fault> {
    let (log, head) = check(&database, claimant)?;
    let indexed: Option<Head> = schema::read(&database.begin_read()?.open_table(META)?, "indexed")?;
    if indexed != Some(head) {
        let transaction = database.begin_write()?;
        extend(&transaction, indexed.unwrap_or_default())?;
        transaction.commit()?;
    }
    let lacks_tables =
        database.begin_read().map(|it| newer_tables().any(|table| table.is_missing(&it)))?;
    if lacks_tables {
        let transaction = database.begin_write()?;
        newer_tables().try_for_each(|table| table.create(&transaction))?;
        transaction.commit()?;
    }
    let untagged = meta(&database, "untagged")?;
    Ok(Opened { database, guard: None, is_new: false, log, head, untagged })
}

/// Adds what release 0.1.0 does not keep, for the part of the log after `head`, which it wrote.
fn extend(transaction: &WriteTransaction, mut head: Head) -> Result<(), Fault> {
    transaction.open_table(HEADS)?;
    transaction.open_table(RUNS)?;
    transaction.open_table(PEER_MARKS)?;
    let log = transaction.open_table(LOG)?;
    for row in log.range(head.position + 1..)? {
        head.append(row?.1.value());
        write::keep_if_spaced(transaction, head)?;
    }
    let mut meta = transaction.open_table(META)?;
    meta.insert("indexed", &*schema::encode(&head)?)?;
    meta.insert("untagged", &*schema::encode(&head.position)?)?;
    Ok(())
}

/// Release 0.1.0 ignores them, so they need no new version while they hold only bits.
fn newer_tables() -> impl Iterator<Item = &'static dyn Table> {
    let tables: [&dyn Table; 4] = [&DIGESTS, &CHUNKS, &CURSORS, &EVIDENCE];
    tables.into_iter().chain(log::TABLES)
}

/// Returns the id and the head of the log, if the store is `wanted`'s.
pub(super) fn check(database: &Database, wanted: &Claimant<'_>) -> Result<(u64, Head), Fault> {
    let version = meta(database, "version")?;
    if !(BITS_VERSION..=VERSION).contains(&version) {
        return Err(Fault::Version(version));
    }
    let found: Owner = meta(database, "owner")?;
    if found.cluster != wanted.cluster {
        let other = format!("another cluster ({})", found.cluster);
        return Err(Fault::Foreign(other, format!("this one ({})", wanted.cluster)));
    }
    let is_same = match wanted.is_changeable {
        true => found.members.start == wanted.members.start,
        false => found.members == wanted.members,
    };
    if found.role != wanted.role || !is_same {
        let name = |role, members| Identity::Peer { role, members }.to_string();
        return Err(Fault::Foreign(
            name(found.role, found.members),
            name(wanted.role, wanted.members.clone()),
        ));
    }
    let epoch = schema::read(&database.begin_read()?.open_table(META)?, "epoch")?.unwrap_or(0);
    if epoch > wanted.epoch {
        return Err(Fault::Ahead(epoch, wanted.epoch));
    }
    Ok((found.log, meta(database, "head")?))
}

fn builder() -> Builder {
    let mut builder = Builder::new();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

fn meta<T: DeserializeOwned>(database: &Database, key: &str) -> Result<T, Fault> {
    let value = schema::read(&database.begin_read()?.open_table(META)?, key)?;
    value.ok_or_else(|| Fault::damaged(format!("it has no {key}")))
}

/// The file gets its name only once it is whole, so a crash here leaves nothing that looks damaged.
pub(super) fn create(
    file: &Path,
    owner: &Owner,
    fill: impl FnOnce(&Database) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let draft = file.with_extension("new");
    if let Some(folder) = file.parent() {
        fs::create_dir_all(folder)?;
        folder.ancestors().take(2).try_for_each(sync_parent)?;
    }
    File::create(&draft)?;
    let database = builder().create(&draft)?;
    initialize(&database, owner)?;
    fill(&database)?;
    database.close()?;
    fs::rename(&draft, file)?;
    Ok(sync_parent(file)?)
}

fn initialize(database: &Database, owner: &Owner) -> Result<(), Fault> {
    let transaction = database.begin_write()?;
    {
        let mut meta = transaction.open_table(META)?;
        meta.insert("version", &*schema::encode(&BITS_VERSION)?)?;
        meta.insert("owner", &*schema::encode(owner)?)?;
        meta.insert("head", &*schema::encode(&Head::default())?)?;
    }
    transaction.open_table(NAMES)?;
    transaction.open_table(RECORDS)?;
    transaction.open_table(BIT_CURSORS)?;
    newer_tables().try_for_each(|table| table.create(&transaction))?;
    extend(&transaction, Head::default())?;
    Ok(transaction.commit()?)
}

pub(super) fn sync_parent(path: &Path) -> io::Result<()> {
    match path.parent().map(File::open) {
        Some(Ok(folder)) => folder.sync_all(),
        // A folder that this process may not read is not one that it made.
        _ => Ok(()),
    }
}
