//! `replay`: sends genuine signatures where they do not belong.
//!
//! Its leaders also pass old keys off as new ones: see [`crate::byzantine`].

use quorate_protocol::{
    Basis, Certificate, CommitteeId, Context, Effect, Event, Grounds, Machine, Message, Recipients,
    Role, Stage, ViewProof,
};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::{Archive, Faulty, another_id};

/// Enough to try every trick, and an end to two replayers feeding each other.
const MOST_REPLAYS: u32 = 24;
/// Replays to parties and relayers go to no more than this many.
const AUDIENCE: u32 = 64;

pub(crate) struct Replay {
    role: Role,
    inner: Box<dyn Faulty>,
    archive: Archive,
    /// What the archive held before this instance began.
    foreign: Vec<Message>,
    rng: ChaCha8Rng,
    replays: u32,
}

impl Replay {
    pub fn new(role: Role, inner: Box<dyn Faulty>, archive: Archive, rng: ChaCha8Rng) -> Self {
        let foreign = archive.messages();
        Self { role, inner, archive, foreign, rng, replays: 0 }
    }

    fn send_all(&self, messages: Vec<Message>, cx: &mut Context<'_>) {
        for message in messages.into_iter().filter(|message| message.sender() == self.role) {
            let audience = cx.session.cluster().members_with(message.recipient()).min(AUDIENCE);
            cx.effects.push(Effect::Send(Recipients::Range(0..audience), message));
        }
    }
}

/// `message` as it is, and its signature under other views, stages, values and committees.
fn relabelled(message: &Message) -> Vec<Message> {
    let as_decision = |proof: ViewProof| {
        Message::Decided(Certificate {
            value: proof.value,
            basis: Basis::Commit(proof.view),
            signature: proof.signature,
        })
    };
    let next = |committee: CommitteeId| CommitteeId {
        phase: committee.phase.wrapping_add(1),
        ..committee
    };
    let mut relabelled = match message.clone() {
        Message::ProposeLock(key) => {
            vec![as_decision(key.clone()), Message::Lock(key.clone()), Message::ProposeCommit(key)]
        }
        Message::ProposeCommit(lock) => {
            vec![
                as_decision(lock.clone()),
                Message::Lock(ViewProof { view: lock.view.wrapping_add(1), ..lock }),
            ]
        }
        Message::Vote { view, value, share, .. } => {
            vec![Message::Vote { stage: Stage::Commit, view: view.wrapping_add(1), value, share }]
        }
        // With own keys, t+1 inputs sign the very bytes that a unanimous certificate does.
        Message::ProposeKey { value, grounds: Grounds::Inputs(signature), .. }
        | Message::Viable { value, inputs: signature }
            if !signature.signers.is_absent() =>
        {
            let unanimous = |signature| {
                Message::Decided(Certificate { value, basis: Basis::Unanimous, signature })
            };
            vec![unanimous(signature.signature.into()), unanimous(signature)]
        }
        Message::Coin { round, share } => {
            vec![Message::Coin { round: round.wrapping_add(1), share }]
        }
        Message::Decided(certificate) => {
            let flipped = Certificate { value: another_id(certificate.value), ..certificate };
            vec![Message::Decided(flipped.clone()), Message::Deliver(flipped)]
        }
        Message::Disperse { committee, certificate } => {
            vec![Message::Relay { committee: next(committee), certificate }]
        }
        Message::Completed { committee, aggregate, missing } => {
            vec![Message::Completed { committee: next(committee), aggregate, missing }]
        }
        Message::Spread { block, .. } => {
            let mut misnamed = block.clone();
            misnamed.certificate.value = another_id(block.certificate.value);
            vec![Message::Logged { by: Role::Relayer, role: Role::Party, block: misnamed }]
        }
        _ => Vec::new(),
    };
    relabelled.push(message.clone());
    relabelled
}

impl Machine for Replay {
    fn handle(&mut self, event: Event, cx: &mut Context<'_>) {
        let foreign = std::mem::take(&mut self.foreign);
        self.send_all(foreign, cx);
        if let Event::Message(from, message) = &event
            && *from != cx.me()
        {
            self.archive.keep(message);
            if self.replays < MOST_REPLAYS && self.rng.random() {
                self.replays += 1;
                // A true certificate would only help the honest members along.
                let lies = relabelled(message)
                    .into_iter()
                    .filter(|lie| lie.certificate().is_none() || lie != message);
                self.send_all(lies.collect(), cx);
            }
        }
        self.inner.handle(event, cx);
    }

    fn is_finished(&self) -> bool {
        self.inner.is_finished()
    }
}

impl Faulty for Replay {}
