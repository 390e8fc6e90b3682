//! What a machine is given for one turn.

use std::collections::BTreeSet;

use quorate_committees::Params;
use quorate_crypto::{Combined, MemberId, Notary, SecretKeys, Signature};

use crate::{
    Absent, Blobs, Digest, Due, Effect, Message, Note, Offence, Recipients, Session, Statement,
    Timer, ValueId,
};

/// A machine's surroundings. Machines hold none of this themselves, so a million of them are cheap.
pub struct Context<'a> {
    /// The cluster and the instance.
    pub session: &'a Session,
    /// The keys of the member whose turn it is.
    pub secret: &'a SecretKeys,
    /// Signs and verifies.
    pub notary: &'a Notary,
    /// Whole multiples of Δ on a clock that all members share, such as time since the Unix epoch.
    /// Only the `paper` plan's partially synchronous dissemination reads it.
    pub shared_round: u64,
    /// Whom not to wait for.
    pub absent: &'a Absent,
    /// Members that have been caught forging, in any instance. Their shares are not worth combining.
    pub forgers: &'a BTreeSet<MemberId>,
    /// The bytes that this role of the member holds.
    pub blobs: &'a dyn Blobs,
    /// Where the machine's effects go.
    pub effects: &'a mut Vec<Effect>,
}

impl<'a> Context<'a> {
    /// The member whose turn it is.
    pub fn me(&self) -> MemberId {
        self.secret.member()
    }

    /// The cluster's parameters.
    pub fn params(&self) -> &'a Params {
        self.session.cluster().params()
    }

    /// This member's share of, or signature on, `statement`; `None` if it holds no key for it.
    pub fn sign(&self, statement: Statement) -> Option<Signature> {
        self.session.sign(self.notary, self.secret, statement)
    }

    /// Whether `signature` is the combined signature on `statement`.
    pub fn verify(&self, statement: Statement, signature: impl Into<Combined>) -> bool {
        self.session.verify(self.notary, statement, signature)
    }

    /// Sends to one member.
    pub fn send(&mut self, to: MemberId, message: Message) {
        self.effects.push(Effect::Send(Recipients::One(to), message));
    }

    /// Sends to the listed members, who must be in ascending order.
    pub fn send_each(&mut self, to: impl IntoIterator<Item = MemberId>, message: Message) {
        let to: std::sync::Arc<[MemberId]> = to.into_iter().collect();
        if !to.is_empty() {
            self.effects.push(Effect::Send(Recipients::List(to), message));
        }
    }

    /// Sends to the whole quorum, this member included.
    pub fn broadcast(&mut self, message: Message) {
        self.effects.push(Effect::Send(Recipients::Range(0..self.params().quorum()), message));
    }

    /// Sets a timer for `rounds` times Δ from now.
    pub fn after(&mut self, rounds: u32, timer: Timer) {
        self.effects.push(Effect::SetTimer(timer, Due::After(rounds)));
    }

    /// The digest of `value`, if it is bytes that this role of the member does not hold.
    pub(crate) fn lacks(&self, value: ValueId) -> Option<Digest> {
        value.digest().filter(|digest| !self.blobs.holds(*digest))
    }

    pub(crate) fn note(&mut self, note: Note) {
        self.effects.push(Effect::Note(note));
    }

    /// Passes `holds` through, and blames `sender` if it is false.
    pub(crate) fn require(&mut self, holds: bool, sender: MemberId, offence: Offence) -> bool {
        if !holds {
            self.blame(sender, offence);
        }
        holds
    }

    pub(crate) fn blame(&mut self, member: MemberId, offence: Offence) {
        self.effects.push(Effect::Misbehaved(member, offence));
    }
}
