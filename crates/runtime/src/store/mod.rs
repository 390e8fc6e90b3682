//! What a process keeps on disk, in one redb file, with the blocks of the cluster's log beside it.

mod archive;
mod blobs;
mod cursor;
mod error;
mod guard;
mod log;
mod marker;
mod marks;
mod open;
mod peer_marks;
mod restore;
mod schema;
#[cfg(test)]
mod tests;
mod write;

use std::{
    collections::{BTreeMap, HashMap},
    ops::{Deref, Range},
    path::Path,
};

pub use archive::Archive;
use bytes::Bytes;
pub use cursor::Cursor;
pub use error::StoreError;
use error::{Fault, Place};
use log::Segments;
pub use log::{Extent, Lookup, Stretch};
use marker::Marker;
use marks::Mark;
pub(crate) use marks::{Finding, Marks};
use open::Opened;
pub(crate) use peer_marks::PeerMarks;
use quorate_config::{Retention, ServiceConfig};
use quorate_crypto::SecretKeys;
use quorate_engine::{Disk, Entry, LogDisk, SetHash, Unfinished, Writes};
use quorate_protocol::{Blob, ClusterId, Digest, Evidence, Instance, MemberId, Record, Role};
use redb::{ReadOnlyTable, ReadableDatabase, ReadableTable};
pub use restore::restore_store;
use schema::{CURSORS, DIGESTS, META, NAMES, Owner, PEER_MARKS, RECORDS, RUNS};
use serde::de::DeserializeOwned;

use crate::unix_time;

/// A store has this version, which release 0.1.0 reads, for as long as it holds only bits.
const BITS_VERSION: u32 = 1;
const VERSION: u32 = 2;
const FILE: &str = "store.redb";

/// Whose store to open, and where.
#[derive(Clone)]
pub(crate) struct Claimant<'a> {
    pub cluster: ClusterId,
    pub epoch: u32,
    /// Whether members come and go, so that a process is known by its first alone.
    pub is_changeable: bool,
    pub role: Role,
    pub members: Range<MemberId>,
    pub folder: &'a Path,
    pub has_run: bool,
    pub marker: Option<&'a Path>,
    /// Its marks are sealed with a key that is derived from this.
    pub secret: Option<&'a SecretKeys>,
    pub retention: Retention,
}

impl<'a> Claimant<'a> {
    pub fn of(config: &'a ServiceConfig) -> Self {
        let marker = config.run_marker.as_deref();
        Self {
            cluster: config.access.cluster.id(),
            epoch: config.access.cluster.epoch(),
            is_changeable: config.access.cluster.manifest().check_changeable().is_ok(),
            role: config.process.role,
            members: config.members.clone(),
            folder: &config.data_dir,
            has_run: config.has_run || marker.is_some_and(Path::exists),
            marker,
            secret: config.secrets.first(),
            retention: config.access.settings.log,
        }
    }

    fn place(&self) -> Place {
        // Only the quorum has votes to lose.
        let marker = self.marker.filter(|_| self.role == Role::Quorum).map(Path::to_owned);
        Place {
            file: self.folder.join(FILE),
            marker,
            role: self.role,
            is_changeable: self.is_changeable,
        }
    }

    fn secret_bytes(&self) -> impl Deref<Target = Vec<u8>> + use<> {
        self.secret.map(SecretKeys::to_bytes).unwrap_or_default()
    }

    fn new_owner(&self) -> Owner {
        let (cluster, role, members) = (self.cluster, self.role, self.members.clone());
        Owner { cluster, role, members, log: rand::random() }
    }
}

/// The one writer of a store.
pub(crate) struct Store {
    /// The names as of the last commit. It is dropped before the next, whose pages it would pin.
    snapshot: Option<ReadOnlyTable<&'static str, &'static [u8]>>,
    /// The same for the digests of the bytes that are kept.
    digests: Option<blobs::Index>,
    archive: Archive,
    is_new: bool,
    is_carried: bool,
    marks: Marks,
    /// The mark in the store, which may be an earlier run's.
    last_mark: Option<Mark>,
    next_mark: Mark,
    marker: Marker,
    peer_marks: PeerMarks,
    segments: Segments,
    owner: (Role, Range<MemberId>),
    /// A read that failed. What the engine did after it must never be acted on.
    failure: Option<StoreError>,
}

impl Store {
    pub fn open(claimant: Claimant<'_>) -> Result<Self, StoreError> {
        let place = claimant.place();
        let attempt = || -> Result<Self, Fault> {
            let opened = match claimant.role {
                Role::Relayer => open::in_memory(&claimant)?,
                _ => open::on_disk(&place, &claimant)?,
            };
            let mut store = Self::load(opened, place.clone(), &claimant)?;
            store.open_marker(&place)?;
            // Last: a store that is refused may have to give way to the one that these belong to.
            if claimant.role != Role::Relayer {
                store.segments.delete_unknown_files()?;
            }
            Ok(store)
        };
        attempt().map_err(|fault| place.blame(fault))
    }

    /// The store for the process's next epoch. It stays open, since opening checks all of it.
    pub fn pass_to(mut self, claimant: Claimant<'_>) -> Result<Self, StoreError> {
        let place = claimant.place();
        if claimant.role == Role::Relayer || place.file != self.archive.0.place.file {
            return Self::open(claimant);
        }
        // The members may have new keys, and with those a new marker.
        self.marks = self.marks.with_secret(&claimant.secret_bytes());
        let sealed = self.last_mark.map(|mark| self.marks.seal(mark));
        let checked = open::check(&self.archive.0.database, &claimant);
        checked.and_then(|_| self.open_marker(&place)).map_err(|fault| place.blame(fault))?;
        sealed.inspect(|sealed| self.marker.write(sealed));
        (self.owner, self.is_carried) = ((claimant.role, claimant.members), true);
        Ok(self)
    }

    fn open_marker(&mut self, place: &Place) -> Result<(), Fault> {
        let Some(path) = &place.marker else { return Ok(()) };
        let (marker, mark) = Marker::open(path)?;
        // Unlike a peer, the marker is emptied when a store is given up.
        if self.marks.examine(&mark, path.display()) != Finding::Nothing {
            return Err(Fault::Behind(path.display().to_string()));
        }
        self.marker = marker;
        Ok(())
    }

    fn load(opened: Opened, place: Place, claimant: &Claimant<'_>) -> Result<Self, Fault> {
        let transaction = opened.database.begin_read()?;
        let (mut runs, mut peer_marks) = (HashMap::new(), BTreeMap::new());
        for row in transaction.open_table(RUNS)?.iter()? {
            let (run, promises) = row?;
            runs.insert(run.value(), promises.value());
        }
        for row in transaction.open_table(PEER_MARKS)?.iter()? {
            let (peer, mark) = row?;
            peer_marks.insert(peer.value(), Bytes::copy_from_slice(mark.value()));
        }
        let last_mark: Option<Mark> = schema::read(&transaction.open_table(META)?, "mark")?;
        let segments = Segments::open(&place.file, claimant.retention, &transaction)?;
        let extent = log::extent(&transaction, segments.bytes())?;
        let marks = Marks::new(&claimant.secret_bytes(), opened.log, runs);
        if let Some(mark) = last_mark {
            marks.seal(mark);
        }
        Ok(Self {
            snapshot: None,
            digests: None,
            is_new: opened.is_new,
            is_carried: false,
            marks,
            last_mark,
            next_mark: Mark { log: opened.log, run: rand::random(), promises: 1 },
            marker: Marker::NONE,
            peer_marks: PeerMarks::new(peer_marks),
            segments,
            owner: (claimant.role, claimant.members.clone()),
            failure: None,
            archive: Archive::new(opened, place, extent)?,
        })
    }

    /// Whether this process has made it, and so is no older copy of anything.
    pub fn is_new(&self) -> bool {
        self.is_new
    }

    /// Whether it has stayed open since the last epoch.
    pub fn is_carried(&self) -> bool {
        self.is_carried
    }

    pub fn marks(&self) -> &Marks {
        &self.marks
    }

    pub fn peer_marks(&self) -> &PeerMarks {
        &self.peer_marks
    }

    pub fn archive(&self) -> &Archive {
        &self.archive
    }

    /// The records of members that had not finished when the process stopped.
    pub fn unfinished(&self) -> Result<Unfinished, StoreError> {
        self.archive.read(|database| {
            let mut unfinished = Unfinished::new();
            for row in database.begin_read()?.open_table(RECORDS)?.iter()? {
                let (key, record) = row?;
                let (name, number, member) = key.value();
                let instance = Instance::from_parts(name, number).map_err(Fault::damaged)?;
                let record = Record::decode(record.value()).map_err(Fault::damaged)?;
                unfinished.entry(instance).or_default().push((member, record));
            }
            Ok(unfinished)
        })
    }

    /// Whether the next commit would drop blocks of the log.
    pub fn has_expired_blocks(&self) -> bool {
        self.segments.expired(unix_time()).is_some()
    }

    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    /// Fails if any read has, if someone else has changed the file, or if the store is behind.
    pub fn check(&mut self) -> Result<(), StoreError> {
        self.failure.take().map_or(Ok(()), Err)?;
        let archive::Shared { place, guard, .. } = &*self.archive.0;
        if let Some((holder, mark)) = self.marks.proof() {
            // The next start must not depend on that peer being up.
            self.marker.write(&mark);
            return Err(place.blame(Fault::Behind(holder)));
        }
        guard.iter().try_for_each(guard::Guard::check).map_err(|fault| place.blame(fault))
    }

    /// Makes `writes` durable with one sync, unless [`Self::check`] fails.
    pub fn commit(&mut self, writes: Writes) -> Result<(), StoreError> {
        self.save(&writes, &self.peer_marks.take_unsaved(false))
    }

    /// The commit of a process that stops.
    pub fn commit_last(&mut self, writes: Writes) -> Result<(), StoreError> {
        self.save(&writes, &self.peer_marks.take_unsaved(true))
    }

    fn save(&mut self, writes: &Writes, peer_marks: &[(u32, Bytes)]) -> Result<(), StoreError> {
        self.check()?;
        (self.snapshot, self.digests) = (None, None);
        let mark = write::has_promise(writes).then_some(self.next_mark);
        let (heads, has_log_changed) = self.archive.read(|database| {
            let transaction = database.begin_write()?;
            let (segments, owner) = (&mut self.segments, &self.owner);
            let has_log_changed =
                log::changes(&transaction, &writes.log, segments, owner, unix_time())?;
            let heads = write::changes(&transaction, writes, self.archive.head())?;
            mark.map(|mark| write::mark(&transaction, mark, self.last_mark)).transpose()?;
            write::peer_marks(&transaction, peer_marks)?;
            transaction.commit()?;
            Ok((heads, has_log_changed))
        })?;
        if let Some(mark) = mark {
            self.marker.write(&self.marks.seal(mark));
            self.last_mark = Some(mark);
            self.next_mark.promises += 1;
        }
        self.archive.publish(heads)?;
        if has_log_changed {
            let extent = self.archive.view(|it| log::extent(it, self.segments.bytes()))?;
            self.archive.0.extent.send_replace(extent);
            self.archive.read(|_| Ok(self.segments.delete_dropped()?))?;
        }
        Ok(())
    }

    fn meta<T: DeserializeOwned>(&mut self, key: &str) -> Option<T> {
        let value =
            self.archive.view(|transaction| schema::read(&transaction.open_table(META)?, key));
        self.or_fail(value)
    }

    fn or_fail<T: Default>(&mut self, read: Result<T, StoreError>) -> T {
        read.unwrap_or_else(|failure| {
            self.failure.get_or_insert(failure);
            T::default()
        })
    }
}

impl Disk for Store {
    fn entry(&mut self, name: &str) -> Entry {
        let snapshot = &mut self.snapshot;
        let entry = self.archive.read(|database| {
            let names = match snapshot {
                Some(names) => names,
                None => snapshot.insert(database.begin_read()?.open_table(NAMES)?),
            };
            Ok(schema::entry(names, name)?.unwrap_or_default())
        });
        self.or_fail(entry)
    }

    fn cursor(&mut self, source: u32) -> Vec<u8> {
        let cursor = self.archive.read(|database| {
            let cursors = database.begin_read()?.open_table(CURSORS)?;
            Ok(cursors.get(source)?.map(|cursor| cursor.value().to_vec()).unwrap_or_default())
        });
        self.or_fail(cursor)
    }

    fn digests(&mut self, name: &str) -> Vec<Digest> {
        let snapshot = &mut self.digests;
        let digests = self.archive.read(|database| {
            let index = match snapshot {
                Some(index) => index,
                None => snapshot.insert(database.begin_read()?.open_table(DIGESTS)?),
            };
            blobs::digests(index, name)
        });
        self.or_fail(digests)
    }

    fn blob(&mut self, name: &str, digest: Digest) -> Option<Blob> {
        let blob = self.archive.read(|database| blobs::read(&database.begin_read()?, name, digest));
        self.or_fail(blob)
    }

    fn evidence(&mut self) -> Vec<Evidence> {
        let evidence = self.archive.evidence();
        self.or_fail(evidence)
    }

    fn epoch(&mut self) -> u32 {
        self.meta("epoch").unwrap_or(0)
    }

    fn decided_hash(&mut self) -> SetHash {
        self.meta("decided_hash").unwrap_or_default()
    }

    fn log(&mut self) -> &mut dyn LogDisk {
        self
    }
}
