//! The changes that operators make: whom they add, remove and replace, and who is faulty afterwards.

use std::collections::BTreeSet;

use quorate_adversary::Adversary;
use quorate_crypto::{CryptoError, SecretKeys};
use quorate_protocol::{Approved, Change, ChangeError, Draft, MemberId, Role, ids};
use rand::{
    RngExt,
    seq::{IndexedRandom, SliceRandom},
};
use rand_chacha::ChaCha8Rng;
use strum::VariantArray;

use super::epoch::{Ages, Epoch, Seat};
use crate::{ChangeKind, Scenario};

/// How far t may rise above where it began.
const MOST_RISE: u32 = 2;

/// An approved change, and what the manifest does not say about the epoch that it would begin.
pub(super) struct Drafted {
    pub kind: ChangeKind,
    pub change: Change,
    pub approved: Approved,
    pub ages: Ages,
    /// The members that it keeps, with their disks.
    kept: BTreeSet<Seat>,
    /// By id.
    pub faulty: BTreeSet<MemberId>,
    /// By rank, and not yet bound to it.
    pub secrets: Vec<SecretKeys>,
}

/// The next epoch's members, while they are being chosen.
struct Roster<'a> {
    epoch: &'a Epoch,
    per_host: u32,
    t: u32,
    members: BTreeSet<MemberId>,
    /// Hosts that stay, with new keys and blank disks.
    replaced: BTreeSet<u32>,
}

impl Drafted {
    /// A change of the `wanted` kind, or of any that is possible.
    pub fn draw(
        epoch: &Epoch,
        scenario: &Scenario,
        (wanted, per_host): (Option<ChangeKind>, u32),
        rng: &mut ChaCha8Rng,
    ) -> Result<Self, ChangeError> {
        let members: BTreeSet<_> = epoch.seats(Role::Party).map(|seat| seat.member).collect();
        let mut kinds = ChangeKind::VARIANTS.to_vec();
        kinds.shuffle(rng);
        let unchanged = || {
            let (t, replaced) = (epoch.cluster.params().t(), BTreeSet::new());
            Roster { epoch, per_host, t, members: members.clone(), replaced }
        };
        let possible = wanted.into_iter().chain(kinds).find_map(|kind| {
            let mut roster = unchanged();
            roster.apply(kind, scenario.params.t() + MOST_RISE, rng).then_some((kind, roster))
        });
        let (kind, roster) = possible.unwrap_or_else(|| (ChangeKind::Rotate, unchanged()));
        roster.approve(kind, scenario, rng)
    }

    pub fn keeps(&self, seat: Seat) -> bool {
        self.kept.contains(&seat)
    }

    /// Whether its epoch could take another faulty member.
    pub fn has_room(&self, scenario: &Scenario) -> bool {
        self.faulty.len() < scenario.faults_at(self.change.manifest().params.t())
    }
}

impl Roster<'_> {
    /// Returns false if such a change is impossible here.
    fn apply(&mut self, kind: ChangeKind, highest_t: u32, rng: &mut ChaCha8Rng) -> bool {
        let voters = self.epoch.hosting.processes(Role::Quorum).map(|process| process.index);
        let (mut voters, count) = (Vec::from_iter(voters), self.members.len());
        match kind {
            ChangeKind::Add => self.grow_to(count + rng.random_range(1..=4), rng.random()),
            ChangeKind::Remove => {
                let hosts = self.epoch.hosting.processes(Role::Party).map(|process| process.index);
                let hosts = if rng.random() { voters } else { hosts.collect() };
                let gone: Vec<_> = hosts.sample(rng, 2).copied().collect();
                gone.into_iter().take(rng.random_range(1..=2)).for_each(|host| self.remove(host));
                return self.members.len() > 3 * self.t as usize;
            }
            ChangeKind::Rotate => {}
            ChangeKind::RekeySome => {
                voters.shuffle(rng);
                voters.truncate(rng.random_range(1..=voters.len().div_ceil(2)));
                self.replaced.extend(voters);
            }
            ChangeKind::RekeyAll => self.replaced.extend(voters),
            ChangeKind::ReplaceQuorum => {
                // The quorum is the lowest ids, so nobody stays.
                let first = self.members.last().map_or(0, |last| last / self.per_host + 1);
                let first = first * self.per_host;
                self.members = (first..first + count as u32).collect();
            }
            ChangeKind::RaiseT if self.t >= highest_t => return false,
            ChangeKind::RaiseT => {
                self.t = rng.random_range(self.t + 1..=highest_t);
                self.grow_to(3 * self.t as usize + 1, rng.random());
            }
            ChangeKind::LowerT if self.t == 0 => return false,
            // With t = 0 nobody is faulty, so few of those are enough.
            ChangeKind::LowerT if self.t == 1 && rng.random_ratio(3, 4) => return false,
            ChangeKind::LowerT => self.t -= 1,
        }
        true
    }

    /// Either ids that were given up come back, or the holes stay.
    fn grow_to(&mut self, count: usize, fills_holes: bool) {
        let first = self.members.last().filter(|_| !fills_holes).map_or(0, |last| last + 1);
        for id in first.. {
            // Only the last host may be partly filled.
            let is_whole = id % self.per_host == 0 || self.members.last() < Some(&id);
            if self.members.len() >= count && is_whole {
                return;
            }
            self.members.insert(id);
        }
    }

    fn remove(&mut self, host: u32) {
        self.members.retain(|member| member / self.per_host != host);
    }

    fn is_blank(&self, host: u32) -> bool {
        self.replaced.contains(&host)
            || self.epoch.host(Role::Party, host * self.per_host).is_none()
    }

    /// A faulty member stays so while it has its keys, and an honest one stays honest: its keys
    /// would sign for earlier epochs too. So the adversary takes its pick among the new ones,
    /// unless it waits to see what they send.
    fn faulty(&mut self, scenario: &Scenario, rng: &mut ChaCha8Rng) -> BTreeSet<MemberId> {
        let most = scenario.faults_at(self.t);
        let stays = |roster: &Self, id: MemberId| {
            roster.epoch.is_victim(id) && !roster.is_blank(id / roster.per_host)
        };
        while let Some(extra) = self.members.iter().filter(|id| stays(self, **id)).nth(most) {
            self.replaced.insert(extra / self.per_host);
        }
        let picks = scenario.adversary != Adversary::Dynamic;
        let is_new =
            |id: &MemberId| self.is_blank(id / self.per_host) || self.epoch.seat(*id).is_none();
        let mut new: Vec<_> =
            self.members.iter().copied().filter(|id| picks && is_new(id)).collect();
        let voters = new.len().min(3 * self.t as usize + 1);
        new[..voters].shuffle(rng);
        self.members.iter().copied().filter(|id| stays(self, *id)).chain(new).take(most).collect()
    }

    /// Each member's secrets, of which the new ones go into `draft`. Ideal ones serve any roster.
    fn make_keys(
        &self,
        kind: ChangeKind,
        draft: &mut Draft,
    ) -> Result<Vec<SecretKeys>, CryptoError> {
        let (manifest, secrets) = (self.epoch.cluster.manifest(), &self.epoch.secrets);
        if manifest.keys.is_ideal() {
            return Ok(vec![secrets[0].clone(); self.members.len()]);
        }
        let voters = if manifest.params.quorum_all() { u32::MAX } else { 3 * self.t + 1 };
        let each = (0..).zip(&self.members).map(|(rank, &id)| {
            let (votes, stays) = (rank < voters, !self.is_blank(id / self.per_host));
            let old = manifest.rank_of(id).filter(|_| stays && kind != ChangeKind::Rotate);
            let old = old.map(|old| &secrets[old as usize]);
            match old.filter(|old| old.voting_key().is_some() || !votes) {
                Some(old) if votes => Ok(old.clone()),
                Some(old) => Ok(old.without_shares()),
                None => SecretKeys::generate(id, votes).inspect(|new| {
                    draft.member_keys.extend(new.member_key().map(|key| (id, key)));
                    draft.voting_keys.extend(new.voting_key().map(|key| (id, key)));
                }),
            }
        });
        each.collect()
    }

    /// Any k of the quorum approve.
    fn approve(
        mut self,
        kind: ChangeKind,
        scenario: &Scenario,
        rng: &mut ChaCha8Rng,
    ) -> Result<Drafted, ChangeError> {
        let (faulty, Epoch { cluster, secrets, .. }) = (self.faulty(scenario, rng), self.epoch);
        let mut ages = self.epoch.ages.clone();
        let hosts = self.members.iter().map(|member| member / self.per_host);
        ages.extend(
            hosts.filter(|host| self.is_blank(*host)).map(|host| (host, cluster.epoch() + 1)),
        );
        let kept = self.members.iter().filter(|member| !self.is_blank(*member / self.per_host));
        let kept = kept.filter_map(|member| self.epoch.seat(*member)).collect();

        let members = ids::union(self.members.iter().map(|id| *id..id + 1));
        let mut draft = Draft { t: self.t, members, ..Draft::unchanged(cluster.manifest()) };
        let next_secrets = self.make_keys(kind, &mut draft)?;
        let change = Change::draft(cluster, draft)?;
        let voters = &secrets[..cluster.params().quorum() as usize];
        let approvers = voters.sample(rng, cluster.params().vote_threshold() as usize);
        let approvals = approvers.map(|secret| change.approve(cluster, secret));
        let approvals = approvals.collect::<Result<Vec<_>, _>>()?;
        let approved = change.with_approvals(cluster, &approvals)?;
        Ok(Drafted { kind, change, approved, ages, kept, faulty, secrets: next_secrets })
    }
}
