//! What a process keeps, and the writes that wait for the next sync.

use std::{collections::BTreeMap, mem, time::Duration};

use quorate_protocol::{
    Blob, Certificate, Digest, Evidence, Instance, MemberId, Record, Role, Session, ValueId,
};
use serde::{Deserialize, Serialize};

use crate::{
    epoch::SetHash,
    host::Config,
    log::{Chain, LogDisk, LogWrite},
};

/// How long a write that holds no promise may wait for one that does, to share its sync.
const LAZY_WRITES: Duration = Duration::from_millis(200);

/// What the driver has made durable.
///
/// A read that fails may return anything. The driver must then drop that turn's output, and stop.
pub trait Disk {
    /// What is kept about `name`; the default if nothing is.
    fn entry(&mut self, name: &str) -> Entry;

    /// How far catch-up has read the log of the quorum process with this index; empty if not at all.
    fn cursor(&mut self, source: u32) -> Vec<u8>;

    /// The values of `name` whose bytes are kept. This must not read the bytes.
    fn digests(&mut self, name: &str) -> Vec<Digest>;

    /// The bytes of one of those.
    fn blob(&mut self, name: &str, digest: Digest) -> Option<Blob>;

    /// All the evidence that is kept.
    fn evidence(&mut self) -> Vec<Evidence>;

    /// The last [`Writes::epoch`]; 0 if there was none.
    fn epoch(&mut self) -> u32;

    /// The last [`Writes::decided_hash`]; the default if there was none.
    fn decided_hash(&mut self) -> SetHash;

    /// The cluster's log.
    fn log(&mut self) -> &mut dyn LogDisk;
}

/// The records of members, by id, that had not finished when the process stopped.
pub type Unfinished = BTreeMap<Instance, Vec<(MemberId, Record)>>;

/// All that a process keeps about a name, however many members it hosts. The order of fields is
/// the stored format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// The start time that was signed, and the certificate.
    pub decision: Option<(u64, Certificate)>,
    /// What the hosted members proposed.
    pub inputs: Vec<StoredInput>,
    /// The epoch that made the certificate. The format has it after the rest, unless it is 0.
    #[serde(skip)]
    pub epoch: u32,
}

/// A member's proposal to a name. The order of fields is the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredInput {
    /// Whose it is, by id.
    pub member: MemberId,
    /// What it proposed.
    pub value: ValueId,
    /// SyncBA's start, and 0 elsewhere.
    pub start_ms: u64,
}

/// An instance and its certificate. One from a store is verified; one from a peer is not.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decision {
    /// What was decided on.
    pub instance: Instance,
    /// The epoch that made the certificate.
    pub epoch: u32,
    /// The value and its proof.
    pub certificate: Certificate,
    /// The bytes, where the value has any and whoever made this has loaded them. A [`Page`](crate::Page)
    /// must have them.
    pub blob: Option<Blob>,
}

/// Changes that must reach the disk all together, or not at all.
#[derive(Clone, Debug, Default)]
pub struct Writes {
    /// By name, each in place of the last.
    pub entries: BTreeMap<String, Entry>,
    /// To append to the log of decisions, in order.
    pub decided: Vec<Instance>,
    /// By instance and member; `None` deletes.
    pub records: BTreeMap<(Instance, MemberId), Option<Box<Record>>>,
    /// By the index of a quorum process.
    pub cursors: BTreeMap<u32, Vec<u8>>,
    /// Values' bytes, by name; `None` deletes.
    pub blobs: BTreeMap<(String, Digest), Option<Blob>>,
    /// Changes to the cluster's log, in order.
    pub log: Vec<LogWrite>,
    /// By the id of a culprit against whom there was none yet in its epoch.
    pub evidence: BTreeMap<MemberId, Evidence>,
    /// The epoch that the process has joined, and that its records now belong to.
    pub epoch: Option<u32>,
    /// The hash of all decided names, in a quorum process of a cluster whose members can change.
    pub decided_hash: Option<SetHash>,
}

impl Entry {
    /// The stored bytes.
    pub fn encode(&self) -> Vec<u8> {
        let bytes = match self.epoch {
            0 => postcard::to_stdvec(self),
            epoch => postcard::to_stdvec(&(self, epoch)),
        };
        bytes.unwrap_or_default()
    }

    /// Reads what `encode` wrote.
    pub fn decode(bytes: &[u8]) -> Result<Self, postcard::Error> {
        let (entry, rest) = postcard::take_from_bytes(bytes)?;
        Ok(Self { epoch: if rest.is_empty() { 0 } else { postcard::from_bytes(rest)? }, ..entry })
    }

    /// What `member` proposed.
    pub fn input(&self, member: MemberId) -> Option<StoredInput> {
        self.inputs.iter().copied().find(|input| input.member == member)
    }

    /// The decision without its bytes, given the name that this is the entry of.
    pub fn decision(&self, name: &str) -> Option<Decision> {
        let (start_ms, certificate) = self.decision.clone()?;
        let instance = Instance::new(name, start_ms).ok()?;
        Some(Decision { instance, epoch: self.epoch, certificate, blob: None })
    }
}

/// Writes that have not been handed to the driver.
#[derive(Default)]
pub(crate) struct Staged {
    writes: Writes,
    /// Whether they hold a promise. Deletions and cursors can wait: losing one only repeats work.
    urgent: bool,
    due: Option<Duration>,
    hashes_decisions: bool,
    #[cfg(feature = "flaws")]
    pub never_urgent: bool,
}

impl Staged {
    pub fn new(config: &Config) -> Self {
        let is_changeable = config.cluster.manifest().check_changeable().is_ok();
        Self {
            hashes_decisions: is_changeable && config.process.role == Role::Quorum,
            ..Self::default()
        }
    }

    /// The writes, if the turn that ends `now` must sync them.
    pub fn take_due(&mut self, now: Duration) -> Option<Writes> {
        let Writes { entries, records, cursors, blobs, log, evidence, .. } = &self.writes;
        let has_names = !entries.is_empty() || !cursors.is_empty() || !blobs.is_empty();
        if !has_names && records.is_empty() && log.is_empty() && evidence.is_empty() {
            return None;
        }
        #[cfg(feature = "flaws")]
        if self.never_urgent {
            self.urgent = false;
        }
        let due = *self.due.get_or_insert(now + LAZY_WRITES);
        (self.urgent || due <= now).then(|| self.take())
    }

    pub fn take(&mut self) -> Writes {
        (self.urgent, self.due) = (false, None);
        mem::take(&mut self.writes)
    }

    pub fn due(&self) -> Option<Duration> {
        self.due
    }

    pub fn log(&self) -> &[LogWrite] {
        &self.writes.log
    }

    pub fn write_log(&mut self, write: LogWrite) {
        self.urgent = true;
        self.writes.log.push(write);
    }
}

/// The disk as it will be after the next sync.
pub(crate) struct Store<'a> {
    pub disk: &'a mut dyn Disk,
    pub staged: &'a mut Staged,
    pub chain: &'a mut Chain,
}

impl Store<'_> {
    /// Whether the instance's name, or its height, is decided.
    pub fn is_decided(&mut self, instance: &Instance) -> bool {
        match instance.height() {
            Some(height) => height < self.chain.height(),
            None => self.entry(instance.name()).decision.is_some(),
        }
    }

    pub fn entry(&mut self, name: &str) -> Entry {
        self.staged.writes.entries.get(name).cloned().unwrap_or_else(|| self.disk.entry(name))
    }

    pub fn add_input(&mut self, name: &str, input: StoredInput) {
        self.edit(name).inputs.push(input);
    }

    /// Logs a verified decision, unless the name has one, and drops the bytes of every other value.
    pub fn decide(&mut self, session: &Session, certificate: Certificate) {
        let instance = session.instance();
        if let Some(height) = instance.height() {
            return self.decide_block(height, certificate, false);
        }
        let entry = self.edit(instance.name());
        if entry.decision.is_some() {
            return;
        }
        let (value, decided) = (certificate.value, certificate.value.digest());
        entry.decision = Some((instance.start_ms(), certificate));
        entry.epoch = session.cluster().epoch();
        if self.staged.hashes_decisions {
            self.staged.writes.decided_hash =
                Some(self.decided_hash().with(instance.name(), value));
        }
        self.staged.writes.decided.push(instance.clone());
        for digest in self.digests(instance.name()) {
            if Some(digest) != decided {
                self.staged.writes.blobs.insert((instance.name().to_owned(), digest), None);
            }
        }
    }

    pub fn decided_hash(&mut self) -> SetHash {
        self.staged.writes.decided_hash.clone().unwrap_or_else(|| self.disk.decided_hash())
    }

    /// Notes that the records are now those of `epoch`, and lets retention have the last one's end.
    pub fn join(&mut self, epoch: u32) {
        self.staged.writes.epoch = Some(epoch);
        self.staged.write_log(LogWrite::Pin(None));
    }

    /// Keeps a value's bytes, unless the name is decided: then it has those that matter. Returns
    /// whether they are new.
    pub fn keep(&mut self, name: &str, blob: &Blob) -> bool {
        let is_new =
            !self.digests(name).contains(&blob.digest()) && self.entry(name).decision.is_none();
        if is_new {
            self.staged.urgent = true;
            self.staged.writes.blobs.insert((name.to_owned(), blob.digest()), Some(blob.clone()));
        }
        is_new
    }

    pub fn holds(&mut self, instance: &Instance, digest: Digest) -> bool {
        match instance.height() {
            Some(height) => self.holds_block(height, digest),
            None => self.digests(instance.name()).contains(&digest),
        }
    }

    fn digests(&mut self, name: &str) -> Vec<Digest> {
        let mut digests = self.disk.digests(name);
        let [first, last] = [0, 0xff].map(|byte| (name.to_owned(), Digest([byte; 32])));
        for ((_, digest), blob) in self.staged.writes.blobs.range(first..=last) {
            digests.retain(|stored| stored != digest);
            digests.extend(blob.is_some().then_some(digest));
        }
        digests
    }

    pub fn blob(&mut self, name: &str, digest: Digest) -> Option<Blob> {
        let staged = self.staged.writes.blobs.get(&(name.to_owned(), digest)).cloned();
        staged.unwrap_or_else(|| self.disk.blob(name, digest))
    }

    /// Replaces the record of the member with this id. A finished one is deleted: the name's decision stands for it.
    pub fn persist(&mut self, instance: &Instance, member: MemberId, record: Box<Record>) {
        self.staged.urgent |= !record.finished;
        let record = Some(record).filter(|record| !record.finished);
        self.staged.writes.records.insert((instance.clone(), member), record);
    }

    /// Deletes a member's record, once the name has a decision.
    pub fn forget(&mut self, instance: &Instance, member: MemberId) {
        self.staged.writes.records.insert((instance.clone(), member), None);
    }

    pub fn keep_evidence(&mut self, culprit: MemberId, evidence: Evidence) {
        self.staged.urgent = true;
        self.staged.writes.evidence.insert(culprit, evidence);
    }

    pub fn cursor(&mut self, source: u32) -> Vec<u8> {
        self.staged.writes.cursors.get(&source).cloned().unwrap_or_else(|| self.disk.cursor(source))
    }

    pub fn set_cursor(&mut self, source: u32, cursor: Vec<u8>) {
        self.staged.writes.cursors.insert(source, cursor);
    }

    fn edit(&mut self, name: &str) -> &mut Entry {
        self.staged.urgent = true;
        self.staged.writes.entries.entry(name.to_owned()).or_insert_with(|| self.disk.entry(name))
    }
}
