//! A Byzantine member after SyncBA's views: tells each half of the members something else, in every round.

use quorate_protocol::{
    Basis, Certificate, Context, MemberId, Message, Stage, Statement, Value, ViewProof,
};

use super::member::Byzantine;

const HELP: u8 = 0;
const GRADED: u8 = 1;
const FINAL: u8 = 2;

impl Byzantine {
    pub(super) fn attack_fallback(&mut self, from: MemberId, seen: &Message, cx: &mut Context<'_>) {
        if self.coalition.includes(from) {
            return;
        }
        for value in Value::BOTH {
            let lies = match *seen {
                Message::Help { .. } if self.done.insert((0, HELP, value)) => {
                    self.false_alarms(value, cx)
                }
                // It keeps no time: it answers within this round, and speaks early for the next.
                Message::Graded { round, .. } => (round..=round.saturating_add(1))
                    .flat_map(|round| self.graded(round, value, cx))
                    .collect(),
                Message::Final { .. } if self.done.insert((0, FINAL, value)) => {
                    let share = cx
                        .sign(Statement::Final(value.into()))
                        .map(|share| Message::Final { value, share });
                    let forged = self.coalition.combine(Statement::Final(value.into()), cx);
                    let forged = forged.map(|signature| Certificate {
                        value: value.into(),
                        basis: Basis::Fallback,
                        signature,
                    });
                    share.into_iter().chain(forged.map(Message::Decided)).collect()
                }
                _ => Vec::new(),
            };
            lies.into_iter().for_each(|lie| cx.send_each(self.half(value, cx), lie));
        }
    }

    /// Calls only one half to the fallback, and shows each half whatever lock it has for its value.
    fn false_alarms(&self, value: Value, cx: &Context<'_>) -> Vec<Message> {
        let helpers = self.coalition.combine(Statement::Help, cx).filter(|_| value == Value::One);
        let value = value.into();
        let lock = (0..cx.params().n()).rev().find_map(|view| {
            let signature =
                self.coalition.combine(Statement::Vote(Stage::Lock, view, value), cx)?;
            Some(Message::Lock(ViewProof { view, value, signature }))
        });
        helpers.map(|helpers| Message::Fallback { helpers }).into_iter().chain(lock).collect()
    }

    fn graded(&mut self, round: u32, value: Value, cx: &Context<'_>) -> Vec<Message> {
        if !self.done.insert((round, GRADED, value)) {
            return Vec::new();
        }
        let signature = match Statement::in_fallback(round, value, cx.params()) {
            Some((statement, true)) => cx.sign(statement).map(Into::into),
            Some((statement, false)) => self.coalition.combine(statement, cx),
            None => None,
        };
        let signed =
            signature.map(|signature| Message::Graded { round, value, signature: Some(signature) });
        signed.into_iter().chain([Message::Graded { round, value, signature: None }]).collect()
    }
}
