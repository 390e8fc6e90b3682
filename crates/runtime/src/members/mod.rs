//! Changes of the members: learning that an epoch is over, and telling others.

mod announce;
mod api;
mod follower;
mod history;

use std::time::Duration;

pub(crate) use announce::announce;
pub(crate) use api::{MembersApi, Stage};
pub(crate) use follower::{Follower, Vigil};
pub use history::History;
use quorate_protocol::Blob;

/// For this long after a change, processes are starting again and making their links.
pub(crate) const SETTLING: Duration = Duration::from_secs(3);
/// More than a hand-over takes, or a change with its approvals.
pub(crate) const HANDOVER_BYTES: usize = 2 * Blob::MAX_BYTES;
