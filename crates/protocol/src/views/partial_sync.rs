//! Agreement in partial synchrony: voter, leader and pacemaker, wired together.

use std::{
    cmp::Ordering::{Equal, Greater, Less},
    ops::Range,
};

use quorate_crypto::{MemberId, Signature};

use super::{
    Early, Leader,
    findings::Findings,
    is_streamlined,
    pacemaker::{Pacemaker, barrier_request, straggler_rounds},
    pending::Pending,
    voter::{self, Verdict},
};
use crate::{
    Basis, Certificate, Context, Duty, Event, InputShare, Message, Note, Offence, Record, Risk,
    Role, Session, Statement, Timer, Verified, Waiting,
    fetcher::{Sources, Want},
    pool::InputPool,
};

/// A request reaches everyone, and the requests of those who join it come back.
const BARRIER_ROUNDS: u32 = 3;
/// A leader that has a batch too has proposed by then, and one that has not still has time to.
const BATCH_ROUNDS: u32 = 3;

#[derive(Debug)]
pub(crate) struct PartialSync {
    /// `None` until the first view opens. A streamlined view 0 is open from the start.
    view: Option<u32>,
    pacemaker: Pacemaker,
    pool: InputPool,
    early: Early,
    leader: Option<Leader>,
    unanimity: Unanimity,
    /// Whether the current view's leader has asked for this member's input.
    input_wanted: bool,
    /// The last cycle for which this member has set a time to call the stragglers.
    called: u32,
    /// What the current view's leader has asked, and this member cannot answer yet.
    pending: Pending,
    /// The last view in which this member, as leader, has set a time to cut ranges.
    cutting_in: Option<u32>,
    findings: Findings,
}

/// The first leader's wait for the last inputs, which would save it six delays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Unanimity {
    Unstarted,
    Hoped,
    Awaited,
    Forgone,
}

impl PartialSync {
    pub fn new(session: &Session, record: &Record) -> Self {
        let streamlined = is_streamlined(session);
        let view = record.votes.view.or(streamlined.then_some(0));
        // A leader that has voted has proposed, and must not propose again after a restart.
        let fresh = streamlined && record.votes.view.is_none();
        Self {
            view,
            pacemaker: Pacemaker::default(),
            pool: InputPool::default(),
            early: Early::default(),
            leader: None,
            unanimity: if fresh { Unanimity::Unstarted } else { Unanimity::Forgone },
            input_wanted: streamlined,
            called: 0,
            pending: Pending::default(),
            cutting_in: None,
            findings: Findings::default(),
        }
    }

    pub fn is_leading(&self) -> bool {
        self.leader.is_some()
    }

    pub fn status(&self, record: &Record) -> (u32, [u32; 3], Waiting) {
        let voting = record.votes.voted.contains(&true) || record.votes.key.is_some();
        let waiting = if voting { Waiting::Votes } else { Waiting::Proposals };
        (self.view.unwrap_or(0), self.pool.counts(), waiting)
    }

    pub fn wanted(&self) -> Option<Want> {
        let as_leader = self.leader.as_ref().and_then(Leader::wanted);
        let as_leader = as_leader.map(|digest| Want { digest, sources: Sources::Everyone });
        as_leader.or(self.pending.wanted())
    }

    /// Whether a block from `member` is the first that the current view's leader has offered.
    pub fn takes_offer(&mut self, member: MemberId, cx: &Context<'_>) -> bool {
        self.view.is_some_and(|view| cx.session.leader(view) == member)
            && !std::mem::replace(&mut self.pending.has_offer, true)
    }

    pub fn is_early(&self, message: &Message) -> bool {
        message.led_view() > self.view && !matches!(message, Message::NewView { .. })
    }

    pub fn holds_early(&self) -> bool {
        !self.early.is_empty()
    }

    pub fn note_missed_turns(&self, decision: &Certificate, cx: &mut Context<'_>) {
        if let Basis::Commit(view) = decision.basis {
            self.pacemaker.note_missed_turns(view, cx);
        }
    }

    pub fn handle(
        &mut self,
        event: Event,
        record: &mut Record,
        cx: &mut Context<'_>,
    ) -> Option<Verified<Certificate>> {
        if self.unanimity == Unanimity::Unstarted {
            let leads = cx.session.leader(0) == cx.me();
            self.leader = leads.then(Leader::first);
            let hopes = leads && !cx.session.is_block();
            self.unanimity = if hopes { Unanimity::Hoped } else { Unanimity::Forgone };
        }
        match event {
            Event::Propose(_) | Event::Restarted | Event::RestartedInTime => self.join(record, cx),
            Event::Timer(Timer::View(view)) => self.pacemaker.on_timeout(view, record, cx),
            Event::Timer(Timer::Unanimity) => self.give_up_on_unanimity(cx),
            Event::Timer(Timer::Barrier(_)) => self.call(0..cx.params().quorum(), record, cx),
            Event::Timer(Timer::Stragglers(view)) => self.give_up_on_stragglers(view, cx),
            Event::BytesKept => {
                if let (Some(view), Some(proposal)) = (self.view, self.pending.take_proposal()) {
                    self.follow(view, proposal, record, cx);
                }
            }
            // Departure: a batch starts the clock, as an input does.
            Event::BatchesWait => {
                if self.view == Some(0) && self.pacemaker.reach(0, cx) {
                    cx.after(BATCH_ROUNDS, Timer::Batches);
                }
            }
            Event::Timer(Timer::Batches) => self.show_a_batch(record, cx),
            // Departure: the seal has swallowed part of this view, so waiting it out would be in vain.
            Event::Reopen(risk) => {
                if let Risk::Inputs { value, inputs } = *risk {
                    self.receive(cx.me(), Message::Viable { value, inputs }, record, cx);
                }
                self.pacemaker.move_on(record, cx);
            }
            Event::Timer(_) | Event::Advised | Event::Checkpoint | Event::Seal => {}
            // ViewLeaderProtocol, wait for CheckedKey, CheckedLock or CheckedCommit.
            Event::Message(from, Message::Vote { stage, view, value, share }) => {
                let leader = self.leader.as_mut().filter(|leader| leader.view() == view)?;
                return leader.on_vote(from, (stage, value), share, cx);
            }
            Event::Message(from, message) => self.receive(from, message, record, cx),
        }
        self.progress(record, cx)
    }

    /// Starts the clock, and shows the input to whoever may be waiting for it.
    fn join(&mut self, record: &Record, cx: &mut Context<'_>) {
        self.pacemaker.expects_bytes = record.input.is_some_and(|input| !input.is_bit());
        self.start_clock(cx);
        self.offer_input(record, cx);
        self.pending.answer_cut(record, cx);
        if let Some(request) = barrier_request(record, cx) {
            cx.broadcast(request);
        }
    }

    fn start_clock(&mut self, cx: &mut Context<'_>) {
        match self.view {
            Some(view) => drop(self.pacemaker.reach(view, cx)),
            None => self.pacemaker.complain(0, cx),
        }
    }

    /// A party that tells everyone but the leader must not get the leader deposed.
    fn show_a_batch(&self, record: &Record, cx: &mut Context<'_>) {
        if record.votes.view.is_none()
            && !self.pending.has_offer
            && let Some(batch) = cx.blobs.batches().into_iter().next()
        {
            cx.send(cx.session.leader(0), Message::Batch { by: Role::Quorum, batch });
        }
    }

    fn give_up_on_unanimity(&mut self, cx: &mut Context<'_>) {
        if std::mem::replace(&mut self.unanimity, Unanimity::Forgone) == Unanimity::Awaited {
            self.note_missed_inputs(cx);
        }
    }

    fn give_up_on_stragglers(&mut self, view: u32, cx: &mut Context<'_>) {
        let is_waiting =
            |leader: &&mut Leader| leader.view() == view && leader.may_cut(&self.pool, cx);
        if let Some(leader) = self.leader.as_mut().filter(is_waiting) {
            leader.cut(&self.pool, cx);
            self.note_missed_inputs(cx);
        }
    }

    fn note_missed_inputs(&self, cx: &mut Context<'_>) {
        for member in (0..cx.params().quorum()).filter(|member| !self.pool.has_heard(*member)) {
            cx.note(Note::Missed(Duty::Propose, member));
        }
    }

    /// Departure: a member with no input may have evicted the requests that would bring it to the
    /// barrier. The proof that the instance can be decided makes it keep the instance, and keep time.
    fn call(&mut self, members: Range<MemberId>, record: &Record, cx: &mut Context<'_>) {
        if self.pacemaker.waits_at_barrier(record, cx)
            && let Some((value, inputs)) = self.pool.proof(cx)
        {
            let stragglers =
                members.filter(|member| !self.pacemaker.has_asked(*member, record.barrier));
            cx.send_each(stragglers, Message::Viable { value, inputs });
        }
    }

    /// `RetrievalPartyGST`.
    fn offer_input(&self, record: &Record, cx: &mut Context<'_>) {
        let (Some(view), Some(value), true) = (self.view, record.input, self.input_wanted) else {
            return;
        };
        let input =
            if view == 0 { InputShare::endorsed(value, cx) } else { InputShare::plain(value, cx) };
        if let Some(input) = input {
            cx.send(cx.session.leader(view), Message::Input(input));
        }
    }

    fn receive(
        &mut self,
        from: MemberId,
        message: Message,
        record: &mut Record,
        cx: &mut Context<'_>,
    ) {
        if let Some(view) = message.led_view() {
            if cx.require(from == cx.session.leader(view), from, Offence::OutOfTurn) {
                self.follow(view, message, record, cx);
            }
            return;
        }
        match message {
            // RetrievalLeaderGST, wait for shares.
            Message::Input(input) => self.pool.add(from, input, cx),
            // Departure: the two kinds of grounds for none.
            Message::Differ { share } => self.pool.add_differ(from, share),
            Message::Outside { view, shares } => {
                if let Some(leader) = self.leader.as_mut().filter(|leader| leader.view() == view) {
                    leader.on_outside(from, &shares);
                }
            }
            // Departure: complaints open a view, where the paper has a shared clock.
            Message::Complain { view, share: Some(share) } => {
                self.on_complaint(from, view, share, record, cx)
            }
            // ViewLeaderProtocol, wait for Suggest.
            Message::Suggest { view, key, input } => {
                input.into_iter().for_each(|input| self.pool.add(from, input, cx));
                if let Some(leader) = self.leader.as_mut().filter(|leader| leader.view() == view) {
                    leader.on_suggest(from, key.map(|key| *key), cx);
                }
            }
            // Departure: the paper has no barrier, restart or eviction, which the next arms serve.
            Message::Barrier { cycle, input } => {
                input.into_iter().for_each(|input| self.pool.add(from, input, cx));
                self.pacemaker.on_barrier(from, cycle, record, cx);
            }
            Message::Rejoin if from != cx.me() => {
                if self.view.is_some_and(|view| cx.session.leader(view) == from) {
                    self.offer_input(record, cx);
                }
                barrier_request(record, cx).into_iter().for_each(|request| cx.send(from, request));
                self.findings.repeat(from, cx);
                self.call(from..from + 1, record, cx);
            }
            Message::Viable { value, inputs } => {
                if self.pool.borrow(from, value, inputs, cx) {
                    self.start_clock(cx);
                }
            }
            Message::Rejoin | Message::Undecided | Message::Sealed { .. } => {}
            _ => cx.blame(from, Offence::OutOfTurn),
        }
    }

    fn on_complaint(
        &mut self,
        from: MemberId,
        view: u32,
        share: Signature,
        record: &mut Record,
        cx: &mut Context<'_>,
    ) {
        if cx.session.leader(view) == cx.me()
            && Some(view) > self.view
            && let Some(complaints) = self.pacemaker.on_complaint(from, view, share, cx)
        {
            self.enter(view, record, cx);
            self.leader = Some(Leader::open(view, Some(complaints), cx));
        }
    }

    /// Takes a message from the leader of `view`.
    fn follow(&mut self, view: u32, message: Message, record: &mut Record, cx: &mut Context<'_>) {
        let leader = cx.session.leader(view);
        match (Some(view).cmp(&self.view), message) {
            // ViewPartyProtocol, upon RequestSuggestion. Departure: it pulls the member into the
            // view.
            (Greater, Message::NewView { complaints, .. }) => {
                let backed =
                    complaints.is_some_and(|proof| cx.verify(Statement::Complaint(view), &proof));
                if cx.require(backed, leader, Offence::BadProof) {
                    self.enter(view, record, cx);
                }
            }
            (Greater, message) => self.early.hold(leader, message),
            // ViewPartyProtocol, upon RunRetrieval.
            (Equal, Message::Retrieve { .. }) if !self.input_wanted => {
                self.input_wanted = true;
                self.offer_input(record, cx);
            }
            // Departure: the leader looks for grounds for none.
            (Equal, Message::Cut { ranges, .. }) => self.pending.on_cut(view, ranges, record, cx),
            // ViewPartyProtocol, upon ProposeKey, ProposeLock or ProposeCommit.
            (Equal, Message::ProposeKey { .. }) if self.pending.wanted().is_some() => {}
            (Equal, proposal) => {
                match voter::consider(record, view, &proposal, cx) {
                    Verdict::Refused => return,
                    Verdict::Lacks(digest) => self.pending.await_bytes(leader, digest, proposal),
                    Verdict::Voted => {}
                }
                // A valid proposal proves an honest input: a member without one may now keep time.
                self.pacemaker.reach(view, cx);
            }
            (Less, _) => {}
        }
    }

    fn enter(&mut self, view: u32, record: &mut Record, cx: &mut Context<'_>) {
        self.view = Some(view);
        (self.leader, self.pending) = Default::default();
        self.unanimity = Unanimity::Forgone;
        self.input_wanted = is_streamlined(cx.session);
        voter::enter(&mut record.votes, view, cx);
        self.pacemaker.reach(view, cx);
        let input = record
            .input
            .filter(|_| self.input_wanted)
            .and_then(|value| InputShare::plain(value, cx));
        // ViewPartyProtocol, send Suggest. Departure: if streamlined, with the input.
        let key = record.votes.key.clone().map(Box::new);
        cx.send(cx.session.leader(view), Message::Suggest { view, key, input });
        for message in self.early.release(view) {
            self.follow(view, message, record, cx);
        }
    }

    /// Does whatever the pool now allows.
    fn progress(&mut self, record: &Record, cx: &mut Context<'_>) -> Option<Verified<Certificate>> {
        // A cycle in which nothing could be proposed is not begun: the instance goes quiet instead.
        if let Some(view) = self.pacemaker.open_cycle(cx)
            && (cx.session.is_block()
                || record.votes.key.is_some()
                || self.pool.proof(cx).is_some())
        {
            self.pacemaker.complain(view, cx);
        }
        self.pacemaker.pass_absent_leaders(cx);
        if record.barrier > 0 {
            self.findings.share(&mut self.pool, record, cx);
        }
        if self.called < record.barrier
            && self.pacemaker.waits_at_barrier(record, cx)
            && self.pool.proof(cx).is_some()
        {
            self.called = record.barrier;
            cx.after(BARRIER_ROUNDS, Timer::Barrier(record.barrier));
        }
        let leader = self.leader.as_mut()?;
        // Departure: the unanimous path.
        if let Some(certificate) = self.pool.unanimity(cx) {
            return Some(certificate);
        }
        let all_may_come =
            || cx.absent.members(Duty::Propose).all(|each| self.pool.has_heard(each));
        match self.unanimity {
            Unanimity::Hoped | Unanimity::Awaited
                if self.pool.looks_unanimous() && all_may_come() =>
            {
                if self.unanimity == Unanimity::Hoped && self.pool.looks_sufficient(cx.params().t())
                {
                    self.unanimity = Unanimity::Awaited;
                    cx.after(1, Timer::Unanimity);
                }
            }
            _ => {
                leader.retrieve(&mut self.pool, cx);
                if !leader.is_retrieving() {
                    self.unanimity = Unanimity::Forgone;
                }
            }
        }
        self.cut_when_ready(cx);
        None
    }

    /// Departure: a cut that lacks an honest input may fail, so the leader waits a while for those
    /// who are not taken for down. Later cycles take no advice.
    fn cut_when_ready(&mut self, cx: &mut Context<'_>) {
        let Some(leader) = self.leader.as_mut().filter(|leader| leader.may_cut(&self.pool, cx))
        else {
            return;
        };
        let view = leader.view();
        let is_excused =
            |member| view <= cx.params().t() && cx.absent.contains(Duty::Propose, member);
        if (0..cx.params().quorum())
            .rev()
            .all(|member| self.pool.has_heard(member) || is_excused(member))
        {
            leader.cut(&self.pool, cx);
        } else if self.cutting_in.replace(view) != Some(view) {
            cx.after(straggler_rounds(view, cx), Timer::Stragglers(view));
        }
    }
}
