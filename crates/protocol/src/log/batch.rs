//! One member's entries, signed by its party.
//!
//! The layout is the member (4 bytes), the height seen (8), the signature (48), the number of runs
//! (4), each run's writer (16), first sequence number (8) and count (4), and then each entry after
//! its length (4).

use std::{fmt, sync::Arc};

use quorate_crypto::{MemberId, Notary, SecretKeys, Signature};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use sha2::{Digest as _, Sha256};

use super::{
    MAX_ENTRY_BYTES, merkle,
    reader::{self, Reader, put_counted},
};
use crate::{Cluster, Digest, Instance, Session, Statement};

const SIGNATURE_AT: usize = 12;
const RUNS_AT: usize = SIGNATURE_AT + 48;

/// Names one of a member's writers. The writer chooses it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct WriterId(pub [u8; 16]);

impl WriterId {
    /// The id of the writer that has this name.
    pub fn of(name: &str) -> Self {
        let digest = Sha256::digest(name);
        Self(std::array::from_fn(|index| digest[index]))
    }
}

/// Consecutive entries of one writer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    /// Whose they are.
    pub writer: WriterId,
    /// How many entries that writer had before them.
    pub sequence: u64,
    /// How many they are.
    pub count: u32,
}

/// All of a batch but its entries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    /// Whose batch it is, by id.
    pub member: MemberId,
    /// How many blocks that member's party had read. The batch is void if the member has another in
    /// any later block, so the party knows exactly what it has appended before this.
    pub seen: u64,
    /// Its entries' writers, in order.
    pub runs: Vec<Run>,
    /// The hash of the member, the runs and the entries' leaves.
    pub digest: Digest,
    /// The member's own signature on that, in the instance at the height seen.
    pub signature: Signature,
    /// The batch's length in bytes.
    pub bytes: usize,
}

impl Summary {
    /// Reads a batch, and adds the hashes of its entries to `leaves`.
    pub(super) fn read(bytes: &[u8], leaves: &mut Vec<Digest>) -> Option<Self> {
        let (mut reader, first_leaf) = (Reader(bytes), leaves.len());
        let (member, seen, signature) = (reader.u32()?, reader.u64()?, Signature(reader.array()?));
        let runs = (0..reader.u32().filter(|runs| *runs <= Batch::MAX_RUNS)?).map(|_| {
            let (writer, sequence, count) = (reader.array()?, reader.u64()?, reader.u32()?);
            sequence.checked_add(count.into()).filter(|_| count > 0)?;
            Some(Run { writer: WriterId(writer), sequence, count })
        });
        let runs: Vec<_> = runs.collect::<Option<_>>()?;
        let count = runs.iter().map(|run| u64::from(run.count)).sum::<u64>();
        let fits = (1..=Batch::MAX_ENTRIES.into()).contains(&count);
        (fits && bytes.len() <= Batch::MAX_BYTES).then_some(())?;

        let mut hasher = Sha256::new_with_prefix(member.to_be_bytes());
        hasher.update(&bytes[RUNS_AT..bytes.len() - reader.0.len()]);
        for _ in 0..count {
            let entry = reader.counted().filter(|entry| entry.len() <= MAX_ENTRY_BYTES)?;
            leaves.push(merkle::leaf(member, entry));
        }
        leaves[first_leaf..].iter().for_each(|leaf| hasher.update(leaf.0));
        let digest = Digest(hasher.finalize().into());
        let summary = Self { member, seen, runs, digest, signature, bytes: bytes.len() };
        reader.0.is_empty().then_some(summary)
    }

    /// The entries of the batch whose `bytes` this was read from.
    pub(super) fn entries<'a>(&self, bytes: &'a [u8]) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let start = Batch::EMPTY_BYTES + Batch::RUN_BYTES * self.runs.len();
        let mut reader = Reader(bytes.get(start..).unwrap_or_default());
        std::iter::from_fn(move || reader.counted())
    }

    /// How many entries the batch has.
    pub fn count(&self) -> u32 {
        self.runs.iter().map(|run| run.count).sum()
    }

    /// Whether the member has signed it.
    pub fn is_signed(&self, cluster: &Arc<Cluster>, notary: &Notary) -> bool {
        let session = Session::new(Arc::clone(cluster), Instance::block(self.seen)).ok();
        let statement = Statement::Batch(self.digest);
        let signer = session.zip(cluster.manifest().rank_of(self.member));
        let claim = signer.and_then(|(it, rank)| it.claim(statement, Some(rank), self.signature));
        claim.is_some_and(|claim| notary.holds(&claim))
    }
}

/// A well-formed batch, whose signature is not yet checked. Cheap to clone.
#[derive(Clone)]
pub struct Batch(Arc<Parts>);

struct Parts {
    summary: Summary,
    bytes: Vec<u8>,
    /// Kept, so that a leader hashes no entry twice.
    leaves: Vec<Digest>,
}

impl Batch {
    /// The largest batch. Two fill a block.
    pub const MAX_BYTES: usize = (2 << 20) - 1024;
    /// The most entries in a batch.
    pub const MAX_ENTRIES: u32 = 1 << 14;
    /// The most runs in a batch.
    pub const MAX_RUNS: u32 = 1 << 11;
    /// What a batch takes beside its runs and entries.
    pub const EMPTY_BYTES: usize = RUNS_AT + 4;
    /// What a run takes beside its entries.
    pub const RUN_BYTES: usize = 28;
    /// What an entry takes beside its data.
    pub const ENTRY_BYTES: usize = 4;

    /// Signs `entries`, which `runs` must account for, at the height of `session`. `None` if they
    /// break a limit, or the session is no block's.
    pub fn sign<'a>(
        runs: &[Run],
        entries: impl Iterator<Item = &'a [u8]> + Clone,
        session: &Session,
        secret: &SecretKeys,
        notary: &Notary,
    ) -> Option<Self> {
        let data = entries.clone().map(|entry| Self::ENTRY_BYTES + entry.len()).sum::<usize>();
        let mut bytes = Vec::with_capacity(Self::EMPTY_BYTES + Self::RUN_BYTES * runs.len() + data);
        bytes.extend(session.cluster().manifest().id_of(secret.member())?.to_be_bytes());
        bytes.extend(session.instance().height()?.to_be_bytes());
        bytes.resize(RUNS_AT, 0);
        bytes.extend((runs.len() as u32).to_be_bytes());
        for Run { writer, sequence, count } in runs {
            bytes.extend([&writer.0[..], &sequence.to_be_bytes(), &count.to_be_bytes()].concat());
        }
        entries.for_each(|entry| put_counted(&mut bytes, entry));

        let mut leaves = Vec::new();
        let mut summary = Summary::read(&bytes, &mut leaves)?;
        summary.signature = session.sign(notary, secret, Statement::Batch(summary.digest))?;
        bytes[SIGNATURE_AT..RUNS_AT].copy_from_slice(&summary.signature.0);
        Some(Self(Arc::new(Parts { summary, bytes, leaves })))
    }

    /// Reads what [`Self::as_bytes`] gave.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let mut leaves = Vec::new();
        let summary = Summary::read(bytes, &mut leaves)?;
        Some(Self(Arc::new(Parts { summary, bytes: bytes.to_vec(), leaves })))
    }

    /// The batch as it is sent, and as a block holds it.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0.bytes
    }

    /// All but its entries.
    pub fn summary(&self) -> &Summary {
        &self.0.summary
    }

    /// About how much memory it takes.
    pub fn memory(&self) -> usize {
        let Parts { summary, bytes, leaves } = &*self.0;
        size_of::<Parts>() + bytes.len() + size_of_val(&summary.runs[..]) + size_of_val(&leaves[..])
    }

    pub(super) fn leaves(&self) -> &[Digest] {
        &self.0.leaves
    }
}

impl PartialEq for Batch {
    fn eq(&self, other: &Self) -> bool {
        self.summary() == other.summary()
    }
}

impl Eq for Batch {}

impl fmt::Debug for Batch {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Summary { member, seen, digest, .. } = self.summary();
        write!(formatter, "Batch(member {member}, seen {seen}, {digest:?})")
    }
}

impl Serialize for Batch {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.as_bytes())
    }
}

impl<'de> Deserialize<'de> for Batch {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        reader::deserialize(deserializer, Self::decode)
    }
}
