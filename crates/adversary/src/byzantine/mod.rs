//! The quorum member of `equivocate`, `withhold` and `replay`, and in the log of `censor` too.
//!
//! It runs no honest code. It files every signature that it sees with its coalition, and sends
//! whatever those and the coalition's keys let it justify.

mod abba;
mod blocks;
mod bytes;
mod closing;
mod fallback;
mod leader;
mod member;

use quorate_protocol::{
    Agreement, Context, Event, Machine, MemberId, Message, Stage, Statement, Timer, Value,
};

use self::member::REVEAL;
pub(crate) use self::{
    blocks::decided_block,
    member::{Byzantine, Style},
};
use crate::Faulty;

impl Byzantine {
    /// Votes for whatever a fellow victim proposes. Equivocators vote for honest leaders too.
    fn vote(&self, leader: MemberId, message: &Message, cx: &mut Context<'_>) {
        let (stage, view, value) = match *message {
            Message::ProposeKey { view, value, .. } => (Stage::Key, view, value),
            Message::ProposeLock(ref key) => (Stage::Lock, key.view, key.value),
            Message::ProposeCommit(ref lock) => (Stage::Commit, lock.view, lock.value),
            _ => return,
        };
        let helpful = self.coalition.includes(leader)
            || (self.style == Style::Equivocating && self.coalition.agreed(3, 2) == 0);
        if let Some(share) = cx.sign(Statement::Vote(stage, view, value)).filter(|_| helpful) {
            cx.send(leader, Message::Vote { stage, view, value, share });
        }
    }

    fn on_start(&mut self, cx: &mut Context<'_>) {
        self.claim_a_difference(cx);
        for side in Value::BOTH {
            let Some(input) = Self::input(self.coalition.rivals.claimed_input(side), cx) else {
                continue;
            };
            match cx.params().agreement() {
                Agreement::Abba => cx.send_each(self.half(side, cx), Message::Input(input)),
                Agreement::Views if self.style == Style::Equivocating => {
                    cx.send(cx.session.leader(0), Message::Input(input))
                }
                // At a barrier, each half will count it for another value.
                Agreement::Views if !self.coalition.rivals.are_bits() => {
                    cx.send_each(self.half(side, cx), Message::Input(input))
                }
                Agreement::Views | Agreement::SyncBa => {}
            }
        }
    }
}

impl Machine for Byzantine {
    fn handle(&mut self, event: Event, cx: &mut Context<'_>) {
        match event {
            Event::Propose(_) => self.on_start(cx),
            Event::BatchesWait => self.on_batches(cx),
            Event::Seal => self.on_seal(cx),
            Event::Message(from, Message::Sealed { input, asks: true }) => {
                self.answer_inquiry(from, input, cx)
            }
            Event::Timer(REVEAL) => self.reveal(cx),
            Event::Timer(Timer::View(view)) => self.propose(view, cx),
            Event::Message(from, Message::Fetch { digest, .. }) if cx.session.is_block() => {
                self.serve_block(from, digest, cx)
            }
            Event::Message(from, Message::Fetch { role, digest }) => {
                self.serve(from, role, digest, cx)
            }
            Event::Message(from, message) => {
                self.coalition.observe(from, &message, cx);
                self.follow_the_log(&message, cx);
                self.over |= matches!(message, Message::Decided(_));
                match cx.params().agreement() {
                    Agreement::Abba => self.attack_abba(&message, cx),
                    Agreement::Views | Agreement::SyncBa => {
                        self.vote(from, &message, cx);
                        self.lead(&message, cx);
                        self.attack_fallback(from, &message, cx);
                    }
                }
            }
            _ => {}
        }
    }

    fn is_finished(&self) -> bool {
        self.over && self.hidden.is_empty()
    }
}

impl Faulty for Byzantine {}
