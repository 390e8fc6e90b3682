//! What a process keeps on disk, in one redb file.
//!
//! The engine stages a turn's writes here, and makes them durable with one commit before anything
//! that depends on them leaves the process.

mod archive;
mod error;
mod open;
mod schema;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, mem, ops::Range, path::Path};

pub use archive::{Archive, Cursor, HELD_DIGESTS};
use bytes::Bytes;
pub use error::StoreError;
use error::{Fault, Place};
use quorate_protocol::{Certificate, ClusterId, Instance, MemberId, Record, Role};
use redb::{ReadOnlyTable, ReadableDatabase, ReadableTable};
pub use schema::Decision;
use schema::{CURSORS, Head, LOG, META, NAMES, Owner, RECORDS};
pub(crate) use schema::{Entry, Input};

const VERSION: u32 = 1;
const FILE: &str = "store.redb";

/// Whose store to open, and where.
#[derive(Clone)]
pub(crate) struct Claimant<'a> {
    pub cluster: ClusterId,
    pub role: Role,
    pub members: Range<MemberId>,
    pub folder: &'a Path,
    pub has_run: bool,
    pub marker: Option<&'a Path>,
}

/// The one writer of a store. It sees its own staged writes.
pub(crate) struct Store {
    /// The names as of the last commit. It is dropped before the next, whose pages it would pin.
    snapshot: Option<ReadOnlyTable<&'static str, &'static [u8]>>,
    archive: Archive,
    head: Head,
    staged: Staged,
}

#[derive(Default)]
struct Staged {
    entries: BTreeMap<String, Entry>,
    decided: Vec<Instance>,
    /// `None` deletes.
    records: BTreeMap<(Instance, MemberId), Option<Box<Record>>>,
    cursors: BTreeMap<u32, Bytes>,
    /// Whether it holds a promise. Deletions and cursors can wait, since losing one only repeats work.
    urgent: bool,
}

impl Store {
    pub fn open(claimant: Claimant<'_>) -> Result<Self, StoreError> {
        let Claimant { cluster, role, members, folder, has_run, marker } = claimant;
        // Only the quorum has votes to lose.
        let marker = marker.filter(|_| role == Role::Quorum);
        let place = Place { file: folder.join(FILE), marker: marker.map(Path::to_owned), role };
        let owner = Owner { cluster, role, members, log: rand::random() };
        let attempt = || -> Result<_, Fault> {
            let database = match role {
                Role::Relayer => open::in_memory(&owner)?,
                _ => open::on_disk(&place, &owner, has_run && role == Role::Quorum)?,
            };
            let (log, head) = open::check(&database, &owner)?;
            marker.filter(|_| !has_run).map(open::mark).transpose()?;
            Ok((Archive::new(database, place.clone(), log, head), head))
        };
        let (archive, head) = attempt().map_err(|fault| place.blame(fault))?;
        Ok(Self { snapshot: None, archive, head, staged: Staged::default() })
    }

    pub fn archive(&self) -> &Archive {
        &self.archive
    }

    /// The records of members that had not finished when the process stopped.
    pub fn unfinished(&self) -> Result<BTreeMap<Instance, Vec<(MemberId, Record)>>, StoreError> {
        self.archive.read(|database| {
            let mut unfinished = BTreeMap::<_, Vec<_>>::new();
            for row in database.begin_read()?.open_table(RECORDS)?.iter()? {
                let (key, record) = row?;
                let (name, start_ms, member) = key.value();
                let instance = Instance::new(name, start_ms).map_err(Fault::damaged)?;
                let record = Record::decode(record.value()).map_err(Fault::damaged)?;
                unfinished.entry(instance).or_default().push((member, record));
            }
            Ok(unfinished)
        })
    }

    pub fn entry(&mut self, name: &str) -> Result<Entry, StoreError> {
        if let Some(entry) = self.staged.entries.get(name) {
            return Ok(entry.clone());
        }
        let snapshot = &mut self.snapshot;
        self.archive.read(|database| {
            let names = match snapshot {
                Some(names) => names,
                None => snapshot.insert(database.begin_read()?.open_table(NAMES)?),
            };
            Ok(schema::read(names, name)?.unwrap_or_default())
        })
    }

    pub fn add_input(&mut self, name: &str, input: Input) -> Result<(), StoreError> {
        self.edit(name)?.inputs.push(input);
        Ok(())
    }

    /// Logs a verified decision, unless the name has one.
    pub fn decide(
        &mut self,
        instance: &Instance,
        certificate: Certificate,
    ) -> Result<(), StoreError> {
        let entry = self.edit(instance.name())?;
        if entry.decision.is_none() {
            entry.decision = Some((instance.start_ms(), certificate));
            self.staged.decided.push(instance.clone());
        }
        Ok(())
    }

    /// Replaces a member's record. A finished one is deleted: the name's decision stands for it.
    pub fn persist(&mut self, instance: &Instance, member: MemberId, record: Box<Record>) {
        self.staged.urgent |= !record.finished;
        self.staged
            .records
            .insert((instance.clone(), member), Some(record).filter(|record| !record.finished));
    }

    /// Deletes a member's record, once the name has a decision.
    pub fn forget(&mut self, instance: &Instance, member: MemberId) {
        self.staged.records.insert((instance.clone(), member), None);
    }

    pub fn cursor(&self, source: u32) -> Result<Bytes, StoreError> {
        if let Some(cursor) = self.staged.cursors.get(&source) {
            return Ok(cursor.clone());
        }
        self.archive.read(|database| {
            let cursors = database.begin_read()?.open_table(CURSORS)?;
            Ok(cursors
                .get(source)?
                .map(|cursor| Bytes::copy_from_slice(cursor.value()))
                .unwrap_or_default())
        })
    }

    pub fn set_cursor(&mut self, source: u32, cursor: Bytes) {
        self.staged.cursors.insert(source, cursor);
    }

    /// Whether something staged must be durable before the turn's messages leave.
    pub fn must_commit(&self) -> bool {
        self.staged.urgent
    }

    pub fn has_staged(&self) -> bool {
        self.staged.urgent || !self.staged.records.is_empty() || !self.staged.cursors.is_empty()
    }

    /// Makes everything staged durable, with one sync.
    pub fn commit(&mut self) -> Result<(), StoreError> {
        self.snapshot = None;
        let staged = mem::take(&mut self.staged);
        let heads = self.archive.read(|database| staged.write(database, self.head))?;
        self.head = heads.last().copied().unwrap_or(self.head);
        self.archive.publish(heads);
        Ok(())
    }

    fn edit(&mut self, name: &str) -> Result<&mut Entry, StoreError> {
        let stored = if self.staged.entries.contains_key(name) {
            Entry::default()
        } else {
            self.entry(name)?
        };
        self.staged.urgent = true;
        Ok(self.staged.entries.entry(name.to_owned()).or_insert(stored))
    }
}

impl Staged {
    /// Returns the head after each new decision.
    fn write(self, database: &redb::Database, mut head: Head) -> Result<Vec<Head>, Fault> {
        let transaction = database.begin_write()?;
        let mut heads = Vec::new();
        if !self.entries.is_empty() {
            let mut names = transaction.open_table(NAMES)?;
            for (name, entry) in &self.entries {
                names.insert(name.as_str(), &*schema::encode(entry)?)?;
            }
        }
        if !self.decided.is_empty() {
            let mut log = transaction.open_table(LOG)?;
            for instance in &self.decided {
                head.append(instance.name());
                log.insert(head.position, instance.name())?;
                heads.push(head);
            }
            transaction.open_table(META)?.insert("head", &*schema::encode(&head)?)?;
        }
        if !self.records.is_empty() {
            let mut records = transaction.open_table(RECORDS)?;
            for ((instance, member), record) in &self.records {
                let key = (instance.name(), instance.start_ms(), *member);
                match record {
                    Some(record) => records.insert(key, &*record.encode())?,
                    None => records.remove(key)?,
                };
            }
        }
        for (source, cursor) in &self.cursors {
            transaction.open_table(CURSORS)?.insert(source, &**cursor)?;
        }
        transaction.commit()?;
        Ok(heads)
    }
}
