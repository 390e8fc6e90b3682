//! One process's part in trials: which members misbehave, and what the others do meanwhile.

mod control;
mod ledger;

use std::time::{Duration, Instant};

pub(crate) use control::Control;
use ledger::Ledger;
use quorate_adversary::{Adversary, Archive, Coalition, Faulty};
use quorate_protocol::{MemberId, Role, Session};
use tonic::Status;

use crate::engine::{Host, Suspects};

const MOST_ARMED: usize = 8;

/// The armed trials. No prefix starts with another, so a name belongs to at most one.
#[derive(Default)]
pub(crate) struct Trials(Vec<Trial>);

pub(crate) struct Trial {
    script: Script,
    lease_ends: Instant,
    replayable: Archive,
    pub ledger: Ledger,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Script {
    prefix: String,
    adversary: Adversary,
    faults: u32,
    seed: u64,
}

/// The victims of one instance that this process hosts.
pub(crate) struct Cast {
    /// In ascending order.
    victims: Vec<MemberId>,
    coalition: Coalition,
    /// Apart from the process's, since a victim is faulty only in this instance.
    pub suspects: Suspects,
}

impl Trials {
    pub fn of(&self, name: &str) -> Option<&Trial> {
        self.0.iter().find(|trial| name.starts_with(&trial.script.prefix))
    }

    pub fn of_mut(&mut self, name: &str) -> Option<&mut Trial> {
        self.0.iter_mut().find(|trial| name.starts_with(&trial.script.prefix))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Drops the trials whose lease has run out, and returns whether there were any.
    pub fn expire(&mut self) -> bool {
        self.0.extract_if(.., |trial| trial.lease_ends <= Instant::now()).count() > 0
    }

    fn arm(&mut self, script: Script, lease: Duration) -> Result<(), Status> {
        let lease_ends = Instant::now() + lease;
        let overlaps =
            |other: &str| other.starts_with(&script.prefix) || script.prefix.starts_with(other);
        let armed = self.0.len();
        match self.0.iter_mut().find(|trial| overlaps(&trial.script.prefix)) {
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
                let (replayable, ledger) = (Archive::default(), Ledger::new());
                self.0.push(Trial { script, lease_ends, replayable, ledger });
            }
        }
        Ok(())
    }

    fn disarm(&mut self, prefix: &str) -> bool {
        self.0.extract_if(.., |trial| trial.script.prefix == prefix).count() > 0
    }
}

impl Trial {
    /// The coalition gets the keys of the victims that `host` has, and no others.
    /// In an instance that is `over` they are silent, or each answer would start them off again.
    pub fn cast(&self, session: &Session, host: &Host, over: bool) -> Cast {
        let Script { adversary, faults, seed, .. } = self.script;
        let all = adversary.victims(session, faults, seed);
        let mut victims: Vec<_> =
            all.iter().copied().filter(|victim| host.members.contains(victim)).collect();
        victims.sort_unstable();
        let adversary = if over { Adversary::Crash } else { adversary };
        let keys = victims.iter().map(|victim| host.secret(*victim).clone()).collect();
        Cast {
            victims,
            coalition: Coalition::new(adversary, all, keys, seed)
                .with_archive(self.replayable.clone()),
            suspects: Suspects::default(),
        }
    }
}

impl Cast {
    pub fn has_victims(&self) -> bool {
        !self.victims.is_empty()
    }
    pub fn includes(&self, member: MemberId) -> bool {
        self.victims.binary_search(&member).is_ok()
    }

    /// The machine of `member`, if it is a victim.
    pub fn machine(&self, role: Role, member: MemberId) -> Option<Box<dyn Faulty>> {
        self.includes(member).then(|| self.coalition.machine(role, member))
    }
}
