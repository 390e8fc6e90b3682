//! Which of a source's decisions a process keeps.

use std::{cmp::Ordering, collections::BTreeMap, sync::Arc};

use quorate_protocol::{Blob, Process, Role, Session};

use crate::{
    instances::Instances,
    store::Decision,
    turn::{SMALL_WORK, Turn, bytes_work},
};

/// What came of some decisions, from the best to the worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Adoption {
    Complete,
    /// Some are on trial, lack their bytes or come too early, and must be fetched again later.
    Deferred,
    /// One does not verify, or has the wrong bytes, so the source is faulty.
    Forged,
}

#[derive(Clone, Copy)]
pub(super) struct Mode {
    /// It must come to hold the names of earlier epochs and no others, or their hash would never match.
    pub joins: bool,
    /// An epoch cannot change without the names that are on trial.
    pub hurries: bool,
}

/// Verifies and keeps those of `decisions` that are new.
pub(super) fn adopt(
    source: Process,
    decisions: Vec<Decision>,
    mode: Mode,
    instances: &mut Instances,
    turn: &mut Turn<'_>,
) -> Adoption {
    let (mut missing, mut adoption) = (BTreeMap::<_, Vec<_>>::new(), Adoption::Complete);
    for decision in decisions {
        turn.output.work += SMALL_WORK + bytes_work(decision.blob.as_ref());
        if turn.store.entry(decision.instance.name()).decision.is_none() {
            match session_of(&decision, mode, turn) {
                Ok(session) => missing.entry(decision.epoch).or_default().push((session, decision)),
                Err(Adoption::Forged) => return Adoption::Forged,
                Err(deferred) => adoption = deferred,
            }
        }
    }
    let member = turn.host.config.hosting.members(source).start;
    for missing in missing.into_values() {
        let Some((first, _)) = missing.first() else { continue };
        let verified = turn.verify_in(first.cluster(), |notary| {
            let claims = missing.iter().map(|(session, it)| it.certificate.claim(session));
            notary.verify_batch(&claims.collect::<Option<Vec<_>>>()?).then_some(())?;
            let each = missing.iter().map(|(session, it)| it.certificate.verify(session, notary));
            each.collect::<Option<Vec<_>>>()
        });
        let Some(verified) = verified else { return Adoption::Forged };
        for ((session, Decision { blob, .. }), certificate) in missing.iter().zip(verified) {
            if let Some(blob) = blob {
                turn.store.keep(session.instance().name(), blob);
            }
            instances.adopt(session, &certificate, member, turn);
        }
    }
    adoption
}

/// The session in which to check a decision that the process lacks, if it may take that now.
fn session_of(decision: &Decision, mode: Mode, turn: &Turn<'_>) -> Result<Session, Adoption> {
    let Decision { instance, epoch, certificate, blob } = decision;
    match epoch.cmp(&turn.host.epoch()) {
        Ordering::Greater => return Err(Adoption::Deferred),
        Ordering::Equal if mode.joins => return Err(Adoption::Deferred),
        // A member that has joined has all of those, so not even retired keys that leak can add one.
        Ordering::Less if !mode.joins && turn.role() == Role::Quorum => {
            return Err(Adoption::Forged);
        }
        _ => {}
    }
    let cluster = turn.host.config.cluster.of_epoch(*epoch).ok_or(Adoption::Deferred)?;
    let session = Session::new(Arc::clone(cluster), instance.clone()).or(Err(Adoption::Forged))?;
    match blob.as_ref().map(Blob::digest) {
        _ if !mode.hurries && turn.hooks.is_on_trial(instance.name()) => Err(Adoption::Deferred),
        digest if digest == certificate.value.digest() => Ok(session),
        None => Err(Adoption::Deferred),
        Some(_) => Err(Adoption::Forged),
    }
}
