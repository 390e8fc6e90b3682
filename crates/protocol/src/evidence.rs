//! Proof that a member has signed twice at one step. It takes own keys, whose signatures name their
//! signers, so all of it is a departure.

use std::sync::Arc;

use quorate_crypto::{Combined, MemberId, Notary, Signers};
use serde::{Deserialize, Serialize};

use crate::{Agreement, Cluster, Instance, Params, Session, Signed, Stage, Statement, ValueId};

/// A step of an instance at which an honest member signs one value at most, whatever happens.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Step {
    /// Its input. Not in SyncBA, whose members may come to sign both bits.
    Input,
    /// Its vote at this stage of this view.
    Vote(Stage, u32),
}

impl Step {
    /// What a member signs for `value` at this step.
    pub fn statement(self, value: ValueId) -> Statement {
        match self {
            Self::Input => Statement::Input(value),
            Self::Vote(stage, view) => Statement::Vote(stage, view, value),
        }
    }

    fn is_taken_once(self, params: &Params) -> bool {
        params.has_own_keys() && (self != Self::Input || params.agreement() == Agreement::Views)
    }
}

/// The claim that one member, or many, signed a value at some step. Unverified.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Testimony {
    /// The value.
    pub value: ValueId,
    /// The sum of their signatures, and who they are.
    pub signature: Combined,
}

impl Testimony {
    /// What a signature in a message claims, if it is on a step that is taken once. It has no
    /// bitmap if, and only if, it is the sender's own.
    pub fn of(signed: Signed, params: &Params) -> Option<(Step, Self)> {
        let Signed { statement, is_own, mut signature } = signed;
        let (step, value) = match statement {
            Statement::Input(value) | Statement::Unanimous(value) => (Step::Input, value),
            Statement::Vote(stage, view, value) => (Step::Vote(stage, view), value),
            _ => return None,
        };
        step.is_taken_once(params).then_some(())?;
        if !is_own && matches!(statement, Statement::Unanimous(_)) {
            signature.signers = Signers::of(0..params.quorum(), params.quorum());
        }
        (is_own == signature.signers.is_absent()).then_some((step, Self { value, signature }))
    }

    /// Whether its signers did sign its value at `step`.
    pub fn holds(&self, step: Step, session: &Session, notary: &Notary) -> bool {
        notary.have_signed(&session.payload(step.statement(self.value)), &self.signature)
    }
}

/// Two signatures on different values at one step. Unverified.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Evidence {
    /// When they were made.
    pub epoch: u32,
    /// Where they were made.
    pub instance: Instance,
    /// The step.
    pub step: Step,
    /// The signatures.
    pub pair: [Testimony; 2],
}

impl Evidence {
    /// The ids of the members that it accuses, in ascending order; none if its epoch is unknown.
    pub fn culprits<'a>(
        &'a self,
        cluster: &'a Arc<Cluster>,
    ) -> impl Iterator<Item = MemberId> + 'a {
        let epoch = cluster.of_epoch(self.epoch);
        self.ranks().filter_map(move |rank| epoch?.manifest().id_of(rank))
    }

    /// Their ranks in its epoch.
    pub fn ranks(&self) -> impl Iterator<Item = MemberId> + '_ {
        let [one, other] = &self.pair;
        one.signature
            .signers
            .shared_with(&other.signature.signers)
            .filter(|_| one.value != other.value)
    }

    /// Whether it accuses anyone, and proves all that it accuses faulty. That takes only the manifest.
    pub fn holds(&self, cluster: &Arc<Cluster>, notary: &Notary) -> bool {
        let Some(cluster) = cluster.of_epoch(self.epoch) else { return false };
        let is_signed = |session| {
            cluster.with_notary(notary, |notary| {
                self.pair.iter().all(|it| it.holds(self.step, &session, notary))
            })
        };
        self.step.is_taken_once(cluster.params())
            && self.ranks().next().is_some()
            && Session::new(Arc::clone(cluster), self.instance.clone()).is_ok_and(is_signed)
    }
}
