//! Changes of the members: learning that an epoch is over, and telling others.

mod announce;
mod api;
mod follower;

pub(crate) use announce::announce;
pub use api::history_page;
pub(crate) use api::{MembersApi, Stage};
pub(crate) use follower::{Follower, Vigil};
use quorate_protocol::Blob;

/// More than a hand-over takes, or a change with its approvals.
pub(crate) const HANDOVER_BYTES: usize = 2 * Blob::MAX_BYTES;
