//! One manifest: who is in it, who of them is faulty, and the links between them.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use quorate_crypto::SecretKeys;
use quorate_protocol::{Cluster, Hosting, MemberId, Process, Role};

use super::{agenda::Site, network::Network, victims::Victims};

/// The three roles' processes of one index host the same ids, and are added, removed and replaced
/// together. This is the epoch in which each such host started on blank disks, unless that was the first.
pub(super) type Ages = BTreeMap<u32, u32>;

/// A member for as long as it has one disk. Whoever gets its id later has promised nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Seat {
    pub member: MemberId,
    pub since: u32,
}

pub(super) struct Epoch {
    pub cluster: Arc<Cluster>,
    pub hosting: Hosting,
    /// By rank.
    pub secrets: Vec<SecretKeys>,
    pub victims: Victims,
    /// Links join only processes of one epoch.
    pub network: Network,
    pub ages: Ages,
    /// The quorum processes that hold all that the epoch before has decided.
    pub joined: BTreeSet<Process>,
    /// The ranks of the honest members that have vouched for its end.
    pub vouched: BTreeSet<MemberId>,
    /// The names in which those may still vote.
    pub reopened: BTreeSet<String>,
}

impl Epoch {
    pub fn site(&self, process: Process) -> Site {
        Site { process, since: self.ages.get(&process.index).copied().unwrap_or(0) }
    }

    pub fn sites(&self) -> impl Iterator<Item = Site> + '_ {
        self.hosting.all_processes().map(|process| self.site(process))
    }

    pub fn has(&self, site: Site) -> bool {
        self.hosting.contains(site.process) && self.site(site.process) == site
    }

    /// Where the member of this id has `role`.
    pub fn host(&self, role: Role, member: MemberId) -> Option<Site> {
        self.hosting.host_of_id(role, member).map(|process| self.site(process))
    }

    pub fn seat(&self, member: MemberId) -> Option<Seat> {
        self.host(Role::Party, member).map(|site| Seat { member, since: site.since })
    }

    /// Those who have `role`, by rank.
    pub fn seats(&self, role: Role) -> impl Iterator<Item = Seat> + '_ {
        self.cluster.manifest().ids_with(role).into_iter().flatten().filter_map(|id| self.seat(id))
    }

    pub fn has_seat(&self, seat: Seat) -> bool {
        self.seat(seat.member) == Some(seat)
    }

    pub fn has_voter(&self, seat: Seat) -> bool {
        self.host(Role::Quorum, seat.member).is_some_and(|site| site.since == seat.since)
    }

    /// Whether all the members of `process` are faulty.
    pub fn is_faulty(&self, process: Process) -> bool {
        self.hosting.members(process).all(|rank| self.victims.includes(rank))
    }

    /// Whether the member of this id is faulty.
    pub fn is_victim(&self, member: MemberId) -> bool {
        self.cluster.manifest().rank_of(member).is_some_and(|rank| self.victims.includes(rank))
    }

    /// Whether k members could say that they have joined, so that operators stop the former quorum.
    pub fn has_joined(&self) -> bool {
        let ranks = self.joined.iter().flat_map(|process| self.hosting.members(*process));
        ranks.filter(|rank| !self.victims.includes(*rank)).count()
            > self.cluster.params().t() as usize
    }
}
