//! SyncBA's views, which follow the clock, with the paper's synchronous retrieval.

use std::cmp::Ordering::{Equal, Greater, Less};

use quorate_crypto::MemberId;

use crate::{
    Certificate, Context, InputShare, Message, Note, Offence, Record, Timer, ValueId, Verified,
    pool::InputPool,
    views::{Early, Leader, is_streamlined, voter},
};

#[derive(Debug, Default)]
pub(super) struct TimedViews {
    /// `None` before the start, and `u32::MAX` after the last view.
    view: Option<u32>,
    pool: InputPool,
    early: Early,
    leader: Option<Leader>,
    /// Whether this member has answered this view's request for suggestions, and for inputs.
    suggested: bool,
    offered: bool,
    /// The paper's v_in = ⊥: as leader, this member saw that the honest inputs differ. It now signs
    /// both values. Its record keeps the original input for the fallback.
    indifferent: bool,
}

impl TimedViews {
    pub fn is_leading(&self) -> bool {
        self.leader.is_some()
    }

    pub fn proposals_seen(&self) -> [u32; 3] {
        self.pool.counts()
    }

    pub fn is_early(&self, message: &Message) -> bool {
        message.led_view() > self.view
    }

    pub fn holds_early(&self) -> bool {
        !self.early.is_empty()
    }

    /// `ViewByzantineAgreement`, the next turn of the loop over views.
    pub fn enter(&mut self, view: u32, record: &mut Record, cx: &mut Context<'_>) {
        (self.view, self.suggested, self.offered) = (Some(view), false, false);
        voter::enter(&mut record.votes, view, cx);
        let leader = cx.session.leader(view);
        // ViewPartyProtocol, "complain if you have not yet decided".
        cx.send(leader, Message::Complain { view, share: None });
        // ViewByzantineAgreement, the leader runs ViewLeaderProtocol.
        self.leader = (leader == cx.me()).then(|| Leader::open(view, None, cx));
        for message in self.early.release(view) {
            self.follow(view, &message, record, cx);
        }
    }

    /// No vote may follow: the rescue relies on locks that no longer change.
    pub fn close(&mut self) {
        (self.view, self.leader) = (Some(u32::MAX), None);
    }

    /// Every honest share has had time to arrive. If neither value has t+1, the honest inputs differ.
    pub fn end_retrieval(&mut self, view: u32, cx: &mut Context<'_>) {
        if self
            .leader
            .as_ref()
            .is_some_and(|leader| leader.view() == view && leader.is_retrieving())
        {
            // RetrievalLeaderSync, v_in ← ⊥.
            self.indifferent |= self.pool.proof(cx).is_none();
        }
    }

    pub fn receive(
        &mut self,
        from: MemberId,
        message: Message,
        record: &mut Record,
        cx: &mut Context<'_>,
    ) -> Option<Verified<Certificate>> {
        if let Some(view) = message.led_view() {
            match Some(view).cmp(&self.view) {
                _ if from != cx.session.leader(view) || view >= cx.params().n() => {
                    cx.blame(from, Offence::OutOfTurn)
                }
                // Departure: clocks differ, so a leader may be a little early.
                Greater => self.early.hold(from, message),
                Equal => self.follow(view, &message, record, cx),
                Less => cx.note(Note::Late),
            }
            return None;
        }
        match message {
            Message::Complain { view, .. }
            | Message::Suggest { view, .. }
            | Message::Vote { view, .. }
                if Some(view) < self.view =>
            {
                cx.note(Note::Late);
            }
            // ViewByzantineAgreement: only a decided member answers Complain, in `Quorum`.
            Message::Complain { .. } => {}
            Message::Input(input) => self.on_input(from, input, cx),
            // ViewLeaderProtocol, wait for Suggest.
            Message::Suggest { view, key, input } => {
                let leader = self.leader.as_mut().filter(|leader| leader.view() == view)?;
                let was_retrieving = leader.is_retrieving();
                leader.on_suggest(from, key.map(|key| *key), cx);
                if leader.is_retrieving() && !was_retrieving {
                    // RetrievalLeaderSync, wait for 2Δ.
                    cx.after(2, Timer::Retrieval(view));
                }
                input.into_iter().for_each(|input| self.on_input(from, input, cx));
            }
            // ViewLeaderProtocol, wait for CheckedKey, CheckedLock or CheckedCommit.
            Message::Vote { stage, view, value, share } => {
                let leader = self.leader.as_mut().filter(|leader| leader.view() == view)?;
                return leader.on_vote(from, (stage, value), share, cx);
            }
            _ => cx.blame(from, Offence::OutOfTurn),
        }
        self.leader.as_mut()?.retrieve(&mut self.pool, cx);
        None
    }

    fn on_input(&mut self, from: MemberId, input: InputShare, cx: &mut Context<'_>) {
        if self.leader.is_none() && self.view.is_some() {
            cx.note(Note::Late);
        }
        self.pool.add(from, InputShare { endorsement: None, ..input }, cx);
    }

    fn follow(&mut self, view: u32, message: &Message, record: &mut Record, cx: &mut Context<'_>) {
        let leader = cx.session.leader(view);
        match message {
            // ViewPartyProtocol, upon RequestSuggestion. Departure: if streamlined, with the
            // inputs.
            Message::NewView { .. } if !self.suggested => {
                self.suggested = true;
                let inputs =
                    if is_streamlined(cx.session) { self.offer(record, cx) } else { Vec::new() };
                let mut inputs = inputs.into_iter();
                cx.send(
                    leader,
                    Message::Suggest {
                        view,
                        key: record.votes.key.clone().map(Box::new),
                        input: inputs.next(),
                    },
                );
                inputs.for_each(|input| cx.send(leader, Message::Input(input)));
            }
            // ViewPartyProtocol, upon RunRetrieval.
            Message::Retrieve { .. } if !self.offered => {
                self.offer(record, cx)
                    .into_iter()
                    .for_each(|input| cx.send(leader, Message::Input(input)));
            }
            proposal => drop(voter::consider(record, view, proposal, cx)),
        }
    }

    /// `RetrievalPartySync`.
    fn offer(&mut self, record: &Record, cx: &Context<'_>) -> Vec<InputShare> {
        self.offered = true;
        let values = [ValueId::Zero, ValueId::One]
            .into_iter()
            .filter(|value| self.indifferent || record.input == Some(*value));
        values.filter_map(|value| InputShare::plain(value, cx)).collect()
    }
}
