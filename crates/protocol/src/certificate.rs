//! The proof of a decision.

use std::ops::Deref;

use quorate_crypto::{Claim, Combined, Notary};
use serde::{Deserialize, Serialize};

use crate::{Agreement, Session, Stage, Statement, ValueId};

/// A signature that can exist for only one value of an instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Certificate<V = ValueId, S = Combined> {
    /// The decision.
    pub value: V,
    /// What was signed.
    pub basis: Basis,
    /// One BLS signature, however many members signed; with own keys, and who they are.
    pub signature: S,
}

/// The ways to reach a decision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Basis {
    /// Every member of the quorum had the value as its input.
    Unanimous,
    /// k members locked on it in this view.
    Commit(u32),
    /// q−t members main-voted for it in this round of ABBA.
    MainVote(u32),
    /// t+1 members left SyncBA's fallback with it.
    Fallback,
}

/// Something whose signature has been checked. Only this crate makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Verified<T>(pub(crate) T);

impl<T> Deref for Verified<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<V: Copy + Into<ValueId>, S: Clone + Into<Combined>> Certificate<V, S> {
    /// The same certificate, with its value as another type names it.
    pub fn with_value<W>(&self, value: W) -> Certificate<W> {
        Certificate { value, basis: self.basis, signature: self.signature.clone().into() }
    }

    /// The statement that the signature is on.
    pub fn statement(&self) -> Statement {
        let value = self.value.into();
        match self.basis {
            Basis::Unanimous => Statement::Unanimous(value),
            Basis::Commit(view) => Statement::Vote(Stage::Commit, view, value),
            Basis::MainVote(round) => Statement::MainVote(round, value),
            Basis::Fallback => Statement::Final(value),
        }
    }

    /// The key, the exact signed bytes and the signature. `None` if this cluster's protocol cannot
    /// decide this value on this basis.
    pub fn claim(&self, session: &Session) -> Option<Claim> {
        let value: ValueId = self.value.into();
        let possible = match (session.cluster().params().agreement(), self.basis) {
            (_, basis) if session.is_block() => {
                matches!((basis, value), (Basis::Commit(_), ValueId::Bytes(_)))
            }
            (Agreement::Views | Agreement::Abba, Basis::Unanimous) => value != ValueId::None,
            (Agreement::Views, Basis::Commit(_)) | (Agreement::Abba, Basis::MainVote(_)) => true,
            (Agreement::SyncBa, Basis::Commit(_) | Basis::Fallback) => value.is_bit(),
            _ => false,
        };
        session.claim(self.statement(), None, self.signature.clone()).filter(|_| possible)
    }

    /// Checks the certificate for the session's cluster and instance.
    pub fn verify(&self, session: &Session, notary: &Notary) -> Option<Verified<Self>> {
        notary.holds(&self.claim(session)?).then(|| Verified(self.clone()))
    }

    /// Trusts a certificate that this member verified before it stored it.
    pub fn from_own_store(self) -> Verified<Self> {
        Verified(self)
    }
}
