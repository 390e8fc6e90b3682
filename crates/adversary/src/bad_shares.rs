//! `bad-shares`: follows the protocol, but every signature of its own is wrong, and all bytes.
//! With own keys it also lies about who has signed.
//!
//! In the log it may instead propose invalid blocks: see [`crate::byzantine`].

use quorate_crypto::Signature;
use quorate_protocol::{
    Basis, Certificate, Context, Effect, Event, Machine, Message, Role, Statement, ValueId,
};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::{
    Coalition, Faulty, another_id,
    bitmaps::{forged_signers, group_signature},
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

    /// Gives a group's signature a false bitmap, or puts the coalition's own sum in its place.
    fn forge_signers(&mut self, message: &mut Message, cx: &Context<'_>) {
        let signed = message.signatures(cx.params()).into_iter().find(|signed| !signed.is_own);
        let statement = signed.map(|signed| signed.statement);
        let Some((statement, signature)) = statement.zip(group_signature(message)) else { return };
        match self.rng.random_range(0..3) {
            0 => signature.signers = forged_signers(&signature.signers, &mut self.rng),
            1 if let Some(sum) = self.coalition.sign_alone(statement, cx) => *signature = sum,
            // Or it would never lead a view beyond the first step.
            _ => {}
        }
    }

    /// Claims a decision for `value`, with good signatures of too few.
    fn decide_alone(&mut self, value: ValueId, cx: &mut Context<'_>) {
        let basis = [Basis::Unanimous, Basis::Commit(0)][self.rng.random_range(0..2)];
        let unsigned = Certificate { value, basis, signature: Signature([0; 48]).into() };
        if let Some(signature) = self.coalition.sign_alone(unsigned.statement(), cx) {
            cx.broadcast(Message::Decided(Certificate { signature, ..unsigned }));
        }
    }
}

impl Machine for BadShares {
    fn handle(&mut self, event: Event, cx: &mut Context<'_>) {
        if let Event::Message(_, message) = &event {
            self.decision =
                message.certificate().map_or(self.decision, |certificate| certificate.value);
        }
        // Its first lie may be the last that is heard, so the lies take turns to come first.
        if let Event::Propose(input) = event
            && cx.params().has_own_keys()
            && self.rng.random()
        {
            self.decide_alone(another_id(input), cx);
        }
        for mut effect in self.honest.step(event, cx) {
            if let Effect::Send(_, message) = &mut effect {
                if let Message::Bytes { blob, .. } | Message::RelayBytes { blob, .. } = message {
                    *blob = tampered(blob);
                }
                if let Message::Spread { block, .. } | Message::Logged { block, .. } = message {
                    falsify(block, &mut self.rng);
                }
                if cx.params().has_own_keys() {
                    self.forge_signers(message, cx);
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
