//! Whom each adversary corrupts.

use std::{collections::BTreeSet, sync::Arc};

use quorate_protocol::{Cluster, CommitteeId, MemberId, Session};
use rand::{RngExt, SeedableRng, seq::index};
use rand_chacha::ChaCha8Rng;

use crate::Adversary;

/// How many members the greedy search weighs, for each one that it picks.
const CANDIDATES: usize = 64;

impl Adversary {
    /// The `faults` members that are faulty from the start, in ascending order. `dynamic` has none.
    pub fn victims(self, session: &Session, faults: u32, seed: u64) -> Vec<MemberId> {
        let n = session.cluster().params().n();
        let faults = faults.min(n) as usize;
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let wanted: Vec<MemberId> = match self {
            _ if faults == 0 => Vec::new(),
            Self::Dynamic => return Vec::new(),
            Self::Crash => index::sample(&mut rng, n as usize, faults)
                .iter()
                .map(|id| id as MemberId)
                .collect(),
            Self::CrashLeaders => interleave(leaders(session, faults), relayers(session, faults)),
            Self::Blocker => blockers(session, faults, &mut rng),
            // Some attacks need a run of faulty leaders, some an honest one in between, some a relayer.
            _ => match rng.random_range(0..4) {
                0 | 1 => leaders(session, faults),
                2 => leaders(session, 2 * faults).into_iter().filter(|_| rng.random()).collect(),
                _ => interleave(relayers(session, faults), leaders(session, faults)),
            },
        };
        let mut victims = BTreeSet::new();
        for member in wanted.into_iter().chain(leaders(session, faults)).chain(0..n) {
            if victims.len() == faults {
                break;
            }
            victims.insert(member);
        }
        victims.into_iter().collect()
    }

    /// The members that are faulty in every block of the log: the victims of its first.
    pub fn victims_in_log(self, cluster: &Arc<Cluster>, faults: u32, seed: u64) -> Vec<MemberId> {
        // A block's leaders follow from the tip, here that of an empty log.
        let first = Session::after(Arc::clone(cluster), Arc::default());
        first.map(|session| self.victims(&session, faults, seed)).unwrap_or_default()
    }
}

/// One relayer of each opening phase, then a sender, then whoever spoils most of what is still clean.
fn blockers(session: &Session, faults: usize, rng: &mut ChaCha8Rng) -> Vec<MemberId> {
    let cluster = session.cluster();
    let phases = || (0..).zip(&cluster.plan().phases);
    let openers = phases().filter(|(_, shape)| shape.is_opening());
    let mut targets: Vec<_> =
        openers.filter_map(|(phase, _)| session.relayer(CommitteeId { phase, index: 0 })).collect();
    targets.push(session.leader(0));
    let committees_of = |member| {
        let layers = phases().filter(|(_, shape)| !shape.is_opening());
        let layers = layers.flat_map(|(phase, shape)| {
            (0..shape.layers).map(move |layer| (phase, layer, shape.width))
        });
        layers.filter_map(move |(phase, layer, width)| {
            Some((cluster.assignment().committee_of(phase, layer, member)?, width))
        })
    };
    let mut spoilt: BTreeSet<_> =
        targets.iter().flat_map(|member| committees_of(*member)).collect();
    while targets.len() < faults {
        let gain = |member| {
            let clean = committees_of(member).filter(|committee| !spoilt.contains(committee));
            clean.map(|(_, width)| cluster.params().n() / width).sum::<u32>()
        };
        // Among equals a relayer is worth more, and relayers have the lowest ids.
        let candidates = (0..CANDIDATES).map(|_| rng.random_range(0..cluster.params().n()));
        let best = candidates
            .max_by_key(|member| (gain(*member), std::cmp::Reverse(*member)))
            .unwrap_or(0);
        spoilt.extend(committees_of(best));
        targets.push(best);
    }
    targets
}

fn leaders(session: &Session, count: usize) -> Vec<MemberId> {
    (0..count as u32).map(|view| session.leader(view)).collect()
}

/// The relayers, in the order in which the plan calls on them.
fn relayers(session: &Session, count: usize) -> Vec<MemberId> {
    let mut seen = BTreeSet::new();
    let relayers = committees(session).filter_map(|committee| session.relayer(committee));
    relayers.filter(|relayer| seen.insert(*relayer)).take(count).collect()
}

/// Every committee of the plan.
pub(crate) fn committees(session: &Session) -> impl Iterator<Item = CommitteeId> + '_ {
    let phases = (0..).zip(&session.cluster().plan().phases);
    phases.flat_map(|(phase, shape)| {
        (0..shape.committees()).map(move |index| CommitteeId { phase, index })
    })
}

fn interleave(first: Vec<MemberId>, second: Vec<MemberId>) -> Vec<MemberId> {
    let turns = 0..first.len().max(second.len());
    turns.flat_map(|turn| [first.get(turn), second.get(turn)]).flatten().copied().collect()
}
