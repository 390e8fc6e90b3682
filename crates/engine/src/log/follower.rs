//! Fetching the blocks that a process has missed.
//!
//! Any peer may claim that the log is longer. That costs at most one small request in each Δ, and
//! only certified blocks are ever taken.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    time::Duration,
};

use quorate_protocol::{
    Hosting, Instance, MemberId, Message, Process, Recipients, Role,
    log::{CertifiedBlock, CertifiedHeader},
};

use crate::{host::Config, instances::Instances, turn::Turn};

/// There and back, and as much again for a page.
const ANSWER_ROUNDS: u32 = 4;
/// A source that drips its blocks loses its turn after so many pages.
const PAGES_OF_ONE_SOURCE: u32 = 16;

pub(super) struct Follower {
    me: Process,
    hosting: Hosting,
    sources: u32,
    /// The place of the quorum process that is being asked, or is next.
    source: u32,
    pages: u32,
    stage: Stage,
    /// The most blocks that any peer has claimed the log to have.
    target: u64,
    /// How many more sources may have nothing before that claim is dropped.
    tries: u32,
    /// The last block that each source no longer keeps, of those who cannot serve this process.
    horizons: BTreeMap<Process, CertifiedHeader>,
    /// How many sources in a row have brought no block, since the first of those.
    fruitless: u32,
    /// How many blocks it had when the last request ended.
    last_height: u64,
    is_current: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Idle,
    /// The blocks may be on their way. It asks if it has fewer than `goal` by then.
    Waiting {
        until: Duration,
        goal: u64,
    },
    /// It had `height` blocks when it asked.
    Asking {
        until: Duration,
        height: u64,
    },
}

impl Follower {
    pub fn new(config: &Config) -> Self {
        let first_member = config.hosting.members(config.process).start;
        let nearest = first_member % config.cluster.params().quorum();
        Self {
            me: config.process,
            hosting: config.hosting.clone(),
            sources: config.hosting.process_count(Role::Quorum),
            source: (config.hosting.host(Role::Quorum, nearest))
                .and_then(|host| config.hosting.place(host))
                .unwrap_or(0),
            pages: 0,
            stage: Stage::Idle,
            target: 0,
            tries: 0,
            horizons: BTreeMap::new(),
            fruitless: 0,
            last_height: 0,
            is_current: false,
        }
    }

    /// Whether it has had all that some source has, at some time since it started.
    pub fn is_current(&self) -> bool {
        self.is_current
    }

    pub fn next_turn(&self) -> Option<Duration> {
        match self.stage {
            Stage::Idle => None,
            Stage::Waiting { until, .. } | Stage::Asking { until, .. } => Some(until),
        }
    }

    /// Takes the word of `peer` that the log has `height` blocks.
    pub fn hint(&mut self, peer: Process, height: u64, turn: &Turn<'_>) {
        if height <= turn.store.chain.height() {
            return;
        }
        (self.target, self.tries) = (self.target.max(height), self.sources);
        if self.stage == Stage::Idle {
            if peer.role == Role::Quorum {
                self.turn_to(peer);
            }
            self.wait(turn.host.config.delta, turn);
        }
    }

    pub fn on_broken(&mut self, peer: Process) {
        if let Stage::Asking { height, .. } = self.stage
            && peer == self.source()
        {
            self.stage = Stage::Asking { until: Duration::ZERO, height };
        }
    }

    /// Takes the end of an answer, or a word that was not asked for: `peer` has `theirs` blocks.
    pub fn on_extent(
        &mut self,
        (peer, from): (Process, MemberId),
        theirs: u64,
        horizon: Option<&CertifiedHeader>,
        instances: &mut Instances,
        turn: &mut Turn<'_>,
    ) {
        let (Stage::Asking { height: before, .. }, true) = (self.stage, peer == self.source())
        else {
            return self.hint(peer, theirs, turn);
        };
        let horizon = horizon.filter(|horizon| turn.verifies(horizon, from));
        let is_new_horizon =
            horizon.is_some_and(|it| self.horizons.insert(peer, it.clone()).is_none());
        self.end_request(instances, turn);
        let height = turn.store.chain.height();
        self.target = self.target.max(theirs);
        self.is_current |= theirs <= height;
        if height > before && theirs > height {
            self.pages += 1;
            self.source += u32::from(self.pages.is_multiple_of(PAGES_OF_ONE_SOURCE));
            self.wait(Duration::ZERO, turn);
        } else if is_new_horizon {
            self.source += 1;
            self.wait(Duration::ZERO, turn);
        } else {
            self.try_the_next(turn.host.config.delta, turn);
        }
    }

    /// `must_be_current` if entries wait to be appended, which takes knowing where the log ends.
    pub fn run(
        &mut self,
        must_be_current: bool,
        unreachable: &BTreeSet<Process>,
        instances: &mut Instances,
        turn: &mut Turn<'_>,
    ) {
        let (now, height) = (turn.now.elapsed, turn.store.chain.height());
        let must_check = must_be_current && !self.is_current;
        match self.stage {
            Stage::Idle if must_check => self.ask(unreachable, turn),
            Stage::Waiting { until, goal } if until <= now => match height < goal || must_check {
                true => self.ask(unreachable, turn),
                false if height < self.target => self.wait(turn.host.config.delta, turn),
                false => self.stage = Stage::Idle,
            },
            Stage::Asking { until, .. } if until <= now => {
                self.end_request(instances, turn);
                self.try_the_next(Duration::ZERO, turn);
            }
            _ => {}
        }
    }

    /// Acts on the horizons.
    fn end_request(&mut self, instances: &mut Instances, turn: &mut Turn<'_>) {
        let height = turn.store.chain.height();
        self.horizons.retain(|_, horizon| horizon.header.height >= height);
        let is_stuck = mem::replace(&mut self.last_height, height) == height;
        let so_far = if is_stuck { self.fruitless } else { 0 };
        self.fruitless = if self.horizons.is_empty() { 0 } else { so_far.saturating_add(1) };
        // Whoever decided this block may have dropped it before any other honest member did.
        let next = self.horizons.values().find(|it| turn.store.chain.is_extended_by(&it.header));
        if let Some(CertifiedHeader { certificate, header }) = next.cloned()
            && let Some(block) = turn.store.block(height, header.digest())
        {
            let me = turn.host.members.start;
            instances.adopt_block(&CertifiedBlock { certificate, block }, me, turn);
        } else if let Some(horizon) = self.place_to_skip_to(&turn.host.config) {
            turn.store.skip_to(horizon);
            instances.give_up(&Instance::block(height), turn);
        }
    }

    /// Only what t+1 members have dropped is skipped, so no faulty source can hide a block. And only
    /// once 2t+1 lack the next or all were asked, so one short retention does not set everyone's.
    fn place_to_skip_to(&self, config: &Config) -> Option<CertifiedHeader> {
        let (t, members) = (config.cluster.params().t() as usize, |it| config.hosting.members(it));
        let own = (self.me.role == Role::Quorum).then_some(&self.me);
        let lacking: usize = self.horizons.keys().chain(own).map(|it| members(*it).len()).sum();
        (lacking > 2 * t || self.fruitless >= self.sources).then_some(())?;
        dropped_by_more_than(t, &self.horizons, &config.hosting)
    }

    fn try_the_next(&mut self, pause: Duration, turn: &Turn<'_>) {
        let height = turn.store.chain.height();
        self.tries = self.tries.saturating_sub(1);
        if self.tries == 0 && !(1..self.sources).contains(&self.fruitless) {
            self.target = height;
        }
        if height < self.target || !self.is_current {
            self.source += 1;
            self.wait(pause, turn);
        } else {
            self.stage = Stage::Idle;
        }
    }

    fn wait(&mut self, pause: Duration, turn: &Turn<'_>) {
        self.stage = Stage::Waiting { until: turn.now.elapsed + pause, goal: self.target };
    }

    fn source(&self) -> Process {
        self.source_after(0)
    }

    fn source_after(&self, steps: u32) -> Process {
        self.hosting
            .nth(Role::Quorum, self.source.wrapping_add(steps) % self.sources)
            .unwrap_or(self.me)
    }

    fn turn_to(&mut self, source: Process) {
        self.source = self.hosting.place(source).unwrap_or(0);
    }

    fn ask(&mut self, unreachable: &BTreeSet<Process>, turn: &mut Turn<'_>) {
        let in_turn = (0..self.sources).map(|steps| self.source_after(steps));
        let mut others = in_turn.filter(|source| *source != self.me);
        let best = others.clone().find(|source| !unreachable.contains(source));
        let Some(source) = best.or_else(|| others.next()) else {
            self.stage = Stage::Idle;
            return;
        };
        let (config, height) = (&turn.host.config, turn.store.chain.height());
        let until = turn.now.elapsed + config.delta * ANSWER_ROUNDS;
        self.turn_to(source);
        self.stage = Stage::Asking { until, height };
        let to = Recipients::One(config.hosting.members(source).start);
        let behind = Message::Behind { role: self.me.role };
        turn.send(&Instance::block(height), turn.host.members.start, to, behind);
    }
}

/// The latest of the sources' `horizons` that more than `t` members have reached.
pub(crate) fn dropped_by_more_than(
    t: usize,
    horizons: &BTreeMap<Process, CertifiedHeader>,
    hosting: &Hosting,
) -> Option<CertifiedHeader> {
    let mut latest_first: Vec<_> = horizons.iter().collect();
    latest_first.sort_by_key(|(_, horizon)| std::cmp::Reverse(horizon.header.height));
    let mut dropped = 0;
    latest_first.into_iter().find_map(|(source, horizon)| {
        dropped += hosting.members(*source).len();
        (dropped > t).then(|| horizon.clone())
    })
}
