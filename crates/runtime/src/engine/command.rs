//! What the async side asks of the engine's thread.

use std::sync::Arc;

use quorate_engine::{Answer, Append, Decision, Engine, Input, Now, Parcel, Proposal};
use quorate_protocol::{Approved, Process};
use tokio::sync::oneshot;

use crate::{link::Receipt, store::Store, trial::Trials};

/// The queue needs no bound of its own: a frame holds room in its peer's window, a call in
/// `limits.request_queue`, and an append in its party.
pub(crate) enum Command {
    Frame(Process, Vec<Parcel>, Receipt),
    Propose(Proposal, Reply),
    Append(Append, Reply),
    Offer(Process, Decision, Reply),
    Change(Approved, Reply),
    /// An input that has no answer.
    Tell(Input),
    /// Runs between two turns, when all that it can see is durable.
    Look(Box<dyn FnOnce(View<'_>) + Send>),
    /// The store has news, which a turn will find.
    Wake,
    Stop,
}

/// Where the answer to a call goes, and the call's room in the queue until then.
pub(crate) struct Reply {
    pub answer: oneshot::Sender<Answer>,
    pub _room: Arc<dyn Send + Sync>,
}

/// What the engine's thread owns.
pub(crate) struct View<'a> {
    pub engine: &'a mut Engine,
    pub store: &'a mut Store,
    pub trials: &'a mut Trials,
    pub now: Now,
    /// Whether every peer that can be reached has acknowledged everything.
    pub is_flushed: &'a dyn Fn() -> bool,
}
