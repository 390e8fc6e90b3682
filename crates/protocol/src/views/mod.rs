//! The view protocol, after the paper's `ViewByzantineAgreement`.
//!
//! In each view a [`Leader`] picks a value and leads the [`voter`]s through three rounds of votes:
//! key, lock and commit. That much is shared with SyncBA, whose views follow the clock.
//! [`PartialSync`] adds a pacemaker that needs no shared clock.

mod barrier;
mod cutting;
mod early;
mod findings;
mod leader;
mod pacemaker;
mod partial_sync;
mod pending;
pub(crate) mod voter;

pub(crate) use early::Early;
pub(crate) use leader::Leader;
pub(crate) use partial_sync::PartialSync;

use crate::{Message, PlanKind, Session};

/// Whether views drop the paper's separate retrieval, and view 0 its suggestions.
pub(crate) fn is_streamlined(session: &Session) -> bool {
    session.is_block() || session.cluster().params().plan() != PlanKind::Paper
}

impl Message {
    /// The view in which a leader sent this to its voters.
    pub(crate) fn led_view(&self) -> Option<u32> {
        match self {
            Self::NewView { view, .. }
            | Self::Retrieve { view }
            | Self::Cut { view, .. }
            | Self::ProposeKey { view, .. } => Some(*view),
            Self::ProposeLock(proof) | Self::ProposeCommit(proof) => Some(proof.view),
            _ => None,
        }
    }
}
