//! One process: its disk, and its engine for as long as it lives.

use std::{collections::BTreeMap, time::Duration};

use quorate_engine::{Engine, Input, Now, Output, Ticket};
use quorate_protocol::Digest;

use super::{
    agenda::{Agenda, Call, Event, Life, Site},
    disk::FakeDisk,
    writers::Request,
};

/// The Unix time at which a run begins.
pub(super) const UNIX_START: Duration = Duration::from_secs(1_000_000);

pub(super) struct Node {
    pub site: Site,
    /// The latest epoch that it keeps.
    pub epoch: u32,
    pub disk: FakeDisk,
    pub incarnation: u64,
    /// How far its wall clock is behind.
    pub skew: Duration,
    /// Whether it has started. It has an engine only if its epoch has it.
    pub is_up: bool,
    pub running: Option<Running>,
}

/// All that a crash loses.
pub(super) struct Running {
    pub engine: Engine,
    started: Duration,
    /// The turn that is under way. None of it is durable yet, and none has left.
    pub turn: Option<Output>,
    /// When its next turn is on the agenda.
    pub wakes: Option<Duration>,
    pub waiting: BTreeMap<Ticket, Waiting>,
    tickets: Ticket,
    pub is_doomed: bool,
    /// A later epoch, which it has heard of in the middle of a turn.
    pub learnt: Option<u32>,
}

/// Who waits for an answer.
pub(super) enum Waiting {
    Peer(Life, u64),
    Client(Call),
    Writer(Request),
    /// Whoever applies this change, which was drafted in this epoch.
    Operator(u32, Digest),
    Nobody,
}

impl Running {
    pub fn new(engine: Engine, started: Duration) -> Self {
        let (turn, wakes, waiting, tickets, is_doomed, learnt) = Default::default();
        Self { engine, started, turn, wakes, waiting, tickets, is_doomed, learnt }
    }
}

impl Node {
    pub fn life(&self) -> Life {
        Life { site: self.site, incarnation: self.incarnation }
    }

    pub fn clock(&self, now: Duration) -> Now {
        let started = self.running.as_ref().map_or(now, |running| running.started);
        Now { elapsed: now - started, unix: UNIX_START + now - self.skew }
    }

    /// Hands the engine the input that `input` makes of a ticket. Returns false if it is down.
    pub fn give(
        &mut self,
        waiting: Waiting,
        input: impl FnOnce(Ticket) -> Input,
        agenda: &mut Agenda,
    ) -> bool {
        let now = self.clock(agenda.now);
        let Some(running) = &mut self.running else { return false };
        running.tickets += 1;
        if !matches!(waiting, Waiting::Nobody) {
            running.waiting.insert(running.tickets, waiting);
        }
        running.engine.take(input(running.tickets), now);
        self.plan_turn(agenda);
        true
    }

    /// Puts the engine's next turn on the agenda, unless a turn is under way or due sooner.
    pub fn plan_turn(&mut self, agenda: &mut Agenda) {
        let life = self.life();
        let Some(running) = self.running.as_mut().filter(|running| running.turn.is_none()) else {
            return;
        };
        let Some(due) = running.engine.next_turn() else { return };
        let due = running.started.saturating_add(due).max(agenda.now);
        if running.wakes.is_none_or(|wakes| due < wakes) {
            running.wakes = Some(due);
            agenda.at(due, Event::Turn(life));
        }
    }
}
