//! The members' clients: what they propose and when, and what they have been promised.

use std::{collections::BTreeMap, time::Duration};

use quorate_adversary::another;
use quorate_engine::{Accepted, Refusal};
use quorate_protocol::{Agreement, AnyValue, Instance, Role, ValueId};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::{
    agenda::{Agenda, Call, Event, Site},
    epoch::{Epoch, Seat},
    node::UNIX_START,
};
use crate::{Conditions, Scenario, SimError, queue::Time};

/// How long before its start a SyncBA instance is proposed, in multiples of Δ.
const NOTICE_ROUNDS: u32 = 20;
/// How late a late member may be: well past the first barrier.
const LATEST_ROUNDS: u32 = 300;

/// One of the run's names.
pub(super) struct Name {
    pub instance: Instance,
    /// When it is first proposed, or under SyncBA when it starts.
    pub begins: Duration,
    /// The inputs that members have said are recorded.
    pub accepted: BTreeMap<Seat, AnyValue>,
    /// The members that have been called on, and what they were first asked to propose.
    pub called: BTreeMap<Seat, ValueId>,
    /// The decision that each process has stored, and how long that took.
    pub stored: BTreeMap<Site, (ValueId, Time)>,
}

pub(super) struct Clients {
    pub names: Vec<Name>,
    /// How many calls have no answer yet.
    pub unanswered: usize,
    /// When the last is first made.
    pub last_call: Duration,
}

impl Clients {
    pub fn new(
        scenario: &Scenario,
        instances: u32,
        conditions: &Conditions,
    ) -> Result<Self, SimError> {
        let Conditions { delta, pace: (first, spacing), .. } = *conditions;
        let is_timed = scenario.params.agreement() == Agreement::SyncBa;
        let mut clients = Self { names: Vec::new(), unanswered: 0, last_call: Duration::ZERO };
        for name in 0..instances {
            let proposed = first + spacing * name;
            let begins = proposed + if is_timed { delta * NOTICE_ROUNDS } else { Duration::ZERO };
            let start_ms = if is_timed { (UNIX_START + begins).as_millis() as u64 } else { 0 };
            let instance = Instance::new(&format!("sim-{}/{name}", scenario.seed), start_ms)?;
            clients.names.push(Name {
                instance,
                begins,
                accepted: BTreeMap::new(),
                called: BTreeMap::new(),
                stored: BTreeMap::new(),
            });
        }
        Ok(clients)
    }

    /// Puts a call on the agenda for each name and each member of the quorum that has had none.
    pub fn turn_to(
        &mut self,
        epoch: &Epoch,
        (scenario, conditions): (&Scenario, &Conditions),
        rng: &mut ChaCha8Rng,
        agenda: &mut Agenda,
    ) {
        let Conditions { delta, pace: (first, spacing), erratic, changing, .. } = *conditions;
        let is_contrary = changing.contrary && epoch.cluster.epoch() % 2 == 1;
        for seat in epoch.seats(Role::Quorum) {
            // A member that is late is late for every name, as a client that was down would be.
            let lateness = match erratic && rng.random() {
                true => delta.mul_f64(rng.random_range(0.0..LATEST_ROUNDS.into())),
                false => Duration::ZERO,
            };
            for name in (0..self.names.len()).filter(|_| !erratic || rng.random_ratio(3, 4)) {
                if self.names[name].called.contains_key(&seat) {
                    continue;
                }
                let value = match is_contrary {
                    true => another(&scenario.proposal(0, name as u32)),
                    false => scenario.proposal(seat.member, name as u32),
                };
                let time = agenda.now.max(first + spacing * name as u32) + lateness;
                self.last_call = self.last_call.max(time);
                self.call(Call { name, seat, value }, time, agenda);
            }
        }
    }

    pub fn call(&mut self, call: Call, time: Duration, agenda: &mut Agenda) {
        self.unanswered += 1;
        self.names[call.name].called.entry(call.seat).or_insert(call.value.id());
        agenda.at(time, Event::Call(call));
    }

    /// Has the clients of `seats` try to change each input that they were told is recorded.
    pub fn contradict(&mut self, seats: impl Iterator<Item = Seat>, agenda: &mut Agenda) {
        for seat in seats {
            for name in 0..self.names.len() {
                if let Some(value) = self.names[name].accepted.get(&seat) {
                    self.call(Call { name, seat, value: another(value) }, agenda.now, agenda);
                }
            }
        }
    }

    /// Takes an honest member's answer, and returns what is wrong with it.
    pub fn answered(&mut self, call: Call, answer: &Result<Accepted, Refusal>) -> Option<String> {
        let Call { name, seat, value } = call;
        let (name, member) = (&mut self.names[name], seat.member);
        let is_contradiction = name.accepted.get(&seat).is_some_and(|earlier| *earlier != value);
        match answer {
            Err(Refusal::Conflict { .. }) if is_contradiction => None,
            _ if is_contradiction => {
                Some(format!("member {member} forgot an input that it had accepted"))
            }
            Ok(Accepted { recorded, .. }) => {
                name.accepted.extend(recorded.then_some((seat, value)));
                None
            }
            // It was down at the time, which the run has counted as a fault.
            Err(Refusal::StartPassed { .. }) => None,
            Err(refusal) => Some(format!("member {member} refused a proposal: {refusal}")),
        }
    }
}
