//! The verified motions that wait at a quorum process for a block, and what they are made of.

use std::collections::BTreeMap;

use quorate_crypto::Signature;
use quorate_protocol::{
    Approved, Combined, Digest, Instance, MemberId, Motion, Offence, Risk, Role, Statement,
};

use super::Closing;
use crate::turn::{SMALL_WORK, Turn};

#[derive(Default)]
pub(crate) struct Motions {
    /// The first change that has come. If a rival gets into the log, the epoch ends without it.
    pub(super) change: Option<Approved>,
    /// At most as many as one block takes. Whoever has more says so again at the next height.
    risks: BTreeMap<String, Risk>,
    /// How many of those each member has brought. The faulty together cannot take all the room.
    brought: BTreeMap<MemberId, usize>,
    /// Whether members have had their time to close at this height.
    pub(super) may_reopen: bool,
    /// Each member's latest word at this height on what it has decided.
    closings: BTreeMap<MemberId, (Digest, Signature)>,
    /// k of those that are alike.
    close: Option<(Digest, Combined)>,
    /// Whether there may be a motion that the machines have not been told of.
    pub has_changed: bool,
}

impl Motions {
    /// What the next block should hold. Closing goes first: k members have then shown that no name
    /// has a certificate, whatever a faulty one could still have reopened.
    pub fn next(&self, closing: Option<&Closing>) -> Option<Motion> {
        match (closing.map(Closing::change), self.close.clone()) {
            (None, _) => self.change.clone().map(Motion::Change),
            (Some(change), Some((decided, proof))) => {
                Some(Motion::Close { change, decided, proof })
            }
            (Some(_), None) => (self.may_reopen && !self.risks.is_empty())
                .then(|| Motion::Reopen(self.risks.clone())),
        }
    }

    /// A block has come. If it has reopened a name, what members said before it no longer holds.
    pub fn move_on(&mut self) {
        let change = self.change.take();
        *self = Self { has_changed: change.is_some(), change, ..Self::default() };
    }
}

/// Takes a motion from a member in some role. No motion closes the epoch but one made here.
pub(crate) fn take_motion((from, by): (MemberId, Role), motion: &Motion, turn: &mut Turn<'_>) {
    let offence = match motion {
        Motion::Change(approved) if by != Role::Relayer => {
            (!take_change(approved, turn)).then_some(Offence::BadProof)
        }
        Motion::Reopen(names) if by == Role::Quorum && names.len() <= Motion::MAX_NAMES => {
            (!names.iter().all(|(name, risk)| take_risk(from, name, risk, turn)))
                .then_some(Offence::BadProof)
        }
        _ => Some(Offence::OutOfTurn),
    };
    if let Some(offence) = offence {
        turn.blame(&Instance::block(turn.store.chain.height()), from, offence);
    }
}

/// Returns false if it is found to be forged.
pub(super) fn take_change(approved: &Approved, turn: &mut Turn<'_>) -> bool {
    let (cluster, chain) = (&turn.host.config.cluster, &turn.store.chain);
    if chain.motions.change.is_some() || chain.closing.is_some() {
        return true;
    }
    let holds = turn.verify_in(cluster, |notary| approved.holds(cluster, notary));
    let motions = &mut turn.store.chain.motions;
    motions.change = holds.then(|| approved.clone());
    motions.has_changed |= holds;
    holds
}

/// Returns false if it is found to be forged.
fn take_risk(from: MemberId, name: &str, risk: &Risk, turn: &mut Turn<'_>) -> bool {
    turn.output.work += SMALL_WORK;
    let (cluster, chain) = (&turn.host.config.cluster, &turn.store.chain);
    let share = Motion::MAX_NAMES / (cluster.params().t() as usize + 1);
    let is_wanted = chain.closing.as_ref().is_some_and(|it| !it.reopened.contains_key(name))
        && chain.motions.risks.len() < Motion::MAX_NAMES
        && chain.motions.brought.get(&from).is_none_or(|brought| *brought < share)
        && !chain.motions.risks.contains_key(name)
        && turn.store.entry(name).decision.is_none();
    if !is_wanted {
        return true;
    }
    let holds = turn.verify_in(cluster, |notary| risk.holds(name, cluster, notary));
    let motions = &mut turn.store.chain.motions;
    *motions.brought.entry(from).or_default() += 1;
    motions.risks.extend(holds.then(|| (name.to_owned(), risk.clone())));
    motions.has_changed |= holds;
    holds
}

/// Takes a quorum member's word, at `height`, that it has decided just these names.
pub(crate) fn take_closing(
    from: MemberId,
    height: u64,
    decided: Digest,
    share: Signature,
    turn: &mut Turn<'_>,
) {
    let (instance, statement, chain) =
        (Instance::block(height), Statement::Close(decided), &turn.store.chain);
    let is_due =
        height == chain.height() && chain.closing.is_some() && chain.motions.close.is_none();
    let Some(session) = turn.host.session(instance.clone()).ok().filter(|_| is_due) else { return };
    let claim = session.claim(statement, Some(from), share);
    if !claim.is_some_and(|claim| turn.verify_in(session.cluster(), |notary| notary.holds(&claim)))
    {
        return turn.blame(&instance, from, Offence::BadShare);
    }
    let closings = &mut turn.store.chain.motions.closings;
    closings.insert(from, (decided, share));
    let alike = closings.iter().filter(|(_, (theirs, _))| *theirs == decided);
    let shares: Vec<_> = alike.map(|(member, (_, share))| (*member, *share)).collect();
    let proof = turn.verify_in(session.cluster(), |notary| {
        notary.merge(statement.group()?, &session.payload(statement), &shares).ok()
    });
    let motions = &mut turn.store.chain.motions;
    motions.close = proof.map(|proof| (decided, proof));
    motions.has_changed |= motions.close.is_some();
}
