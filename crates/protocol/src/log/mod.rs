//! The log: many entries under one certificate. The paper has no log, so all of it is a departure.
//!
//! A member's party signs its entries as a [`Batch`]. A leader puts batches into a [`Block`], which
//! is the value of the instance that its height names, and the view protocol decides it like any
//! other. All that differs is what makes a proposal valid, which [`Tip`] says, and how a decision
//! first goes out, which [`courier`] does.

mod batch;
mod block;
pub(crate) mod courier;
mod header;
pub mod merkle;
pub(crate) mod reader;
mod tip;

pub use batch::{Batch, Run, Summary, WriterId};
pub use block::{Block, CertifiedBlock};
pub use header::{CertifiedHeader, Header};
pub use tip::{Fit, Tip};

use crate::{Agreement, Params};

/// The largest entry, in bytes.
pub const MAX_ENTRY_BYTES: usize = crate::Blob::MAX_BYTES;

/// Why a cluster has no log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NoLog {
    /// It runs ABBA.
    #[error(
        "this cluster has no log: a block needs a leader, and `async` has no timeout with which \
         to replace one. Use `partial-sync`, or `sync` with t < n/3"
    )]
    Asynchronous,
    /// It runs SyncBA.
    #[error(
        "this cluster has no log: it runs SyncBA, which agrees on one bit from an appointed start. \
         Use `partial-sync`, or `sync` with t < n/3 and without `--quorum all`"
    )]
    SyncBa,
}

/// Fails unless a cluster with these parameters has a log.
pub fn check_supported(params: &Params) -> Result<(), NoLog> {
    match params.agreement() {
        Agreement::Views => Ok(()),
        Agreement::Abba => Err(NoLog::Asynchronous),
        Agreement::SyncBa => Err(NoLog::SyncBa),
    }
}
