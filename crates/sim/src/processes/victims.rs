//! One epoch's faulty members, who are the same in every instance, and the hooks that put them in engines.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use quorate_adversary::{Adversary, Archive, Coalition, Hoard, Meddler, Outbox};
use quorate_crypto::SecretKeys;
use quorate_engine::{Hooks, Observation};
use quorate_protocol::{
    Cluster, Digest, Effect, Instance, Machine, MemberId, Message, Role, Session,
};

use crate::{Scenario, Setup, meter::Meter};

pub(super) struct Victims {
    /// By rank.
    pub is_faulty: Vec<bool>,
    pub outbox: Outbox,
    pub meddler: Meddler,
    /// One for each of the run's names and blocks, and one that keeps silent in every other instance.
    coalitions: BTreeMap<Instance, Coalition>,
    of_log: Coalition,
    silent: Coalition,
}

impl Victims {
    /// Those of the first epoch, whose first name has this session.
    pub fn choose(setup: &Setup, scenario: &Scenario, first: Option<&Session>) -> Vec<MemberId> {
        let Scenario { adversary, faults, seed, .. } = *scenario;
        let chosen = || match first.filter(|_| scenario.entries() == 0) {
            Some(first) => adversary.victims(first, faults, seed),
            None => adversary.victims_in_log(&setup.cluster, faults, seed),
        };
        scenario.victims.clone().unwrap_or_else(chosen)
    }

    pub fn new<'a>(
        (cluster, secrets): (&Arc<Cluster>, &[SecretKeys]),
        members: Vec<MemberId>,
        (scenario, hoard): (&Scenario, Option<Hoard>),
        names: impl Iterator<Item = &'a Instance>,
        archive: &Archive,
    ) -> Self {
        let Scenario { adversary, seed, inputs, value_bytes, .. } = *scenario;
        let (params, ways) = (cluster.params(), seed ^ u64::from(cluster.epoch()).rotate_right(8));
        let is_victim = |secret: &SecretKeys| members.contains(&secret.member());
        let keys: Vec<_> = secrets.iter().filter(|secret| is_victim(secret)).cloned().collect();
        let coalition = |seed| {
            Coalition::new(adversary, members.clone(), keys.clone(), seed)
                .with_archive(archive.clone())
        };
        let coalitions = (0..).zip(names).map(|(index, name)| {
            let coalition = coalition(ways.wrapping_add(index)).hoarding(hoard);
            let seed = seed.wrapping_add(index);
            (name.clone(), coalition.against(inputs, value_bytes, params.quorum(), seed))
        });
        let of_log = coalition(ways);
        Self {
            meddler: Meddler::new(&of_log, cluster.clone()),
            of_log,
            is_faulty: secrets.iter().map(is_victim).collect(),
            outbox: Outbox::default(),
            coalitions: coalitions.collect(),
            silent: Coalition::new(Adversary::Crash, Vec::new(), Vec::new(), seed),
        }
    }

    /// Adds a member that was honest until now.
    pub fn corrupt(&mut self, secret: &SecretKeys) {
        self.is_faulty[secret.member() as usize] = true;
        self.meddler.corrupt(secret.clone());
        for coalition in self.coalitions.values().chain([&self.of_log]) {
            coalition.corrupt(secret.clone());
        }
    }

    pub fn count(&self) -> usize {
        self.is_faulty.iter().filter(|faulty| **faulty).count()
    }

    pub fn includes(&self, rank: MemberId) -> bool {
        self.is_faulty.get(rank as usize) == Some(&true)
    }
}

/// The hooks for one turn of one process.
pub(super) struct Taps<'a> {
    pub role: Role,
    pub victims: &'a mut Victims,
    pub offers: &'a mut BTreeSet<(MemberId, Digest)>,
    pub meter: &'a mut Meter,
    pub blamed: &'a mut Vec<MemberId>,
    pub evictions: &'a mut u64,
}

impl Hooks for Taps<'_> {
    fn observe(&mut self, _: &Instance, observation: Observation<'_>) {
        match observation {
            Observation::Effect(_, &Effect::Note(note)) => self.meter.note(note),
            Observation::Effect(_, &Effect::Misbehaved(culprit, offence)) => {
                self.meter.offence(offence);
                self.blamed.extend((!self.victims.includes(culprit)).then_some(culprit));
            }
            Observation::Effect(member, Effect::Send(_, Message::Block(block))) => {
                self.offers.insert((member, block.digest()));
            }
            Observation::Effect(member, Effect::Persist(_)) => {
                debug_assert!(!self.victims.includes(member), "a faulty member ran its own machine")
            }
            Observation::Evicted => *self.evictions += 1,
            _ => {}
        }
    }

    fn stand_in(
        &mut self,
        session: &Session,
        member: MemberId,
        is_over: bool,
    ) -> Option<Box<dyn Machine>> {
        self.victims.includes(member).then_some(())?;
        let Victims { coalitions, of_log, silent, outbox, .. } = self.victims;
        if let Some(height) = session.instance().height() {
            let of_block = coalitions.entry(session.instance().clone());
            of_block.or_insert_with(|| of_log.for_block(height));
        }
        let coalition = coalitions.get(session.instance()).filter(|_| !is_over).unwrap_or(silent);
        Some(outbox.attach(coalition.machine(self.role, member)))
    }
}
