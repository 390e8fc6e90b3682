//! What the log has said since it ordered a change. It follows from the blocks, so it outlasts a crash.

use std::collections::BTreeMap;

use quorate_protocol::{Blob, Digest, Handover, Motion, Risk, log::CertifiedBlock};

pub(crate) struct Closing {
    change: Blob,
    is_sealed: bool,
    /// The names that must be decided before the epoch ends. Those that are may be dropped.
    pub(super) reopened: BTreeMap<String, Risk>,
    pub(super) has_reopened: bool,
    /// Those of them whose machines have not been told.
    pub(super) untold: Vec<String>,
    handover: Option<Handover>,
}

impl Closing {
    /// Moves past a decided block of this epoch.
    pub fn follow(closing: &mut Option<Self>, decided: &CertifiedBlock) {
        match (decided.block.motion(), closing) {
            (Some(Motion::Change(approved)), closing @ None) => {
                let (is_sealed, reopened, has_reopened, untold, handover) = Default::default();
                *closing = Some(Self {
                    change: approved.change.clone(),
                    is_sealed,
                    reopened,
                    has_reopened,
                    untold,
                    handover,
                });
            }
            (Some(Motion::Reopen(names)), Some(closing)) => {
                closing.reopened.extend(names.clone());
                closing.has_reopened = true;
                closing.untold.extend(names.keys().cloned());
            }
            (Some(Motion::Close { .. }), Some(closing)) => {
                closing.handover =
                    Some(Handover { change: closing.change.clone(), last: decided.clone() });
                closing.reopened.clear();
                closing.seal();
            }
            _ => {}
        }
    }

    pub fn change(&self) -> Digest {
        self.change.digest()
    }

    pub fn seal(&mut self) {
        self.is_sealed = true;
    }

    pub fn is_sealed(&self) -> bool {
        self.is_sealed
    }

    pub fn seals(&self, name: &str) -> bool {
        self.is_sealed && !self.reopened.contains_key(name)
    }

    /// Set by the epoch's last block.
    pub fn handover(&self) -> Option<&Handover> {
        self.handover.as_ref()
    }
}
