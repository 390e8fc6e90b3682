//! Why a service cannot start, or cannot go on.

use std::{io, net::SocketAddr, path::PathBuf};

use quorate_config::ConfigError;

use crate::StoreError;

/// A failure that stops the process.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A socket could not be bound.
    #[error(
        "cannot listen on {address}: {reason}. Stop what uses that address, or change it in the settings"
    )]
    Listen {
        /// What was asked for.
        address: SocketAddr,
        /// What the system said.
        reason: io::Error,
    },
    /// The certificate, the key or the authority is unusable.
    #[error("the TLS identity is unusable: {0}")]
    Tls(String),
    /// The store cannot be trusted, or cannot be written.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// Its folder or its volume does not say what to run, or cannot keep a hand-over.
    #[error(transparent)]
    Home(#[from] ConfigError),
    /// The process was told to stop while its disk did not answer.
    #[error(
        "stopped without a last sync, because the disk under {} does not answer. Nothing that was accepted is lost: mend the disk, and start again",
        .0.display()
    )]
    Stalled(PathBuf),
    /// A part of the service failed for a reason that no setting explains.
    #[error("the service failed: {0}")]
    Internal(String),
}

impl Error {
    pub(crate) fn tls(reason: impl ToString) -> Self {
        Self::Tls(reason.to_string())
    }

    pub(crate) fn internal(reason: impl ToString) -> Self {
        Self::Internal(reason.to_string())
    }
}
