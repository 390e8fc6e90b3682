//! Making a store, and deciding whether an existing one can be trusted.

use std::{
    fs::{self, File},
    io,
    path::Path,
};

use quorate_config::Identity;
use quorate_engine::Head;
use redb::{
    Builder, Database, ReadTransaction, ReadableDatabase, ReadableTable, TableError,
    WriteTransaction, backends::InMemoryBackend,
};
use serde::de::DeserializeOwned;

use super::{
    BITS_VERSION, VERSION,
    error::{Fault, Place},
    guard::Guard,
    log,
    schema::{
        self, BIT_CURSORS, CHUNKS, CURSORS, DIGESTS, EVIDENCE, HEADS, LOG, META, NAMES, Owner,
        PEER_MARKS, RECORDS, RUNS,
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
pub(super) fn on_disk(place: &Place, owner: &Owner, has_run: bool) -> Result<Opened, Fault> {
    let is_new = !place.file.try_exists()?;
    if is_new {
        if has_run {
            return Err(Fault::Missing);
        }
        create(&place.file, owner, |_| Ok(()))?;
    }
    let guard = Guard::open(&place.file)?;
    let database =
        builder().set_check_integrity_on_open(true).create_with_backend(guard.clone())?;
    Ok(Opened { guard: Some(guard), is_new, ..adopt(database, owner)? })
}

/// A store for a role that keeps nothing.
pub(super) fn in_memory(owner: &Owner) -> Result<Opened, Fault> {
    let database = builder().create_with_backend(InMemoryBackend::new())?;
    initialize(&database, owner)?;
    adopt(database, owner)
}

fn adopt(database: Database, owner: &Owner) -> Result<Opened, Fault> {
    let (log, head) = check(&database, owner)?;
    let indexed: Option<Head> = schema::read(&database.begin_read()?.open_table(META)?, "indexed")?;
    if indexed != Some(head) {
        let transaction = database.begin_write()?;
        extend(&transaction, indexed.unwrap_or_default())?;
        transaction.commit()?;
    }
    if lacks_value_tables(&database.begin_read()?) {
        let transaction = database.begin_write()?;
        add_value_tables(&transaction)?;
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
fn add_value_tables(transaction: &WriteTransaction) -> Result<(), Fault> {
    transaction.open_table(DIGESTS)?;
    transaction.open_table(CHUNKS)?;
    transaction.open_table(CURSORS)?;
    transaction.open_table(EVIDENCE)?;
    log::create_tables(transaction)
}

fn lacks_value_tables(transaction: &ReadTransaction) -> bool {
    let failures = [transaction.open_table(DIGESTS).err(), transaction.open_table(EVIDENCE).err()];
    failures.iter().any(|it| matches!(it, Some(TableError::TableDoesNotExist(_))))
        || !log::has_tables(transaction)
}

/// Returns the id and the head of the log, if the store is `wanted`'s.
fn check(database: &Database, wanted: &Owner) -> Result<(u64, Head), Fault> {
    let version = meta(database, "version")?;
    if !(BITS_VERSION..=VERSION).contains(&version) {
        return Err(Fault::Version(version));
    }
    let found: Owner = meta(database, "owner")?;
    if found.cluster != wanted.cluster {
        let other = format!("another cluster ({})", found.cluster);
        return Err(Fault::Foreign(other, format!("this one ({})", wanted.cluster)));
    }
    let identity =
        |owner: &Owner| Identity::Peer { role: owner.role, members: owner.members.clone() };
    if identity(&found) != identity(wanted) {
        return Err(Fault::Foreign(identity(&found).to_string(), identity(wanted).to_string()));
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
    add_value_tables(&transaction)?;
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
