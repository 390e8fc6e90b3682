//! Where trials meet the engine, which knows nothing of them.

use quorate_engine::{Hooks, Observation};
use quorate_protocol::{Effect, Instance, Machine, MemberId, Role, Session};

use super::trials::Trials;
use crate::observer::Observer;

struct Around<'a> {
    trials: &'a mut Trials,
    inner: &'a mut Observer,
}

impl Trials {
    /// Hooks that play the armed trials, and pass all that they observe on to `inner`.
    pub fn around<'a>(&'a mut self, inner: &'a mut Observer) -> impl Hooks + 'a {
        Around { trials: self, inner }
    }
}

impl Hooks for Around<'_> {
    fn observe(&mut self, instance: &Instance, observation: Observation<'_>) {
        let (name, role) = (instance.name(), self.trials.role());
        let Some(trial) = self.trials.of_mut(name) else {
            return self.inner.observe(instance, observation);
        };
        match observation {
            Observation::Effect(member, effect) => trial.ledger.record(name, role, member, effect),
            Observation::Proposed(member) => trial.ledger.mark("propose", member, 1),
            Observation::Logged(block) if role == Role::Party => {
                trial.ledger.logged(block.header().end_index())
            }
            Observation::Closed => trial.forget(instance),
            _ => {}
        }
        match observation {
            // Victims are faulty by order, which is to be counted but not warned of.
            Observation::Effect(_, &Effect::Misbehaved(_, offence)) => self.inner.count(offence),
            _ => self.inner.observe(instance, observation),
        }
    }

    fn cause(&self, instance: &Instance) -> u64 {
        self.inner.cause(instance)
    }

    fn is_on_trial(&self, name: &str) -> bool {
        self.trials.of(name).is_some()
    }

    /// A trial counts a member as decided only if it has checked a certificate itself. What
    /// counts in the log is what its process holds.
    fn must_verify(&self, name: &str, member: MemberId) -> bool {
        !name.is_empty()
            && self.trials.of(name).is_some_and(|trial| !trial.ledger.has_decided(name, member))
    }

    fn stand_in(
        &mut self,
        session: &Session,
        member: MemberId,
        is_over: bool,
    ) -> Option<Box<dyn Machine>> {
        self.trials.victim(session, member, is_over)
    }
}
