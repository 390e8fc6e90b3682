//! `bad-shares`: follows the protocol, but every signature of its own is wrong, and all bytes.
//!
//! In the log it may instead propose invalid blocks: see [`crate::byzantine`].

use quorate_crypto::Signature;
use quorate_protocol::{Context, Effect, Event, Machine, Message, Role, Statement, ValueId};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::{
    Coalition, Faulty,
    forgery::falsify,
    honest::{Honest, own_signatures},
    rivals::tampered,
};

pub(crate) struct BadShares {
    honest: Honest,
    coalition: Coalition,
    rng: ChaCha8Rng,
    decision: ValueId,
}

impl BadShares {
    pub fn new(role: Role, coalition: Coalition, rng: ChaCha8Rng) -> Self {
        Self { honest: Honest::new(role), coalition, rng, decision: ValueId::Zero }
    }

    fn spoil(&mut self, statement: Statement, cx: &Context<'_>) -> Signature {
        let mut identity = [0; 48];
        identity[0] = 0xc0;
        let spoilt = match self.coalition.agreed(0, 4) {
            0 => self.coalition.neighbours_share(statement, cx),
            1 => cx.sign(Statement::Complaint(u32::MAX)),
            2 => Some(Signature(identity)),
            _ => None,
        };
        spoilt.unwrap_or_else(|| Signature(self.rng.random()))
    }
}

impl Machine for BadShares {
    fn handle(&mut self, event: Event, cx: &mut Context<'_>) {
        if let Event::Message(_, message) = &event {
            self.decision =
                message.certificate().map_or(self.decision, |certificate| certificate.value);
        }
        for mut effect in self.honest.step(event, cx) {
            if let Effect::Send(_, message) = &mut effect {
                if let Message::Bytes { blob, .. } | Message::RelayBytes { blob, .. } = message {
                    *blob = tampered(blob);
                }
                if let Message::Spread { block, .. } | Message::Logged { block, .. } = message {
                    falsify(block, &mut self.rng);
                }
                let signed = message.signatures(cx.params());
                let mut statements =
                    signed.iter().filter(|signed| signed.is_own).map(|signed| signed.statement);
                for signature in own_signatures(message) {
                    *signature =
                        self.spoil(statements.next().unwrap_or(Statement::Ack(self.decision)), cx);
                }
            }
            cx.effects.push(effect);
        }
    }

    fn is_finished(&self) -> bool {
        self.honest.is_finished()
    }
}

impl Faulty for BadShares {}
