//! View synchronization without a shared clock. All of it is a departure: the paper assumes one.
//!
//! Each member's clock counts views, one for each timeout. On reaching a view it complains to that
//! view's leader, and t+1 complaints pull everyone in. Being pulled moves a clock only forward, and
//! never past the foremost honest one, so clocks that start close stay close. After every t+1 views,
//! a cycle, an all-to-all barrier brings them together again and the timeout doubles.

use std::collections::BTreeMap;

use quorate_crypto::{Combined, MemberId, Signature};

use super::{barrier::Barrier, is_streamlined};
use crate::{Context, Duty, InputShare, Message, Note, Record, Statement, Timer, tally::Tally};

/// 2Δ between clocks, Δ for the complaint, and a view's nine delays.
const VIEW_ROUNDS: u32 = 12;
/// The paper's separate retrieval takes two more.
const RETRIEVAL_ROUNDS: u32 = 2;
/// Bytes take up to eight more: to wait for stragglers, to cut ranges, and to fetch twice. Later cycles
/// have that to spare, and there every clock must run alike.
const BYTES_ROUNDS: u32 = 8;
/// A leader's wait for the inputs that it lacks, in the first cycle.
const STRAGGLER_ROUNDS: u32 = 2;
const MOST_DOUBLINGS: u32 = 24;

#[derive(Debug, Default)]
pub(super) struct Pacemaker {
    /// The view that this member's clock has reached. It starts only on an input or on proof of an
    /// honest one, so an instance that a faulty member invents costs no message.
    clock: Option<u32>,
    /// For the views that this member leads in this cycle and the next.
    complaints: BTreeMap<u32, Box<Tally>>,
    barrier: Barrier,
    /// The views of the first cycle whose time ran out here.
    expired: Vec<u32>,
    /// Whether this member's input is bytes.
    pub expects_bytes: bool,
}

fn cycle_views(cx: &Context<'_>) -> u32 {
    cx.params().t() + 1
}

/// How long the leader of `view` waits for stragglers. It grows with the timeout.
pub(super) fn straggler_rounds(view: u32, cx: &Context<'_>) -> u32 {
    STRAGGLER_ROUNDS << (view / cycle_views(cx)).min(MOST_DOUBLINGS)
}

impl Pacemaker {
    /// Moves the clock forward to `view`, and gives that view its full time.
    pub fn reach(&mut self, view: u32, cx: &mut Context<'_>) -> bool {
        if self.clock >= Some(view) {
            return false;
        }
        self.clock = Some(view);
        let cycle = view / cycle_views(cx);
        self.complaints.retain(|led, _| led / cycle_views(cx) >= cycle);
        let rounds = VIEW_ROUNDS + if is_streamlined(cx.session) { 0 } else { RETRIEVAL_ROUNDS };
        let rounds = rounds + if cycle == 0 && self.expects_bytes { BYTES_ROUNDS } else { 0 };
        cx.after(rounds << cycle.min(MOST_DOUBLINGS), Timer::View(view));
        true
    }

    /// Moves the clock forward to `view`, and tells its leader.
    pub fn complain(&mut self, view: u32, cx: &mut Context<'_>) {
        if !self.reach(view, cx) {
            return;
        }
        let complaint = Message::Complain { view, share: cx.sign(Statement::Complaint(view)) };
        match cx.session.leader(view) {
            // Too few may be left undecided to open the view, so its leader asks everyone.
            leader if leader == cx.me() && view > 0 => cx.broadcast(complaint),
            leader => cx.send(leader, complaint),
        }
    }

    pub fn on_timeout(&mut self, view: u32, record: &mut Record, cx: &mut Context<'_>) {
        if self.clock == Some(view) {
            self.expired.extend((view < cx.params().t()).then_some(view));
            self.move_on(record, cx);
        }
    }

    /// Gives up on the view that the clock has reached, if it runs.
    pub fn move_on(&mut self, record: &mut Record, cx: &mut Context<'_>) {
        match self.clock.and_then(|view| view.checked_add(1)) {
            Some(next) if next % cycle_views(cx) == 0 => {
                ask_for(next / cycle_views(cx), record, cx)
            }
            Some(next) => self.complain(next, cx),
            None => {}
        }
    }

    /// Departure: in the first cycle, goes straight to a view whose leader is not taken for down.
    /// That view still needs t+1 complaints, and later cycles take no advice.
    pub fn pass_absent_leaders(&mut self, cx: &mut Context<'_>) {
        let mut ahead = self.clock.unwrap_or(u32::MAX)..cycle_views(cx);
        let is_up = |view: &u32| !cx.absent.contains(Duty::Lead, cx.session.leader(*view));
        if let Some(view) = ahead.find(is_up) {
            self.complain(view, cx);
        }
    }

    /// A view also runs out for want of proposals, so its leader is held to account only when a
    /// later one of the same cycle has done better.
    pub fn note_missed_turns(&self, decided_in: u32, cx: &mut Context<'_>) {
        if decided_in < cycle_views(cx) {
            for view in self.expired.iter().filter(|view| **view < decided_in) {
                cx.note(Note::Missed(Duty::Lead, cx.session.leader(*view)));
            }
        }
    }

    /// Whether this member has asked for a cycle that it has not begun.
    pub fn waits_at_barrier(&self, record: &Record, cx: &Context<'_>) -> bool {
        record.barrier > self.clock.unwrap_or(0) / cycle_views(cx)
    }

    pub fn has_asked(&self, member: MemberId, cycle: u32) -> bool {
        self.barrier.has_asked(member, cycle)
    }

    /// The certificate that opens `view`, once its leader has t+1 complaints.
    pub fn on_complaint(
        &mut self,
        from: MemberId,
        view: u32,
        share: Signature,
        cx: &mut Context<'_>,
    ) -> Option<Combined> {
        let cycle = self.clock.unwrap_or(0) / cycle_views(cx);
        if !(cycle..=cycle.saturating_add(1)).contains(&(view / cycle_views(cx))) {
            return None;
        }
        let tally = self.complaints.entry(view).or_default();
        tally.add(from, share);
        tally.combine(Statement::Complaint(view), cx)
    }

    /// Joins a request that t+1 have made, so that what lets one member through lets all through.
    pub fn on_barrier(
        &mut self,
        from: MemberId,
        cycle: u32,
        record: &mut Record,
        cx: &mut Context<'_>,
    ) {
        self.barrier.add(from, cycle);
        ask_for(self.barrier.backed_by(cx.params().t() + 1), record, cx);
    }

    /// The first view of a cycle that 2t+1 have asked for, if the clock is still before it.
    pub fn open_cycle(&self, cx: &Context<'_>) -> Option<u32> {
        let view = self.barrier.backed_by(2 * cx.params().t() + 1).checked_mul(cycle_views(cx))?;
        (view > self.clock.unwrap_or(0)).then_some(view)
    }
}

fn ask_for(cycle: u32, record: &mut Record, cx: &mut Context<'_>) {
    if cycle > record.barrier {
        record.barrier = cycle;
        if let Some(request) = barrier_request(record, cx) {
            cx.broadcast(request);
        }
    }
}

/// This member's standing request for a cycle, if it has made one.
pub(super) fn barrier_request(record: &Record, cx: &Context<'_>) -> Option<Message> {
    (record.barrier > 0).then(|| Message::Barrier {
        cycle: record.barrier,
        input: record.input.and_then(|value| InputShare::plain(value, cx)),
    })
}
