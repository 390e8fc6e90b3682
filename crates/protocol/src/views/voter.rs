//! What every member does in a view: the paper's `ViewPartyProtocol`.
//!
//! All of safety is here. A voter votes once at each stage of a view, never returns to an earlier
//! view, respects its lock, and gives a key only to bytes that it holds.

use quorate_crypto::MemberId;

use super::cutting;
use crate::{
    Context, Digest, Grounds, Message, Note, Offence, Record, Stage, Statement, ValueId, ViewProof,
    flaw::Flaw, log::Fit, record::ViewVotes,
};

impl ViewProof {
    /// Whether k members signed it at `stage`.
    pub(crate) fn holds(&self, stage: Stage, cx: &Context<'_>) -> bool {
        cx.verify(Statement::Vote(stage, self.view, self.value), &self.signature)
    }
}

/// `ViewByzantineAgreement`, the next turn of the loop over views.
pub(crate) fn enter(votes: &mut ViewVotes, view: u32, cx: &mut Context<'_>) {
    votes.view = Some(view);
    votes.voted = [false; 3];
    cx.note(Note::View(view));
}

/// What a voter made of a proposal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Voted,
    /// It would vote, if it held these bytes.
    Lacks(Digest),
    Refused,
}

/// Considers a proposal from the leader of `view`, the voter's current one.
pub(crate) fn consider(
    record: &mut Record,
    view: u32,
    proposal: &Message,
    cx: &mut Context<'_>,
) -> Verdict {
    let (stage, value) = match *proposal {
        Message::ProposeKey { value, .. } => (Stage::Key, value),
        Message::ProposeLock(ref key) => (Stage::Lock, key.value),
        Message::ProposeCommit(ref lock) => (Stage::Commit, lock.value),
        _ => return Verdict::Refused,
    };
    let Record { votes, input, .. } = record;
    // ViewPartyProtocol waits for each proposal once. Departure: it may skip a stage.
    if votes.voted[stage as usize] {
        return Verdict::Refused;
    }
    let leader = cx.session.leader(view);
    if !cx.require(is_proven(proposal, *input, cx), leader, Offence::BadProof) {
        return Verdict::Refused;
    }
    match *proposal {
        // ViewPartyProtocol, "check and sign the key": the lock check.
        Message::ProposeKey { ref grounds, .. }
            if !passes_lock(votes.lock.as_ref(), grounds, cx) =>
        {
            return Verdict::Refused;
        }
        // Departure: so t+1 honest members can serve whatever gets a key.
        Message::ProposeKey { ref grounds, .. } => {
            if let Some(digest) = cx.lacks(value) {
                return Verdict::Lacks(digest);
            }
            if *grounds == Grounds::Validity && !is_valid_block(value, leader, cx) {
                return Verdict::Refused;
            }
        }
        // ViewPartyProtocol, "check and sign the lock value".
        Message::ProposeLock(ref key) => votes.key = Some(key.clone()),
        // ViewPartyProtocol, "check and sign the commit value".
        Message::ProposeCommit(ref lock) => votes.lock = Some(lock.clone()),
        _ => {}
    }
    votes.view = Some(view);
    votes.voted[stage as usize] = true;
    vote(stage, view, value, cx);
    Verdict::Voted
}

/// `ViewPartyProtocol`, what makes each proposal "valid".
fn is_proven(proposal: &Message, input: Option<ValueId>, cx: &Context<'_>) -> bool {
    match *proposal {
        // ProposeKey of type COMBINE.
        Message::ProposeKey { value, grounds: Grounds::Inputs(ref proof), .. } => {
            // Departure: the proof stands for one honest member with this input, and a voter that
            // has it is one.
            input == Some(value) || cx.verify(Statement::justifying(value), proof)
        }
        // Departure: none, on ranges.
        Message::ProposeKey { value, grounds: Grounds::Ranges(ref proofs), .. } => {
            value == ValueId::None && cutting::holds(proofs, cx)
        }
        // Departure: a block is judged once it is here.
        Message::ProposeKey { value, grounds: Grounds::Validity, .. } => {
            cx.session.is_block() && value.digest().is_some()
        }
        // ProposeKey of type KEY.
        Message::ProposeKey {
            view: current,
            value,
            grounds: Grounds::Key { view, ref signature },
        } => view < current && cx.verify(Statement::Vote(Stage::Key, view, value), signature),
        Message::ProposeLock(ref key) => key.holds(Stage::Key, cx),
        Message::ProposeCommit(ref lock) => lock.holds(Stage::Lock, cx),
        _ => false,
    }
}

/// Departure: a block's grounds are its own validity. One that has a key was judged when it got it.
fn is_valid_block(value: ValueId, leader: MemberId, cx: &mut Context<'_>) -> bool {
    let block = value.digest().and_then(|digest| cx.blobs.block(digest));
    let fit = block.zip(cx.session.tip()).map(|(block, tip)| tip.judge(&block, leader, cx));
    cx.require(fit != Some(Fit::Invalid), leader, Offence::BadProof) && fit == Some(Fit::Fits)
}

/// A lock yields to a key of its own view or a later one. The paper's prose asks for a later one,
/// under which a member would refuse the very key that it locked on.
fn passes_lock(lock: Option<&ViewProof>, grounds: &Grounds, cx: &Context<'_>) -> bool {
    match (lock, grounds) {
        _ if cx.session.cluster().has_flaw(Flaw::NoLockCheck) => true,
        (None, _) => true,
        (Some(lock), Grounds::Key { view, .. }) => *view >= lock.view,
        (Some(_), Grounds::Inputs(_) | Grounds::Ranges(_) | Grounds::Validity) => false,
    }
}

/// `ViewPartyProtocol`, send `CheckedKey`, `CheckedLock` or `CheckedCommit`. Departure: the share
/// signs the view too.
fn vote(stage: Stage, view: u32, value: ValueId, cx: &mut Context<'_>) {
    if let Some(share) = cx.sign(Statement::Vote(stage, view, value)) {
        cx.send(cx.session.leader(view), Message::Vote { stage, view, value, share });
    }
}
