//! An instance in memory: the machines of the hosted members that have heard of it.

use std::{collections::BTreeMap, time::Instant};

use quorate_adversary::Faulty;
use quorate_config::Process;
use quorate_protocol::{
    Certificate, Instance, Machine, MemberId, Note, Party, Quorum, Relayer, Session, Timer,
};
use quorate_telemetry::Span;

use crate::trial::Cast;

/// This many machines count as one instance against a peer's quota.
const MACHINES_PER_UNIT: usize = 16;

pub(crate) struct Open {
    pub session: Session,
    pub machines: BTreeMap<MemberId, Slot>,
    /// How many of the machines have not finished.
    pub unfinished: usize,
    /// By due time, then in the order that they were set.
    pub timers: BTreeMap<(Instant, u64), (MemberId, Timer)>,
    /// The process's decision. Some of its members may not have learnt it yet.
    pub decision: Option<Certificate>,
    /// Whether the store had the decision when the instance was opened.
    pub archived: bool,
    /// The members whose limit on open instances this one counts against.
    pub proposers: Vec<MemberId>,
    /// Whose quota pays for it. It may be evicted until a member persists something, which clears this.
    pub sponsor: Option<Process>,
    /// Whether a machine has sent or decided anything.
    pub active: bool,
    /// How often its dissemination has been started again.
    pub retries: u8,
    pub serial: u64,
    pub opened: Instant,
    /// When the process acts on it, unless something happens first.
    pub expiry: Option<Instant>,
    pub cast: Option<Cast>,
    pub span: Span,
    pub last_note: Option<Note>,
}

/// One member's machine.
pub(crate) enum Slot {
    Quorum(Box<Quorum>),
    Relayer(Relayer),
    Party(Party),
    Faulty(Box<dyn Faulty>),
}

impl Slot {
    pub fn machine(&mut self) -> &mut dyn Machine {
        match self {
            Self::Quorum(quorum) => &mut **quorum,
            Self::Relayer(relayer) => relayer,
            Self::Party(party) => party,
            Self::Faulty(faulty) => &mut **faulty,
        }
    }

    pub fn is_honest(&self) -> bool {
        !matches!(self, Self::Faulty(_))
    }
}

impl Open {
    pub fn instance(&self) -> &Instance {
        self.session.instance()
    }

    /// Gives `member` a machine, in place of any that it had.
    pub fn seat(&mut self, member: MemberId, mut slot: Slot) {
        self.unfinished += usize::from(!slot.machine().is_finished());
        if let Some(mut former) = self.machines.insert(member, slot) {
            self.unfinished -= usize::from(!former.machine().is_finished());
        }
    }

    pub fn quorum(&self, member: MemberId) -> Option<&Quorum> {
        match self.machines.get(&member)? {
            Slot::Quorum(quorum) => Some(quorum),
            _ => None,
        }
    }

    /// Whether an honest member that has work left may still act unprompted.
    pub fn is_ticking(&self) -> bool {
        self.timers.values().any(|(member, _)| match self.machines.get(member) {
            Some(Slot::Quorum(quorum)) => !quorum.is_finished(),
            Some(Slot::Relayer(relayer)) => !relayer.is_finished(),
            _ => false,
        })
    }

    /// When it next needs a turn.
    pub fn alarm(&self) -> Option<Instant> {
        self.timers.keys().next().map(|(due, _)| *due).into_iter().chain(self.expiry).min()
    }

    /// What it costs its sponsor.
    pub fn weight(&self) -> usize {
        self.machines.len().div_ceil(MACHINES_PER_UNIT).max(1)
    }
}
