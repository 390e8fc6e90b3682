//! The trials that are armed, and their victims' machines.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::{Duration, Instant},
};

use quorate_adversary::{Adversary, Archive, Coalition, Outbox};
use quorate_crypto::SecretKeys;
use quorate_engine::{Config, Delivery, Letter};
use quorate_protocol::{Hosting, Inputs, Instance, Machine, MemberId, Recipients, Role, Session};
use tonic::Status;

use super::ledger::Ledger;

const MOST_ARMED: usize = 8;
/// A coalition holds two of its instance's proposals, and any peer can open an instance. So past
/// this many bytes of one proposal each, four times what a trial has in flight, the next get none.
const MOST_KNOWN_BYTES: usize = 256 << 20;

/// No trial covers another's prefix, so a name belongs to at most one.
pub(crate) struct Trials {
    armed: Vec<Trial>,
    role: Role,
    hosting: Hosting,
    /// The hosted members' keys; none unless the cluster was created for trials.
    secrets: Arc<[SecretKeys]>,
    outbox: Outbox,
}

pub(super) struct Trial {
    pub script: Script,
    lease_ends: Instant,
    replayable: Archive,
    /// For each open instance: its victims that this process hosts, in ascending order.
    coalitions: HashMap<Instance, (Vec<MemberId>, Coalition)>,
    /// The instances whose coalition has been told the proposals.
    informed: HashSet<Instance>,
    pub ledger: Ledger,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Script {
    pub prefix: String,
    pub adversary: Adversary,
    pub faults: u32,
    pub seed: u64,
    pub inputs: Inputs,
    pub value_bytes: u32,
    /// In the log. A name has victims of its own.
    pub victims: Vec<MemberId>,
}

/// Blocks have the empty name, and the empty prefix covers those alone.
fn covers(prefix: &str, name: &str) -> bool {
    name.starts_with(prefix) && name.is_empty() == prefix.is_empty()
}

impl Trials {
    pub fn new(config: &Config) -> Self {
        let secrets = if config.cluster.manifest().trials { &config.secrets[..] } else { &[] };
        Self {
            armed: Vec::new(),
            role: config.process.role,
            hosting: config.hosting.clone(),
            secrets: secrets.into(),
            outbox: Outbox::default(),
        }
    }

    /// The same trials in the next epoch, whose victims have other keys and start afresh.
    pub fn pass_to(self, config: &Config) -> Self {
        let armed = self.armed.into_iter().map(|trial| {
            let (coalitions, informed) = Default::default();
            Trial { coalitions, informed, ..trial }
        });
        Self { armed: armed.collect(), ..Self::new(config) }
    }

    pub fn is_empty(&self) -> bool {
        self.armed.is_empty()
    }

    /// Drops the trials whose lease has run out, and returns whether there were any.
    pub fn expire(&mut self) -> bool {
        self.armed.extract_if(.., |trial| trial.lease_ends <= Instant::now()).count() > 0
    }

    /// What victims have made up for instances that nobody proposed.
    pub fn take_inventions(&mut self) -> Vec<Letter> {
        let own = self.outbox.take().into_iter();
        let letters = own.filter(|(_, each)| each.message.sender() == self.role).filter_map(
            |(from, each)| {
                let peer = self.hosting.host(each.message.recipient(), each.to)?;
                let delivery =
                    Delivery { from, to: Recipients::One(each.to), message: each.message };
                Some(Letter { peer, instance: each.instance, cause: 0, delivery })
            },
        );
        letters.collect()
    }

    pub(super) fn role(&self) -> Role {
        self.role
    }

    pub(super) fn of(&self, name: &str) -> Option<&Trial> {
        self.armed.iter().find(|trial| covers(&trial.script.prefix, name))
    }

    pub(super) fn of_mut(&mut self, name: &str) -> Option<&mut Trial> {
        self.armed.iter_mut().find(|trial| covers(&trial.script.prefix, name))
    }

    pub(super) fn arm(&mut self, script: Script, lease: Duration) -> Result<(), Status> {
        let lease_ends = Instant::now() + lease;
        let overlaps = |other: &str| covers(&script.prefix, other) || covers(other, &script.prefix);
        let armed = self.armed.len();
        match self.armed.iter_mut().find(|trial| overlaps(&trial.script.prefix)) {
            Some(trial) if trial.script == script => trial.lease_ends = lease_ends,
            Some(trial) => {
                return Err(Status::already_exists(format!(
                    "a trial with the prefix {:?} is armed",
                    trial.script.prefix
                )));
            }
            None if armed >= MOST_ARMED => {
                return Err(Status::resource_exhausted(format!("{armed} trials are armed")));
            }
            None => {
                let (replayable, coalitions, informed) = Default::default();
                let ledger = Ledger::new();
                self.armed.push(Trial {
                    script,
                    lease_ends,
                    replayable,
                    coalitions,
                    informed,
                    ledger,
                });
            }
        }
        Ok(())
    }

    pub(super) fn disarm(&mut self, prefix: &str) -> bool {
        self.armed.extract_if(.., |trial| trial.script.prefix == prefix).count() > 0
    }

    /// The machine of `member`, if it is a victim. The coalition gets the keys of the victims that
    /// this process hosts, and no others. In an instance that `is_over` they are silent, or each
    /// answer would start them off again.
    pub(super) fn victim(
        &mut self,
        session: &Session,
        member: MemberId,
        is_over: bool,
    ) -> Option<Box<dyn Machine>> {
        let (secrets, role, outbox) = (Arc::clone(&self.secrets), self.role, self.outbox.clone());
        let trial = self.of_mut(session.instance().name())?;
        let Script { ref prefix, adversary, faults, seed, inputs, value_bytes, ref victims } =
            trial.script;
        let index = session.instance().name().strip_prefix(prefix)?.parse::<u64>().ok();
        let has_room = trial.informed.len() * (value_bytes as usize) < MOST_KNOWN_BYTES;
        let (hosted, coalition) =
            trial.coalitions.entry(session.instance().clone()).or_insert_with(|| {
                let all = if session.is_block() {
                    victims.clone()
                } else {
                    adversary.victims(session, faults, seed)
                };
                let is_victim = |secret: &&SecretKeys| all.binary_search(&secret.member()).is_ok();
                let keys: Vec<_> = secrets.iter().filter(is_victim).cloned().collect();
                let hosted: Vec<_> = keys.iter().map(SecretKeys::member).collect();
                let adversary = if is_over { Adversary::Crash } else { adversary };
                let mut coalition = Coalition::new(adversary, all, keys, seed);
                if let Some(height) = session.instance().height() {
                    coalition = coalition.for_block(height);
                }
                if let Some(index) = index.filter(|_| has_room && !is_over && !hosted.is_empty()) {
                    let (quorum, seed) =
                        (session.cluster().params().quorum(), seed.wrapping_add(index));
                    coalition = coalition.against(inputs, value_bytes, quorum, seed);
                    trial.informed.insert(session.instance().clone());
                }
                (hosted, coalition.with_archive(trial.replayable.clone()))
            });
        hosted.binary_search(&member).ok().map(|_| outbox.attach(coalition.machine(role, member)))
    }
}

impl Trial {
    pub fn forget(&mut self, instance: &Instance) {
        self.coalitions.remove(instance);
        self.informed.remove(instance);
    }
}
