//! Changes of the members: learning that an epoch is over, and telling others.

mod announce;
mod api;
mod follower;
mod history;

pub(crate) use announce::announce;
pub(crate) use api::{MembersApi, Stage};
pub(crate) use follower::{Follower, Vigil};
pub use history::History;
use quorate_protocol::Blob;

/// More than a hand-over takes, or a change with its approvals.
pub(crate) const HANDOVER_BYTES: usize = 2 * Blob::MAX_BYTES;
