//! A party's entries, from its writers to the quorum, until a block has them.
//!
//! Each member has one batch in flight. It goes to the leader alone, and to the whole quorum when
//! that leader seems down, or has let it wait too long.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    mem,
    ops::Range,
    time::Duration,
};

use bytes::Bytes;
use quorate_protocol::{
    Instance, MemberId, Message, Process, Recipients, Role,
    log::{self, Batch, Block, MAX_ENTRY_BYTES, NoLog, Run, Tip, WriterId},
};

use super::{chain::News, draft::Draft};
use crate::{
    io::{Answer, Ticket},
    turn::{SMALL_WORK, Turn},
};

/// A batch reaches the leader, a view runs, and its block comes back.
const PATIENCE_ROUNDS: u32 = 10;
/// How many blocks may pass a batch over before everyone gets it.
const PATIENCE_BLOCKS: u64 = 4 * Tip::TERM;
const MOST_DOUBLINGS: u32 = 3;
/// New batches wait while so much is in flight, since a link would drop what it cannot hold.
const FLYING_BYTES: usize = Block::MAX_BYTES;

/// Consecutive entries of one writer. With none, it only waits until the party is up to date.
#[derive(Clone, Debug)]
pub struct Append {
    /// Whose they are, by id.
    pub member: MemberId,
    /// Which of that member's writers they are from.
    pub writer: WriterId,
    /// How many entries that writer has had before them.
    pub sequence: u64,
    /// The entries.
    pub entries: Vec<Bytes>,
    /// If they may have been sent before: a length that the log had before that. It is 0 if they
    /// follow entries that have no index yet, so that they never get in after those are refused.
    pub since: Option<u64>,
}

impl Append {
    /// The most entries in one.
    pub const MAX_ENTRIES: usize = 4000;
    /// The most bytes that those may have in all.
    pub const MAX_BYTES: usize = MAX_ENTRY_BYTES;

    /// Fails if it breaks a limit.
    pub fn check(&self) -> Result<(), AppendRefusal> {
        let (count, bytes) = (self.entries.len(), self.entries.iter().map(Bytes::len).sum());
        if count > Self::MAX_ENTRIES || bytes > Self::MAX_BYTES {
            return Err(AppendRefusal::TooLarge { count, bytes });
        }
        self.sequence.checked_add(count as u64).map(drop).ok_or(AppendRefusal::Sequence)
    }

    pub(super) fn end(&self) -> u64 {
        self.sequence + self.entries.len() as u64
    }
}

/// Entries that are certified.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Appended {
    /// Where they are, in order.
    pub indexes: Vec<Range<u64>>,
    /// How many of them the party had in its log before they came.
    pub repeated: u32,
}

/// Why entries get no index.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says what its fields mean")]
pub enum AppendRefusal {
    #[error(transparent)]
    NoLog(#[from] NoLog),
    #[error("{process} does not host the party of member {member}")]
    NotHosted { process: Process, member: MemberId },
    #[error(
        "a request takes at most {} entries with {} bytes in all, and this one has {count} with {bytes}",
        Append::MAX_ENTRIES,
        Append::MAX_BYTES
    )]
    TooLarge { count: usize, bytes: usize },
    #[error("the sequence numbers do not fit in 64 bits")]
    Sequence,
    #[error("this writer's next entry is number {next} as far as this party knows, not {sequence}")]
    Gap { sequence: u64, next: u64 },
    #[error(
        "this party keeps the log only from index {first_index}, so it cannot say whether or where \
         these entries were appended. It has not appended them again"
    )]
    Forgotten { first_index: u64 },
}

#[derive(Default)]
pub(super) struct Appends {
    arrivals: Vec<(Ticket, Append)>,
    outboxes: BTreeMap<MemberId, Outbox>,
    /// The members whose outboxes must be looked at before the next sync.
    due: BTreeSet<MemberId>,
    /// The members that wait for room in flight, in order.
    line: VecDeque<MemberId>,
    /// Leaders that have let a batch time out, and made no block since.
    silent: BTreeSet<MemberId>,
    last_block: Duration,
    /// Whether the leader, or the link to it, may have changed.
    must_review: bool,
}

#[derive(Default)]
struct Outbox {
    /// Each with the length that the log had when it came.
    queue: VecDeque<(Ticket, Append, u64)>,
    flight: Option<Flight>,
    has_drafted: bool,
    is_in_line: bool,
}

/// A batch that has been sent, perhaps several times with more in it.
struct Flight {
    /// The leader that has it; `None` if everyone has.
    holder: Option<MemberId>,
    /// When, and at which height, patience was last renewed.
    since: (Duration, u64),
    /// How often it has run out.
    lapses: u32,
    bytes: usize,
}

impl Flight {
    fn doublings(&self) -> u32 {
        self.lapses.min(MOST_DOUBLINGS)
    }

    fn deadline(&self, last_block: Duration, delta: Duration) -> Duration {
        self.since.0.max(last_block) + delta * (PATIENCE_ROUNDS << self.doublings())
    }
}

impl Appends {
    pub fn push(&mut self, ticket: Ticket, append: Append) {
        self.arrivals.push((ticket, append));
    }

    pub fn is_empty(&self) -> bool {
        self.arrivals.is_empty() && self.outboxes.is_empty()
    }

    pub fn on_broken(&mut self) {
        self.must_review = !self.outboxes.is_empty();
    }

    pub fn next_turn(&self, delta: Duration, is_current: bool) -> Option<Duration> {
        if !self.arrivals.is_empty() || (is_current && (self.must_review || !self.due.is_empty())) {
            return Some(Duration::ZERO);
        }
        let flights = self.outboxes.values().filter_map(|outbox| outbox.flight.as_ref());
        flights.map(|flight| flight.deadline(self.last_block, delta)).min()
    }

    pub fn on_news(&mut self, news: &News, turn: &Turn<'_>) {
        self.last_block = turn.now.elapsed;
        match news {
            News::Block { block, .. } => {
                self.silent.remove(&block.block.header().proposer);
                for member in block.block.batches().iter().map(|batch| batch.member) {
                    let Some(outbox) = self.outboxes.get_mut(&member) else { continue };
                    outbox.flight = None;
                    self.due.insert(member);
                }
            }
            // What was in flight may lie in the blocks that this party will never see.
            News::Skipped => {
                for (member, outbox) in &mut self.outboxes {
                    outbox.flight = None;
                    let sent = outbox.queue.iter_mut().filter(|_| outbox.has_drafted);
                    sent.for_each(|(_, append, _)| append.since = Some(0));
                    self.due.insert(*member);
                }
            }
        }
        self.must_review |= !self.outboxes.is_empty();
    }

    /// Nothing is sent or answered until the party `is_current`, lest it have to skip its own batch.
    pub fn run(&mut self, is_current: bool, unreachable: &BTreeSet<Process>, turn: &mut Turn<'_>) {
        for (ticket, append) in mem::take(&mut self.arrivals) {
            if let Err(refusal) = self.enqueue(ticket, append, is_current, turn) {
                turn.output.answers.push((ticket, Answer::Appended(Err(refusal))));
            }
        }
        if !is_current {
            return;
        }
        self.must_review = false;
        let (config, now, height) =
            (&turn.host.config, turn.now.elapsed, turn.store.chain.height());
        let leader = turn.store.chain.tip.leader(config.cluster.params().quorum());
        let host = config.hosting.host(Role::Quorum, leader);
        let is_down =
            self.silent.contains(&leader) || host.is_some_and(|it| unreachable.contains(&it));
        for (member, outbox) in &mut self.outboxes {
            let Some(flight) = &mut outbox.flight else { continue };
            let has_timed_out = flight.deadline(self.last_block, config.delta) <= now;
            self.silent.extend(flight.holder.filter(|_| has_timed_out));
            if has_timed_out || height >= flight.since.1 + (PATIENCE_BLOCKS << flight.doublings()) {
                (flight.since, flight.lapses) = ((now, height), flight.lapses.saturating_add(1));
                self.due.insert(*member);
            } else if flight.holder.is_some_and(|holder| holder != leader || is_down) {
                self.due.insert(*member);
            }
        }
        // One that has run out of patience takes no room, or a censored member would hold up the rest.
        let flights = self.outboxes.values().filter_map(|outbox| outbox.flight.as_ref());
        let mut flying: usize = flights.filter(|it| it.lapses == 0).map(|it| it.bytes).sum();
        while let Some((member, was_first)) = self.next_to_serve(flying < FLYING_BYTES) {
            let Some(mut outbox) = self.outboxes.remove(&member) else { continue };
            outbox.is_in_line &= !was_first;
            let (runs, entries) = outbox.answer_and_draft(turn);
            if runs.is_empty() {
                continue;
            }
            if outbox.flight.is_some() || flying < FLYING_BYTES {
                let fresh = Flight { holder: None, since: (now, height), lapses: 0, bytes: 0 };
                let flight = outbox.flight.get_or_insert(fresh);
                flight.holder = (!is_down && flight.lapses == 0).then_some(leader);
                let bytes = send(member, &runs, &entries, flight.holder, turn).unwrap_or(0);
                flying += bytes.saturating_sub(mem::replace(&mut flight.bytes, bytes));
            } else if !mem::replace(&mut outbox.is_in_line, true) {
                self.line.push_back(member);
            }
            self.outboxes.insert(member, outbox);
        }
    }

    /// A member, and whether it was the first in line.
    fn next_to_serve(&mut self, has_room: bool) -> Option<(MemberId, bool)> {
        let first = has_room.then(|| self.line.pop_front()).flatten();
        first.map(|member| (member, true)).or_else(|| Some((self.due.pop_first()?, false)))
    }

    fn enqueue(
        &mut self,
        ticket: Ticket,
        append: Append,
        is_current: bool,
        turn: &mut Turn<'_>,
    ) -> Result<(), AppendRefusal> {
        let (process, member) = (turn.host.config.process, append.member);
        turn.output.work += SMALL_WORK;
        log::check_supported(turn.host.config.cluster.params())?;
        if process.role != Role::Party || turn.host.rank(member).is_none() {
            return Err(AppendRefusal::NotHosted { process, member });
        }
        append.check()?;
        if append.entries.is_empty() && is_current {
            let nothing = Appended { indexes: Vec::new(), repeated: 0 };
            turn.output.answers.push((ticket, Answer::Appended(Ok(nothing))));
            return Ok(());
        }
        let outbox = self.outboxes.entry(member).or_default();
        outbox.queue.push_back((ticket, append, turn.store.chain.tip.length()));
        self.due.extend((outbox.flight.is_none() && !outbox.is_in_line).then_some(member));
        Ok(())
    }
}

impl Outbox {
    /// Answers what the log settles, and returns what to send of the rest.
    fn answer_and_draft(&mut self, turn: &mut Turn<'_>) -> (Vec<Run>, Vec<Vec<Bytes>>) {
        self.has_drafted = true;
        let mut draft = Draft::new(turn.store.disk.log());
        self.queue.retain_mut(|(ticket, append, length)| {
            turn.output.work += SMALL_WORK;
            let Some(outcome) = draft.consider(append) else { return true };
            let appended = outcome.map(|indexes| {
                let earlier = indexes.iter().map(|it| it.end.min(*length).saturating_sub(it.start));
                Appended { repeated: earlier.sum::<u64>() as u32, indexes }
            });
            turn.output.answers.push((*ticket, Answer::Appended(appended)));
            false
        });
        draft.finish()
    }
}

/// Returns the size of the batch.
fn send(
    member: MemberId,
    runs: &[Run],
    entries: &[Vec<Bytes>],
    holder: Option<MemberId>,
    turn: &mut Turn<'_>,
) -> Option<usize> {
    let (host, instance) = (turn.host, Instance::block(turn.store.chain.height()));
    let member = host.rank(member)?;
    let (session, secret) = (host.session(instance.clone()).ok()?, host.secret(member)?);
    let entries = entries.iter().flatten().map(|entry| &entry[..]);
    let batch = turn.with_notary(member, |it| Batch::sign(runs, entries, &session, secret, it))?;
    let everyone = Recipients::Range(0..host.config.cluster.params().quorum());
    let (to, bytes) = (holder.map_or(everyone, Recipients::One), batch.as_bytes().len());
    turn.send(&instance, member, to, Message::Batch { by: Role::Party, batch });
    Some(bytes)
}
