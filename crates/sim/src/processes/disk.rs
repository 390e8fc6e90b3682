//! A store in memory, which holds only what was synced.

use std::collections::BTreeMap;

use quorate_engine::{
    Config, Disk, Entry, Head, LogDisk, MemoryLog, PAGE_DECISIONS, PAGE_VALUE_BYTES, Page,
    RecentHeads, Unfinished, Writes,
};
use quorate_protocol::{Blob, DecodeError, Digest, Evidence, Instance, MemberId, Record, Role};

pub(super) struct FakeDisk {
    entries: BTreeMap<String, Entry>,
    /// Encoded, so that a restart reads back what the real store would.
    records: BTreeMap<(Instance, MemberId), Vec<u8>>,
    cursors: BTreeMap<u32, Vec<u8>>,
    blobs: BTreeMap<String, Vec<Blob>>,
    log: Vec<Instance>,
    head: Head,
    recent: RecentHeads,
    pub evidence: BTreeMap<MemberId, Evidence>,
    pub blocks: MemoryLog,
}

impl FakeDisk {
    /// An empty one for the process of `config`, which keeps `retention` blocks.
    pub fn new(config: &Config, retention: Option<usize>) -> Self {
        let (entries, records, cursors, blobs, log, head, evidence) = Default::default();
        let mut blocks = MemoryLog::default();
        let Config { process, ref hosting, .. } = *config;
        blocks.retention = retention;
        blocks.parties = (process.role == Role::Party).then(|| hosting.members(process));
        Self {
            entries,
            records,
            cursors,
            blobs,
            log,
            head,
            blocks,
            evidence,
            recent: RecentHeads::new(head),
        }
    }

    pub fn commit(&mut self, writes: Writes) {
        self.entries.extend(writes.entries);
        self.cursors.extend(writes.cursors);
        self.evidence.extend(writes.evidence);
        self.blocks.commit(writes.log);
        for (key, record) in writes.records {
            match record {
                Some(record) => self.records.insert(key, record.encode()),
                None => self.records.remove(&key),
            };
        }
        for ((name, digest), blob) in writes.blobs {
            let kept = self.blobs.entry(name).or_default();
            kept.retain(|each| each.digest() != digest);
            kept.extend(blob);
        }
        for instance in writes.decided {
            self.head.append(instance.name());
            self.recent.push(self.head);
            self.log.push(instance);
        }
    }

    /// What a process finds when it starts.
    pub fn reopen(&mut self) -> Result<Unfinished, DecodeError> {
        self.recent = RecentHeads::new(self.head);
        let mut unfinished = Unfinished::new();
        for ((instance, member), bytes) in &self.records {
            unfinished.entry(instance.clone()).or_default().push((*member, Record::decode(bytes)?));
        }
        Ok(unfinished)
    }

    /// The height of the first block that it keeps, or will.
    pub fn first_height(&self) -> u64 {
        self.blocks.height() - self.blocks.blocks().len() as u64
    }

    /// Whether a member still has work in a decided block: a checkpoint that some have not acknowledged.
    pub fn has_unfinished_block(&self) -> bool {
        let mut heights = self.records.keys().filter_map(|(instance, _)| instance.height());
        heights.any(|height| height < self.blocks.height())
    }

    pub fn entries(&self) -> &BTreeMap<String, Entry> {
        &self.entries
    }

    /// Whether the log has each decided name exactly once.
    pub fn is_log_whole(&self) -> bool {
        let mut logged: Vec<_> = self.log.iter().map(Instance::name).collect();
        logged.sort_unstable();
        let decided = self.entries.iter().filter(|(_, entry)| entry.decision.is_some());
        decided.map(|(name, _)| name).eq(logged)
    }

    /// Whether each decided name has the bytes of its decision, and no others.
    pub fn has_just_the_decided_bytes(&self) -> bool {
        self.entries.iter().all(|(name, entry)| {
            let kept = self.blobs.get(name).into_iter().flatten().map(Blob::digest);
            entry
                .decision
                .clone()
                .is_none_or(|(_, certificate)| kept.eq(certificate.value.digest()))
        })
    }

    /// The page of the log that `reader` gets for `cursor`.
    pub fn page(&self, cursor: &[u8], reader: &Self) -> Page {
        let held: Vec<_> = reader.recent.held().collect();
        let position = cursor.try_into().map_or(0, u64::from_be_bytes);
        let position = position.max(self.recent.common_prefix(&held));
        let names =
            self.log.iter().skip(position as usize).take(PAGE_DECISIONS).map(Instance::name);
        let (mut decisions, mut bytes) = (Vec::new(), 0);
        for mut decision in names.filter_map(|name| self.entries.get(name)?.decision(name)) {
            let kept = self.blobs.get(decision.instance.name());
            decision.blob = kept.and_then(|kept| kept.first().cloned());
            bytes += decision.blob.as_ref().map_or(0, |blob| blob.len());
            if bytes > PAGE_VALUE_BYTES {
                break;
            }
            decisions.push(decision);
        }
        let end = position + decisions.len() as u64;
        let (more, height) = (end < self.head.position, self.blocks.height());
        Page { more, decisions, cursor: end.to_be_bytes().into(), height }
    }
}

impl Disk for FakeDisk {
    fn evidence(&mut self) -> Vec<Evidence> {
        self.evidence.values().cloned().collect()
    }

    fn log(&mut self) -> &mut dyn LogDisk {
        &mut self.blocks
    }

    fn entry(&mut self, name: &str) -> Entry {
        self.entries.get(name).cloned().unwrap_or_default()
    }

    fn digests(&mut self, name: &str) -> Vec<Digest> {
        self.blobs.get(name).into_iter().flatten().map(Blob::digest).collect()
    }

    fn blob(&mut self, name: &str, digest: Digest) -> Option<Blob> {
        self.blobs.get(name)?.iter().find(|blob| blob.digest() == digest).cloned()
    }

    fn cursor(&mut self, source: u32) -> Vec<u8> {
        self.cursors.get(&source).cloned().unwrap_or_default()
    }
}
