//! The blocks that end an epoch. Each proves itself, so a voter judges it with no state but its tip.
//!
//! The order of variants and fields is the format: add at the end, and never reorder.

use std::{collections::BTreeMap, sync::Arc};

use quorate_crypto::{Combined, Notary};
use serde::{Deserialize, Serialize};

use crate::{Blob, Cluster, Digest, Instance, Session, Stage, Statement, ValueId, ViewProof};

/// What a block may hold in place of batches. Unverified.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Motion {
    /// "The epoch is to end in this change: take no new input, and seal."
    Change(Approved),
    /// "These names may have a certificate, and can surely get one: finish them."
    Reopen(BTreeMap<String, Risk>),
    /// "k members have nothing at risk, and have decided the same names: the epoch is over."
    Close {
        /// The digest of the change.
        change: Digest,
        /// The hash of all the names that this epoch and those before it have decided.
        decided: Digest,
        /// Those members' signature on it, at this block's height.
        proof: Combined,
    },
}

/// The bytes of a [`Change`](crate::Change), and the claim that k of the quorum approve of it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Approved {
    /// Unread, so that nobody works on what has no approvals.
    pub change: Blob,
    /// Their signature on its digest.
    pub approvals: Combined,
}

/// Why a name must be finished before its epoch ends. Either proves that it will be.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Risk {
    /// A lock: t+1 honest members hold its key, and keep time.
    Lock(ViewProof),
    /// t+1 members have one input, which any leader can propose.
    Inputs {
        /// The input.
        value: ValueId,
        /// Their signature on it.
        inputs: Combined,
    },
}

impl Motion {
    /// The most names that one block reopens. Each costs every voter a pairing.
    pub const MAX_NAMES: usize = 128;

    /// Whether its signatures hold at the height of `session`.
    pub fn holds(&self, session: &Session, notary: &Notary) -> bool {
        match self {
            Self::Change(approved) => approved.holds(session.cluster(), notary),
            Self::Reopen(names) => {
                (1..=Self::MAX_NAMES).contains(&names.len())
                    && names.iter().all(|(name, risk)| risk.holds(name, session.cluster(), notary))
            }
            Self::Close { decided, proof, .. } => {
                session.verify(notary, Statement::Close(*decided), proof)
            }
        }
    }
}

impl Approved {
    /// Whether k of this epoch's quorum have approved of it.
    pub fn holds(&self, cluster: &Arc<Cluster>, notary: &Notary) -> bool {
        let statement = Statement::Approve(self.change.digest());
        super::change::session(cluster)
            .is_some_and(|it| it.verify(notary, statement, &self.approvals))
    }
}

impl Risk {
    /// Whether it is a true proof about `name`.
    pub fn holds(&self, name: &str, cluster: &Arc<Cluster>, notary: &Notary) -> bool {
        let (statement, signature) = match self {
            Self::Lock(ViewProof { view, value, signature }) => {
                (Statement::Vote(Stage::Lock, *view, *value), signature)
            }
            Self::Inputs { value, inputs } => (Statement::Input(*value), inputs),
        };
        let session = Instance::new(name, 0).and_then(|it| Session::new(Arc::clone(cluster), it));
        session.is_ok_and(|session| session.verify(notary, statement, signature))
    }
}
