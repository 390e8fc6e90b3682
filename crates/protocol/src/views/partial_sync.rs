//! Agreement in partial synchrony: voter, leader and pacemaker, wired together.

use std::cmp::Ordering::{Equal, Greater, Less};

use quorate_crypto::{MemberId, Signature};

use super::{
    Early, Leader, is_streamlined,
    pacemaker::{Pacemaker, barrier_request},
    voter,
};
use crate::{
    Certificate, Context, Event, InputShare, Message, Offence, Params, Record, Statement, Timer,
    Verified, Waiting, pool::InputPool,
};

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
    pub fn new(params: &Params, record: &Record) -> Self {
        let streamlined = is_streamlined(params);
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
        }
    }

    pub fn is_leading(&self) -> bool {
        self.leader.is_some()
    }

    pub fn status(&self, record: &Record) -> (u32, [u32; 2], Waiting) {
        let voting = record.votes.voted.contains(&true) || record.votes.key.is_some();
        let waiting = if voting { Waiting::Votes } else { Waiting::Proposals };
        (self.view.unwrap_or(0), self.pool.counts(), waiting)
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
            self.unanimity = if leads { Unanimity::Hoped } else { Unanimity::Forgone };
        }
        match event {
            Event::Propose(_) | Event::Restarted => self.join(record, cx),
            Event::Timer(Timer::View(view)) => self.pacemaker.on_timeout(view, record, cx),
            Event::Timer(Timer::Unanimity) => self.unanimity = Unanimity::Forgone,
            Event::Timer(_) => {}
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
        match self.view {
            Some(view) => drop(self.pacemaker.reach(view, cx)),
            None => self.pacemaker.complain(0, cx),
        }
        self.offer_input(record, cx);
        if let Some(request) = barrier_request(record, cx) {
            cx.broadcast(request);
        }
    }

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
            Message::Input(input) => self.pool.add(from, input),
            Message::Complain { view, share: Some(share) } => {
                self.on_complaint(from, view, share, record, cx)
            }
            Message::Suggest { view, key, input } => {
                input.into_iter().for_each(|input| self.pool.add(from, input));
                if let Some(leader) = self.leader.as_mut().filter(|leader| leader.view() == view) {
                    leader.on_suggest(from, key, cx);
                }
            }
            Message::Barrier { epoch, input } => {
                input.into_iter().for_each(|input| self.pool.add(from, input));
                self.pacemaker.on_barrier(from, epoch, record, cx);
            }
            Message::Rejoin if from != cx.me() => {
                if self.view.is_some_and(|view| cx.session.leader(view) == from) {
                    self.offer_input(record, cx);
                }
                barrier_request(record, cx).into_iter().for_each(|request| cx.send(from, request));
            }
            Message::Rejoin | Message::Undecided => {}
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
            (Greater, Message::NewView { complaints, .. }) => {
                let backed =
                    complaints.is_some_and(|proof| cx.verify(Statement::Complaint(view), &proof));
                if cx.require(backed, leader, Offence::BadProof) {
                    self.enter(view, record, cx);
                }
            }
            (Greater, message) => self.early.hold(leader, message),
            (Equal, Message::Retrieve { .. }) if !self.input_wanted => {
                self.input_wanted = true;
                self.offer_input(record, cx);
            }
            (Equal, proposal) => {
                if voter::consider(record, view, &proposal, cx) {
                    // A valid proposal proves an honest input: a member without one may now keep time.
                    self.pacemaker.reach(view, cx);
                }
            }
            (Less, _) => {}
        }
    }

    fn enter(&mut self, view: u32, record: &mut Record, cx: &mut Context<'_>) {
        self.view = Some(view);
        self.leader = None;
        self.unanimity = Unanimity::Forgone;
        self.input_wanted = is_streamlined(cx.params());
        voter::enter(&mut record.votes, view, cx);
        self.pacemaker.reach(view, cx);
        let input = record
            .input
            .filter(|_| self.input_wanted)
            .and_then(|value| InputShare::plain(value, cx));
        cx.send(cx.session.leader(view), Message::Suggest { view, key: record.votes.key, input });
        for message in self.early.release(view) {
            self.follow(view, message, record, cx);
        }
    }

    /// Does whatever the pool now allows.
    fn progress(&mut self, record: &Record, cx: &mut Context<'_>) -> Option<Verified<Certificate>> {
        // An epoch in which nothing could be proposed is not begun: the instance goes quiet instead.
        if let Some(view) = self.pacemaker.open_epoch(cx)
            && (record.votes.key.is_some() || self.pool.proof(cx).is_some())
        {
            self.pacemaker.complain(view, cx);
        }
        let leader = self.leader.as_mut()?;
        if let Some(certificate) = self.pool.unanimity(cx) {
            return Some(certificate);
        }
        match self.unanimity {
            Unanimity::Hoped | Unanimity::Awaited if self.pool.looks_unanimous() => {
                if self.unanimity == Unanimity::Hoped && self.pool.looks_sufficient(cx.params().t())
                {
                    self.unanimity = Unanimity::Awaited;
                    cx.after(1, Timer::Unanimity);
                }
            }
            _ => leader.retrieve(&mut self.pool, cx),
        }
        None
    }
}
