//! Fetching the decisions that a process has missed, from the quorum's logs.
//!
//! A process reads one quorum process's log from where it last stopped, rests, and goes on to the
//! next. Every certificate is verified, so a faulty source can only waste its own visit.

use std::{collections::VecDeque, time::Duration};

use quorate_protocol::{Blob, Process, Role};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{
    heads::PAGE_DECISIONS,
    host::Config,
    instances::Instances,
    io::{Answer, Fetch, Page, Ticket},
    log::Log,
    store::Decision,
    turn::{SMALL_WORK, Turn, bytes_work},
};

/// On average a source gets at most one visit in this time, however many processes there are.
const VISIT_SPACING: Duration = Duration::from_secs(1);
/// A first visit, and one that follows a single failure, comes this many times sooner.
const HASTE: u32 = 20;
/// A source that drips its log loses its turn after this long.
const LONGEST_VISIT: Duration = Duration::from_secs(30);
const PAGE_PAUSE: Duration = Duration::from_millis(20);
const MOST_CURSOR_BYTES: usize = 64;

pub(crate) struct CatchUp {
    me: Process,
    sources: u32,
    interval: Duration,
    rng: ChaCha8Rng,
    source: Process,
    stage: Stage,
    visit_ends: Duration,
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
    Adopting {
        page: Page,
        deferred: bool,
    },
}

/// What came of some decisions, from the best to the worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Adoption {
    Complete,
    /// Some are on trial or lack their bytes, and must be fetched again later.
    Deferred,
    /// One does not verify, or has the wrong bytes, so the source is faulty.
    Forged,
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
            me: config.process,
            sources,
            interval: wanted.max(spacing * (sources + parties) / sources.max(1)),
            source: Process { role: Role::Quorum, index: rng.random_range(0..sources.max(1)) },
            rng,
            stage: Stage::Off,
            visit_ends: Duration::ZERO,
            failures: 0,
            caught_up: false,
            offers: VecDeque::new(),
        };
        let has_sources = sources > u32::from(config.process.role == Role::Quorum);
        if has_sources && config.process.role != Role::Relayer {
            catch_up.rest(catch_up.interval / HASTE, Duration::ZERO);
        }
        catch_up
    }

    pub fn is_caught_up(&self) -> bool {
        self.caught_up
    }

    pub fn offer(&mut self, ticket: Ticket, source: Process, decision: Decision) {
        self.offers.push_back((ticket, source, decision));
    }

    pub fn on_fetched(&mut self, page: Option<Page>, now: Duration) {
        let fits = |page: &Page| {
            page.cursor.len() <= MOST_CURSOR_BYTES && page.decisions.len() <= PAGE_DECISIONS
        };
        match (&self.stage, page.filter(fits)) {
            (Stage::Fetching, Some(page)) => self.stage = Stage::Adopting { page, deferred: false },
            (Stage::Fetching, None) => self.fail(now),
            _ => {}
        }
    }

    pub fn next_turn(&self) -> Option<Duration> {
        match self.stage {
            _ if !self.offers.is_empty() => Some(Duration::ZERO),
            Stage::Off | Stage::Fetching => None,
            Stage::Resting(until) | Stage::Pausing(until) => Some(until),
            Stage::Adopting { .. } => Some(Duration::ZERO),
        }
    }

    pub fn run(&mut self, log: &mut Log, instances: &mut Instances, turn: &mut Turn<'_>) {
        let (budget, now) = (turn.budget(1), turn.now.elapsed);
        while turn.is_within(budget)
            && let Some((ticket, source, decision)) = self.offers.pop_front()
        {
            let is_true = adopt(source, vec![decision], instances, turn) != Adoption::Forged;
            turn.output.answers.push((ticket, Answer::Offered(is_true)));
        }
        match &mut self.stage {
            Stage::Resting(until) if *until <= now => {
                self.next_source();
                self.visit_ends = now + LONGEST_VISIT;
                self.fetch(turn);
            }
            Stage::Pausing(until) if *until <= now => self.fetch(turn),
            Stage::Adopting { page, deferred } => {
                log.on_height(self.source, std::mem::take(&mut page.height), turn);
                let some = page.decisions.len().min(turn.host.batch_size());
                let adoption =
                    adopt(self.source, page.decisions.drain(..some).collect(), instances, turn);
                *deferred |= adoption == Adoption::Deferred;
                if adoption == Adoption::Forged {
                    self.fail(now);
                } else if page.decisions.is_empty() {
                    let page = (!*deferred).then(|| std::mem::take(page));
                    self.end_page(page, turn);
                }
            }
            _ => {}
        }
    }

    fn next_source(&mut self) {
        self.source.index = (self.source.index + 1) % self.sources;
        if self.source == self.me {
            self.next_source();
        }
    }

    fn fetch(&mut self, turn: &mut Turn<'_>) {
        let cursor = turn.store.cursor(self.source.index);
        turn.output.fetch = Some(Fetch { source: self.source, cursor });
        self.stage = Stage::Fetching;
    }

    /// `page` is `None` if some of it must be read again. The cursor is never stored ahead of the
    /// decisions before it, so a crash cannot separate them.
    fn end_page(&mut self, page: Option<Page>, turn: &mut Turn<'_>) {
        let now = turn.now.elapsed;
        self.failures = 0;
        let Some(Page { cursor, more, .. }) = page else { return self.rest(self.interval, now) };
        if cursor != turn.store.cursor(self.source.index) {
            turn.store.set_cursor(self.source.index, cursor);
        }
        self.caught_up |= !more;
        match more {
            true if now < self.visit_ends => self.stage = Stage::Pausing(now + PAGE_PAUSE),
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
        self.stage = Stage::Resting(now + period.mul_f64(self.rng.random_range(0.5..=1.0)));
    }
}

/// Verifies and keeps those of `decisions` that are new.
fn adopt(
    source: Process,
    decisions: Vec<Decision>,
    instances: &mut Instances,
    turn: &mut Turn<'_>,
) -> Adoption {
    let (mut missing, mut adoption) = (Vec::new(), Adoption::Complete);
    for Decision { instance, certificate, blob } in decisions {
        turn.output.work += SMALL_WORK + bytes_work(blob.as_ref());
        if turn.store.entry(instance.name()).decision.is_some() {
            continue;
        }
        match turn.host.session(instance) {
            Ok(session) if turn.hooks.is_on_trial(session.instance().name()) => {
                adoption = adoption.max(Adoption::Deferred)
            }
            Ok(session) if blob.as_ref().map(Blob::digest) == certificate.value.digest() => {
                missing.push((session, certificate, blob))
            }
            Ok(_) if blob.is_none() => adoption = adoption.max(Adoption::Deferred),
            Ok(_) | Err(_) => adoption = Adoption::Forged,
        }
    }
    let verified = turn.with_notary(turn.host.members.start, |notary| {
        let claims = missing.iter().map(|(session, certificate, _)| certificate.claim(session));
        notary.verify_batch(&claims.collect::<Option<Vec<_>>>()?).then_some(())?;
        let each =
            missing.iter().map(|(session, certificate, _)| certificate.verify(session, notary));
        each.collect::<Option<Vec<_>>>()
    });
    let Some(verified) = verified.filter(|_| adoption != Adoption::Forged) else {
        turn.output.forgers.push(source);
        return Adoption::Forged;
    };
    let member = turn.host.config.hosting.members(source).start;
    for ((session, _, blob), certificate) in missing.iter().zip(verified) {
        if let Some(blob) = blob {
            turn.store.keep(session.instance().name(), blob);
        }
        instances.adopt(session, &certificate, member, turn);
    }
    adoption
}
