//! A store in memory, which holds only what was synced.

use std::collections::BTreeMap;

use quorate_engine::{
    Disk, Entry, Fetch, Head, LogDisk, MemoryLog, PAGE_DECISIONS, PAGE_VALUE_BYTES, Page,
    RecentHeads, SetHash, Unfinished, Writes,
};
use quorate_protocol::{Blob, DecodeError, Digest, Evidence, Instance, MemberId, Record};

/// Fewer than a real page may have, so that short logs take several pages too.
const PAGE_BLOCKS: usize = 16;

pub(super) struct FakeDisk {
    /// Tells its cursors from those of a disk that it has replaced.
    id: u32,
    epoch: u32,
    decided_hash: SetHash,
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
    /// An empty one, which keeps `retention` blocks.
    pub fn new(id: u32, retention: Option<usize>) -> Self {
        let (entries, records, cursors, blobs, log, head, evidence) = Default::default();
        let mut blocks = MemoryLog::default();
        blocks.retention = retention;
        Self {
            id,
            epoch: 0,
            decided_hash: SetHash::default(),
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
        self.epoch = writes.epoch.unwrap_or(self.epoch);
        if let Some(hash) = writes.decided_hash {
            self.decided_hash = hash;
        }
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

    pub fn forget_records(&mut self, member: MemberId) {
        self.records.retain(|(_, owner), _| *owner != member);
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

    /// What it shows a source, which may then skip that much.
    pub fn held(&self) -> Vec<[u8; 32]> {
        self.recent.held().collect()
    }

    /// The page that a reader gets, who has shown `held`.
    pub fn page(&mut self, fetch: &Fetch, held: &[[u8; 32]]) -> Page {
        let id = self.id.to_be_bytes();
        let position = fetch.cursor.strip_prefix(&id).and_then(|rest| rest.try_into().ok());
        let position = position.map_or(0, u64::from_be_bytes);
        let position = position.max(self.recent.common_prefix(held));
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
        let cursor = [&id[..], &end.to_be_bytes()].concat();
        let (mut blocks, mut horizon) = (Vec::new(), None);
        match fetch.blocks_from {
            Some(from) if from < self.first_height() => horizon = self.blocks.horizon(),
            Some(from) => {
                blocks.extend((from..).take(PAGE_BLOCKS).map_while(|it| self.blocks.block(it)))
            }
            None => {}
        }
        Page { more, decisions, cursor, height, blocks, horizon }
    }
}

impl Disk for FakeDisk {
    fn epoch(&mut self) -> u32 {
        self.epoch
    }

    fn decided_hash(&mut self) -> SetHash {
        self.decided_hash.clone()
    }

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
