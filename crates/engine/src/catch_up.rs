//! Fetching the decisions that a process has missed, from the quorum's logs.
//!
//! A process reads one quorum process's log from where it last stopped, rests, and goes on to the
//! next. Every certificate is verified, so a faulty source can only waste its own visit. While an
//! epoch changes it hardly rests, and a member that has yet to join reads the former quorum too.

mod adoption;
mod sources;

use std::{collections::VecDeque, mem, time::Duration};

use quorate_protocol::{Process, Role};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use self::{
    adoption::{Adoption, Mode, adopt},
    sources::Sources,
};
use crate::{
    heads::PAGE_DECISIONS,
    host::Config,
    instances::Instances,
    io::{Answer, Page, Ticket},
    log::{Log, PAGE_BLOCKS},
    store::Decision,
    turn::Turn,
};

/// On average a source gets at most one visit in this time, however many processes there are.
const VISIT_SPACING: Duration = Duration::from_secs(1);
/// A first visit, and one that follows a single failure, comes this many times sooner.
const HASTE: u32 = 20;
/// A source that drips its log loses its turn after this long.
const LONGEST_VISIT: Duration = Duration::from_secs(30);
const PAGE_PAUSE: Duration = Duration::from_millis(20);
const MOST_CURSOR_BYTES: usize = 64;
/// In a hurry, the first rest is Δ divided by this.
const HURRIED_RESTS_IN_DELTA: u32 = 16;
/// Each is longer than the last by this factor.
const HURRY_FADES: f64 = 1.1;
/// A hurried visit lasts Δ, and then for this many times the work of taking what it has brought.
const EARNED_FOR_WORK: u32 = 4;

pub(crate) struct CatchUp {
    sources: Sources,
    interval: Duration,
    /// The rest between visits while an epoch changes. It grows with each.
    hurry: Option<Duration>,
    rng: ChaCha8Rng,
    stage: Stage,
    visit_began: Duration,
    /// The work that the visit's pages have taken.
    visit_work: Duration,
    failures: u32,
    caught_up: bool,
    offers: VecDeque<(Ticket, Process, Decision)>,
}

enum Stage {
    /// This process keeps no decisions, or has nobody to ask.
    Off,
    Resting(Duration),
    Pausing(Duration),
    Fetching,
    /// It waits for a page that it no longer wants.
    Abandoning,
    Adopting {
        page: Box<Page>,
        deferred: bool,
    },
}

impl CatchUp {
    pub fn new(config: &Config) -> Self {
        let [sources, parties] =
            [Role::Quorum, Role::Party].map(|role| config.hosting.process_count(role));
        // A short interval is a wish for speed, which the spacing follows.
        let wanted = config.catch_up_interval;
        let spacing = VISIT_SPACING.min(wanted / 10);
        let mut rng = ChaCha8Rng::from_seed(config.seed);
        let mut catch_up = Self {
            sources: Sources::new(config, rng.random_range(0..sources.max(1))),
            hurry: None,
            interval: wanted.max(spacing * (sources + parties) / sources.max(1)),
            rng,
            stage: Stage::Off,
            visit_began: Duration::ZERO,
            visit_work: Duration::ZERO,
            failures: 0,
            caught_up: false,
            offers: VecDeque::new(),
        };
        if catch_up.sources.has_any() && config.process.role != Role::Relayer {
            catch_up.rest(catch_up.interval / HASTE, Duration::ZERO);
        }
        catch_up
    }

    pub fn is_caught_up(&self) -> bool {
        self.caught_up
    }

    /// Visits one source after another, until [`Self::settle`]. One that `joins` has the former
    /// quorum among them, and wants the blocks and the decisions of earlier epochs alone.
    pub fn hurry(&mut self, joins: bool, turn: &Turn<'_>) {
        self.hurry = Some(turn.host.config.delta / HURRIED_RESTS_IN_DELTA);
        if joins {
            self.sources.begin_joining(&turn.host.config);
        }
        if matches!(self.stage, Stage::Off | Stage::Resting(_)) && self.sources.has_any() {
            self.stage = Stage::Resting(turn.now.elapsed);
        }
    }

    /// Ends the hurry, with one more visit soon for what this epoch has decided meanwhile.
    pub fn settle(&mut self, now: Duration) {
        self.sources.end_joining();
        match self.stage {
            // Its answer must not be taken for that of a later request.
            Stage::Fetching => self.stage = Stage::Abandoning,
            _ => self.rest(self.interval, now),
        }
        self.hurry = None;
    }

    pub fn offer(&mut self, ticket: Ticket, source: Process, decision: Decision) {
        self.offers.push_back((ticket, source, decision));
    }

    pub fn on_fetched(&mut self, page: Option<Page>, now: Duration) {
        let fits = |page: &Page| {
            page.cursor.len() <= MOST_CURSOR_BYTES
                && page.decisions.len() <= PAGE_DECISIONS
                && page.blocks.len() <= PAGE_BLOCKS
        };
        match (&self.stage, page.filter(fits)) {
            (Stage::Fetching, Some(page)) => {
                self.stage = Stage::Adopting { page: Box::new(page), deferred: false }
            }
            (Stage::Fetching, None) => self.fail(now),
            (Stage::Abandoning, _) => self.stage = Stage::Resting(now),
            _ => {}
        }
    }

    pub fn next_turn(&self) -> Option<Duration> {
        match self.stage {
            _ if !self.offers.is_empty() => Some(Duration::ZERO),
            Stage::Off | Stage::Fetching | Stage::Abandoning => None,
            Stage::Resting(until) | Stage::Pausing(until) => Some(until),
            Stage::Adopting { .. } => Some(Duration::ZERO),
        }
    }

    pub fn run(&mut self, log: &mut Log, instances: &mut Instances, turn: &mut Turn<'_>) {
        let (budget, now) = (turn.budget(1), turn.now.elapsed);
        let mode = Mode { joins: self.sources.is_joining(), hurries: self.hurry.is_some() };
        while turn.is_within(budget)
            && let Some((ticket, source, decision)) = self.offers.pop_front()
        {
            let is_true = adopt(source, vec![decision], mode, instances, turn) != Adoption::Forged;
            turn.output.forgers.extend((!is_true).then_some(source));
            turn.output.answers.push((ticket, Answer::Offered(is_true)));
        }
        match &mut self.stage {
            Stage::Resting(until) if *until <= now => {
                self.stage = Stage::Off;
                if self.sources.advance(turn) {
                    (self.visit_began, self.visit_work) = (now, Duration::ZERO);
                    self.fetch(turn);
                }
            }
            Stage::Pausing(until) if *until <= now => self.fetch(turn),
            Stage::Adopting { page, deferred } => {
                let (source, is_former) = self.sources.current();
                if !is_former {
                    log.on_height(source, mem::take(&mut page.height), turn);
                }
                let some = page.decisions.len().min(turn.host.batch_size());
                let decisions = page.decisions.drain(..some).collect();
                let work_before = turn.output.work;
                let adoption = adopt(source, decisions, mode, instances, turn)
                    .max(self.sources.take_blocks(page, instances, turn));
                self.visit_work += turn.output.work - work_before;
                *deferred |= adoption == Adoption::Deferred;
                if adoption == Adoption::Forged {
                    turn.output.forgers.extend((!is_former).then_some(source));
                    self.fail(now);
                } else if page.decisions.is_empty() && page.blocks.is_empty() {
                    let page = (!*deferred).then(|| mem::take(&mut **page));
                    self.end_page(page, turn);
                }
            }
            _ => {}
        }
    }

    fn fetch(&mut self, turn: &mut Turn<'_>) {
        turn.output.fetch = Some(self.sources.request(turn));
        self.stage = Stage::Fetching;
    }

    /// `page` is `None` if some of it must be read again. The cursor is never stored ahead of the
    /// decisions before it, so a crash cannot separate them.
    fn end_page(&mut self, page: Option<Page>, turn: &mut Turn<'_>) {
        let now = turn.now.elapsed;
        self.failures = 0;
        let more_blocks = self.sources.has_more_blocks(turn);
        let more = page.map(|Page { cursor, more, .. }| {
            self.sources.set_cursor(cursor, turn);
            more
        });
        self.caught_up |= more == Some(false) && !self.sources.is_joining();
        let earned = self.hurry.map(|_| turn.host.config.delta + self.visit_work * EARNED_FOR_WORK);
        let visit_ends = self.visit_began + earned.unwrap_or(LONGEST_VISIT).min(LONGEST_VISIT);
        match more == Some(true) || more_blocks {
            true if now < visit_ends => self.stage = Stage::Pausing(now + PAGE_PAUSE),
            true => self.rest(self.interval / HASTE, now),
            false => self.rest(self.interval, now),
        }
    }

    /// One dead source costs little time, and a quorum that is not up few calls.
    fn fail(&mut self, now: Duration) {
        let rest = (self.interval / HASTE).saturating_mul(1 << self.failures.min(HASTE));
        self.failures = self.failures.saturating_add(1);
        self.rest(rest.min(self.interval), now);
    }

    /// Between half of `period` and all of it, so that processes that start together drift apart.
    fn rest(&mut self, period: Duration, now: Duration) {
        let period = self.hurry.map_or(period, |hurry| hurry.min(period));
        self.hurry = self.hurry.map(|hurry| hurry.mul_f64(HURRY_FADES).min(VISIT_SPACING));
        self.stage = Stage::Resting(now + period.mul_f64(self.rng.random_range(0.5..=1.0)));
    }
}
