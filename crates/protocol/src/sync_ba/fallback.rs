//! `SyncBA`'s fallback: the recursive agreement of Momose and Ren, for t < n/2 in O(n²) messages.
//!
//! For each half of a group in turn: the group runs graded agreement, the half recurses, and members
//! of grade 0 adopt the half's result. If most of the group is honest, so is most of one half; that
//! half's turn brings the group to one value, and graded agreement keeps it there.

use std::collections::BTreeMap;

use quorate_crypto::MemberId;

use super::{
    graded::{Graded, Inbox},
    schedule::{Beat, Step},
};
use crate::{Context, Effect, Message, Note, Offence, Recipients, Value};

#[derive(Debug, Default)]
pub(super) struct Fallback {
    /// This member's standing in each of its groups that is under way, outermost first.
    stack: Vec<Graded>,
    /// The first round that has not begun.
    next: u32,
    /// For the round under way, and for the next, which a peer with a fast clock begins early.
    inboxes: BTreeMap<u32, Box<Inbox>>,
}

impl Fallback {
    pub fn join(&mut self, value: Value) {
        self.stack = vec![Graded::new(value)];
    }

    pub fn has_messages(&self) -> bool {
        !self.inboxes.is_empty()
    }

    /// Ends the round before `round`, and begins it. Returns the result after the last.
    pub fn begin(&mut self, round: u32, cx: &mut Context<'_>) -> Option<Value> {
        self.next = round + 1;
        if let Some(previous) = round.checked_sub(1) {
            self.end(previous, cx);
        }
        let Some(step) = Step::of(round, cx.params()) else {
            return self.stack.first().map(|root| root.value);
        };
        // Momose–Ren: the half tells the group its result. In other rounds, graded agreement.
        if step.beat == Beat::Result && step.half.members.contains(&cx.me()) {
            let value = self.stack.pop()?.value;
            let result = Message::Graded { round, value, signature: None };
            cx.effects.push(Effect::Send(Recipients::Range(step.group.members), result));
        } else if step.group.members.contains(&cx.me()) {
            self.stack.get(step.group.depth())?.speak(round, &step, cx);
        }
        None
    }

    fn end(&mut self, round: u32, cx: &mut Context<'_>) -> Option<()> {
        let mut inbox = self.inboxes.remove(&round).unwrap_or_default();
        let step =
            Step::of(round, cx.params()).filter(|step| step.group.members.contains(&cx.me()))?;
        let standing = self.stack.get_mut(step.group.depth())?;
        standing.listen(&step, &mut inbox, cx);
        // Momose–Ren: the half recurses on the output of graded agreement.
        if step.beat == Beat::SecondVote && step.half.members.contains(&cx.me()) {
            let value = standing.value;
            self.stack.push(Graded::new(value));
        }
        Some(())
    }

    pub fn receive(&mut self, from: MemberId, message: &Message, cx: &mut Context<'_>) {
        let (round, value, signature) = match *message {
            Message::Graded { round, value, ref signature } => (round, value, signature.as_ref()),
            Message::Certified { round, value, ref votes } => (round, value, Some(votes)),
            _ => return,
        };
        if round.saturating_add(1) < self.next {
            return cx.note(Note::Late);
        }
        let Some(step) = Step::of(round, cx.params()).filter(|_| round <= self.next) else {
            return;
        };
        let speakers = if step.beat == Beat::Result { &step.half } else { &step.group };
        if !speakers.members.contains(&from) || !step.group.members.contains(&cx.me()) {
            return cx.blame(from, Offence::OutOfTurn);
        }
        let (inbox, slot) = (self.inboxes.entry(round).or_default(), value.index());
        match (step.beat, signature) {
            (Beat::Echo | Beat::FirstVote, Some(share)) => {
                inbox.shares[slot].add(from, share.signature)
            }
            (Beat::EchoCertificate | Beat::SecondVote, Some(_)) if inbox.certified[slot] => {}
            (Beat::EchoCertificate | Beat::SecondVote, Some(certificate)) => {
                let holds = step
                    .statement(value)
                    .is_some_and(|statement| cx.verify(statement, certificate));
                inbox.certified[slot] = cx.require(holds, from, Offence::BadProof);
            }
            (Beat::SecondVote | Beat::Result, None) => drop(inbox.senders[slot].insert(from)),
            _ => cx.blame(from, Offence::OutOfTurn),
        }
    }
}
