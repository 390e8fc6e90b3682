//! How telemetry watches an engine, and how a trial wraps one, from outside.

use std::time::Duration;

use quorate_protocol::{
    Effect, Evidence, Instance, Machine, MemberId, Message, Session, ValueId, log::Block,
};

/// Called in the middle of a turn. Nothing that it is told is durable yet.
#[allow(unused_variables, reason = "the defaults do nothing")]
pub trait Hooks {
    /// Takes note of something that happened in `instance`.
    fn observe(&mut self, instance: &Instance, observation: Observation<'_>) {}

    /// The span to name as the cause of messages about `instance`; 0 for none.
    fn cause(&self, instance: &Instance) -> u64 {
        0
    }

    /// Whether the name is on trial, and must show what the protocol does unaided. It then gets no
    /// advice and no catch-up, and nothing that members do in it counts against them elsewhere.
    fn is_on_trial(&self, name: &str) -> bool {
        false
    }

    /// Whether `member` must check a certificate itself, though its process has stored one.
    fn must_verify(&self, name: &str, member: MemberId) -> bool {
        false
    }

    /// A machine to run in place of a hosted member's own. The engine carries out its sends and
    /// timers, and nothing else. `is_over` says that the name was decided before it was opened.
    fn stand_in(
        &mut self,
        session: &Session,
        member: MemberId,
        is_over: bool,
    ) -> Option<Box<dyn Machine>> {
        None
    }
}

/// No hooks.
impl Hooks for () {}

/// Something that happened in an instance.
#[derive(Clone, Copy, Debug)]
pub enum Observation<'a> {
    /// It entered memory, undecided.
    Opened {
        /// The span of what brought it.
        cause: u64,
        /// Whether this process hosts its first leader.
        leads: bool,
    },
    /// This member's input was recorded.
    Proposed(MemberId),
    /// This member's own machine asked for this.
    Effect(MemberId, &'a Effect),
    /// So many members got this from another.
    Received(&'a Message, u64),
    /// The process learnt the decision, so long after it opened the instance.
    Decided(ValueId, Duration),
    /// The process added this block to its log.
    Logged(&'a Block),
    /// Some members are proven to have signed twice in it.
    Caught(&'a Evidence),
    /// No machine has work left in it.
    Finished,
    /// What a peer had said in it was dropped, since that peer is over its quota.
    Evicted,
    /// It left memory.
    Closed,
}
