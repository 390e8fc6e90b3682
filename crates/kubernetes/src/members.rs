//! Changing the members of a release with own keys.
//!
//! The namespace's owner declares them in the release's ConfigMap, which the coordinator cannot
//! write. The coordinator's [`Reconciler`] drafts the change and scales the sets. It has no voting key,
//! and each quorum pod [approves](serve) only the declared change, so it cannot vote itself in.

mod approver;
mod declaration;
mod quorum;
mod reconciler;
mod status;

pub use approver::serve;
pub use declaration::Declaration;
pub(crate) use declaration::key_name;
pub use reconciler::Reconciler;
pub(crate) use status::unsettled;
