//! Graded agreement in one group, in four rounds.
//!
//! If most of the group is honest, then: a value that one honest member ends on with grade 1 is
//! every honest member's value; and if all began with one value, all end on it with grade 1.

use quorate_crypto::Combined;

use super::schedule::{Beat, Step};
use crate::{
    Context, Effect, Message, Recipients, Value,
    tally::{Members, Tally},
};

/// What arrived in one round, for each value.
#[derive(Debug, Default)]
pub(super) struct Inbox {
    pub shares: [Tally; 2],
    pub certified: [bool; 2],
    pub senders: [Members; 2],
}

impl Inbox {
    /// The value that at least `count` members sent.
    pub fn backed_by(&self, count: u32) -> Option<Value> {
        Value::BOTH.into_iter().find(|value| self.senders[value.index()].count() >= count)
    }
}

/// A member's standing in one group.
#[derive(Debug)]
pub(super) struct Graded {
    pub value: Value,
    /// Grade 1.
    pub firm: bool,
    /// The values for which this member has formed a certificate, to send in the next round.
    formed: [Option<Combined>; 2],
}

impl Graded {
    pub fn new(value: Value) -> Self {
        Self { value, firm: false, formed: [None, None] }
    }

    /// Sends what `step` calls for.
    pub fn speak(&self, round: u32, step: &Step, cx: &mut Context<'_>) {
        let share = |value| cx.sign(step.statement(value)?).map(Combined::from);
        let formed = Value::BOTH
            .into_iter()
            .filter_map(|value| Some((value, self.formed[value.index()].clone()?)));
        let graded = |value, signature| Message::Graded { round, value, signature };
        let messages: Vec<_> = match step.beat {
            // Momose–Ren, graded agreement, round 1: echo.
            Beat::Echo => vec![graded(self.value, share(self.value))],
            // Round 2: forward each certificate of echoes.
            Beat::EchoCertificate => {
                formed.map(|(value, echoes)| graded(value, Some(echoes))).collect()
            }
            // Round 3: first vote.
            Beat::FirstVote => formed.map(|(value, _)| graded(value, share(value))).collect(),
            // Round 4: forward the certificate of first votes, and vote again.
            Beat::SecondVote => formed
                .flat_map(|(value, votes)| {
                    [Message::Certified { round, value, votes }, graded(value, None)]
                })
                .collect(),
            Beat::Result => Vec::new(),
        };
        let group = Recipients::Range(step.group.members.clone());
        cx.effects.extend(messages.into_iter().map(|message| Effect::Send(group.clone(), message)));
    }

    /// Takes in what arrived during `step`.
    pub fn listen(&mut self, step: &Step, inbox: &mut Inbox, cx: &mut Context<'_>) {
        match step.beat {
            // Momose–Ren, graded agreement, rounds 1 and 3: a majority's shares are a certificate.
            Beat::Echo | Beat::FirstVote => {
                self.formed = Value::BOTH
                    .map(|value| inbox.shares[value.index()].combine(step.statement(value)?, cx));
            }
            // Round 2: a member votes for what it certified, unless anyone certified the other value.
            Beat::EchoCertificate => {
                self.formed = Value::BOTH.map(|value| {
                    self.formed[value.index()].take().filter(|_| !inbox.certified[(!value).index()])
                });
            }
            // Output: a certified value, with grade 1 on a majority's second votes.
            Beat::SecondVote => {
                let certified =
                    Value::BOTH.into_iter().find(|value| inbox.certified[value.index()]);
                self.value = certified.unwrap_or(self.value);
                self.firm = inbox.senders[self.value.index()].count() >= step.group.majority();
            }
            // Momose–Ren, after the recursion: only grade 0 adopts the half's result.
            Beat::Result if self.firm => {}
            Beat::Result => {
                self.value = inbox.backed_by(step.half.majority()).unwrap_or(self.value)
            }
        }
    }
}
