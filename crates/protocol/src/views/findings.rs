//! What a member tells everyone of the inputs that are bytes, once it has reached a barrier.
//!
//! There every honest input reaches every member. If one of them then has a proof, all get it; if
//! none has, all sign that the inputs differ. Either way, each has grounds to begin the cycle.

use quorate_crypto::MemberId;

use crate::{Context, Message, Record, pool::InputPool};

/// What it has said: each at most once.
#[derive(Debug, Default)]
pub(super) struct Findings {
    differ: Option<Box<Message>>,
    viable: Option<Box<Message>>,
}

impl Findings {
    pub fn share(&mut self, pool: &mut InputPool, record: &Record, cx: &mut Context<'_>) {
        // Any 2t+1 bits contain t+1 equal ones, so nobody needs another's proof of a bit.
        let proof = pool.proof(cx).filter(|(value, _)| !value.is_bit());
        if self.viable.is_none() {
            self.viable = say(proof.map(|(value, inputs)| Message::Viable { value, inputs }), cx);
        }
        if self.differ.is_none() && self.viable.is_none() && pool.lets_sign_differ(record, cx) {
            self.differ = say(Message::differ(cx), cx);
        }
    }

    /// Says it again to a peer that has restarted.
    pub fn repeat(&self, peer: MemberId, cx: &mut Context<'_>) {
        if let Some(message) = self.viable.as_deref().or(self.differ.as_deref()) {
            cx.send(peer, message.clone());
        }
    }
}

fn say(message: Option<Message>, cx: &mut Context<'_>) -> Option<Box<Message>> {
    message.inspect(|message| cx.broadcast(message.clone())).map(Box::new)
}
