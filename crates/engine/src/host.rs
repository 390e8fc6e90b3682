//! What stays the same for as long as a process runs.

use std::{ops::Range, sync::Arc, time::Duration};

use quorate_crypto::{Notary, SecretKeys};
use quorate_protocol::{
    Agreement, Cluster, Hosting, Instance, InstanceError, MemberId, Process, Session,
};

/// A peer's share of one turn is Δ divided by this, within [`QUANTUM`].
const QUANTA_IN_DELTA: u32 = 16;
/// Less would be under two pairings, and more would gain nothing from larger batches.
const QUANTUM: Range<Duration> = Duration::from_millis(5)..Duration::from_millis(32);

/// All that an engine starts from, but its store.
#[derive(Clone)]
pub struct Config {
    /// The cluster.
    pub cluster: Arc<Cluster>,
    /// Which process hosts which members.
    pub hosting: Hosting,
    /// The same for the epoch before, whose quorum hands over to this one's.
    pub former: Option<Hosting>,
    /// Which process this is.
    pub process: Process,
    /// The keys of its members, in order.
    pub secrets: Vec<SecretKeys>,
    /// Δ.
    pub delta: Duration,
    /// Whether its members check a signature once between them.
    pub share_verification: bool,
    /// How often it reads a quorum process's log.
    pub catch_up_interval: Duration,
    /// How much it holds.
    pub limits: Limits,
    /// Seeds its jitter and its hashes. Peers must not know it.
    pub seed: [u8; 32],
}

/// The limits that an engine enforces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// One member's undecided proposals.
    pub open_instances: usize,
    /// The memory that one peer's word alone may take, in instances of the usual size.
    pub open_instances_per_peer: usize,
}

/// The hosted members, and what they work with.
pub(crate) struct Host {
    pub config: Config,
    /// Their ranks, by which machines and peers know them.
    pub members: Range<MemberId>,
    /// The id of the first. Clients and the store know members by id.
    first_id: MemberId,
    /// One for all members, or one for each.
    notaries: Vec<Notary>,
}

impl Host {
    pub fn new(config: Config) -> Self {
        let members = config.hosting.members(config.process);
        let notaries = if config.share_verification { 1 } else { members.len().max(1) };
        let notaries = (0..notaries).map(|_| config.cluster.notary()).collect();
        Self { first_id: config.hosting.ids(config.process).start, config, members, notaries }
    }

    /// The id of a hosted member.
    pub fn id(&self, rank: MemberId) -> MemberId {
        rank - self.members.start + self.first_id
    }

    /// The rank of the member with this id, if it is hosted.
    pub fn rank(&self, id: MemberId) -> Option<MemberId> {
        self.members.clone().nth(id.checked_sub(self.first_id)? as usize)
    }

    pub fn epoch(&self) -> u32 {
        self.config.cluster.epoch()
    }

    pub fn secret(&self, member: MemberId) -> Option<&SecretKeys> {
        self.config.secrets.get(member.checked_sub(self.members.start)? as usize)
    }

    /// The member whose notary checks signatures for `member`.
    pub fn verifier(&self, member: MemberId) -> MemberId {
        if self.notaries.len() == 1 { self.members.start } else { member }
    }

    pub fn notary(&self, member: MemberId) -> &Notary {
        &self.notaries[member.wrapping_sub(self.members.start) as usize % self.notaries.len()]
    }

    pub fn session(&self, instance: Instance) -> Result<Session, InstanceError> {
        Session::new(Arc::clone(&self.config.cluster), instance)
    }

    pub fn agreement(&self) -> Agreement {
        self.config.cluster.params().agreement()
    }

    /// The work that any one source may cause in a turn, to verify and then again to be handled.
    pub fn quantum(&self) -> Duration {
        (self.config.delta / QUANTA_IN_DELTA).clamp(QUANTUM.start, QUANTUM.end)
    }

    /// How many signatures one quantum verifies in a batch.
    pub fn batch_size(&self) -> usize {
        const BATCHED_SIGNATURE: Duration = Duration::from_micros(300);
        self.quantum().div_duration_f32(BATCHED_SIGNATURE) as usize
    }
}
