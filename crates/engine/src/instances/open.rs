//! An instance in memory: the machines of the hosted members that have heard of it.

use std::{collections::BTreeMap, time::Duration};

use quorate_protocol::{
    Certificate, Instance, Machine, MemberId, Party, Process, Quorum, Relayer, Session, Timer,
};

use crate::peers::{Loan, Suspects};

pub(crate) struct Open {
    pub session: Session,
    pub slots: BTreeMap<MemberId, Slot>,
    /// How many of the machines have not finished.
    pub unfinished: usize,
    /// By due time, then in the order that they were set.
    pub timers: BTreeMap<(Duration, u64), (MemberId, Timer)>,
    /// The process's decision. Some of its members may not have learnt it yet.
    pub decision: Option<Certificate>,
    /// Whether the store had the decision when the instance was opened.
    pub archived: bool,
    /// The members whose limits on undecided proposals this one counts against, and the size of each input.
    pub proposers: Vec<(MemberId, usize)>,
    /// Whether any slot is pinned, so that the instance cannot be evicted.
    pub pinned: bool,
    /// Whether any slot has a stand-in.
    pub has_stand_ins: bool,
    /// The peers whose quotas pay for it.
    pub sponsors: Vec<Sponsor>,
    /// For each early message that a machine keeps: its recipient, and the peer that sent it.
    pub early: Vec<(MemberId, Process)>,
    /// Whether the store has new bytes that some machine has not been told of.
    pub has_new_bytes: bool,
    /// The party that asks for the decision's bytes, on behalf of all in the process.
    pub fetcher: Option<MemberId>,
    /// How often its dissemination has been started again.
    pub retries: u8,
    pub opened: Duration,
    /// When the process acts on it. No message puts that off, or one peer could do so for ever.
    pub expiry: Option<Duration>,
    /// Set if it is on trial, where a member's forgeries count only in this instance.
    pub trial_suspects: Option<Suspects>,
}

/// A peer that has spoken in an instance, and what it is charged for that.
pub(crate) struct Sponsor {
    pub peer: Process,
    /// Its place among that peer's instances, oldest first.
    pub serial: u64,
    pub bytes: usize,
}

/// One member's machine, and why it is kept.
pub(crate) struct Slot {
    pub player: Player,
    pub hold: Hold,
}

pub(crate) enum Player {
    Quorum(Box<Quorum>),
    Relayer(Box<Relaying>),
    Party(Box<Party>),
    StandIn(Box<dyn Machine>),
}

/// A relayer's machine, and the committees that it has told on credit.
#[derive(Default)]
pub(crate) struct Relaying {
    pub machine: Relayer,
    pub loans: Vec<Loan>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hold {
    /// No peer has spoken to it yet.
    Local,
    /// One peer has, and it goes when that peer's quota is full.
    Sole(Process),
    /// Several have, or a hosted member has, and it goes with the instance.
    Shared,
    /// It has stored something or set a timer, which takes an honest member's input.
    Pinned,
}

impl Player {
    pub fn machine(&mut self) -> &mut dyn Machine {
        match self {
            Self::Quorum(quorum) => &mut **quorum,
            Self::Relayer(relayer) => &mut relayer.machine,
            Self::Party(party) => &mut **party,
            Self::StandIn(machine) => &mut **machine,
        }
    }

    pub fn is_stand_in(&self) -> bool {
        matches!(self, Self::StandIn(_))
    }

    pub fn is_finished(&self) -> bool {
        match self {
            Self::Quorum(quorum) => quorum.is_finished(),
            Self::Relayer(relayer) => relayer.machine.is_finished(),
            Self::Party(party) => party.is_finished(),
            Self::StandIn(machine) => machine.is_finished(),
        }
    }
}

impl Open {
    pub fn new(session: Session, decision: Option<Certificate>, now: Duration) -> Box<Self> {
        Box::new(Self {
            session,
            slots: BTreeMap::new(),
            unfinished: 0,
            timers: BTreeMap::new(),
            archived: decision.is_some(),
            decision,
            proposers: Vec::new(),
            pinned: false,
            has_stand_ins: false,
            sponsors: Vec::new(),
            early: Vec::new(),
            has_new_bytes: false,
            fetcher: None,
            retries: 0,
            opened: now,
            expiry: None,
            trial_suspects: None,
        })
    }

    pub fn instance(&self) -> &Instance {
        self.session.instance()
    }

    /// Gives `member` a machine, in place of any that it had.
    pub fn insert(&mut self, member: MemberId, player: Player, hold: Hold) {
        self.unfinished += usize::from(!player.is_finished());
        self.pinned |= hold == Hold::Pinned;
        self.has_stand_ins |= player.is_stand_in();
        if let Some(former) = self.slots.insert(member, Slot { player, hold }) {
            self.unfinished -= usize::from(!former.player.is_finished());
        }
    }

    /// Drops the slots that `doomed` picks, with their timers.
    pub fn remove_slots(&mut self, doomed: impl Fn(&Slot) -> bool) {
        self.slots.retain(|_, slot| !doomed(slot));
        self.timers.retain(|_, (member, _)| self.slots.contains_key(member));
        let slots = || self.slots.values();
        self.unfinished = slots().filter(|slot| !slot.player.is_finished()).count();
        self.pinned = slots().any(|slot| slot.hold == Hold::Pinned);
        self.has_stand_ins = slots().any(|slot| slot.player.is_stand_in());
    }

    pub fn quorum(&self, member: MemberId) -> Option<&Quorum> {
        match &self.slots.get(&member)?.player {
            Player::Quorum(quorum) => Some(quorum),
            _ => None,
        }
    }

    /// Whether a member's own machine has work left, and may still act unprompted.
    pub fn is_ticking(&self) -> bool {
        let mut owners = self.timers.values().filter_map(|(member, _)| self.slots.get(member));
        owners.any(|slot| !slot.player.is_stand_in() && !slot.player.is_finished())
    }

    /// Whether `member` is the one party that asks for the bytes, which it becomes if there is none.
    pub fn lets_fetch(&mut self, member: MemberId) -> bool {
        self.fetcher.take_if(|fetcher| !self.slots.contains_key(fetcher));
        *self.fetcher.get_or_insert(member) == member
    }

    /// When it next needs a turn.
    pub fn alarm(&self) -> Option<Duration> {
        self.timers.keys().next().map(|(due, _)| *due).into_iter().chain(self.expiry).min()
    }
}
