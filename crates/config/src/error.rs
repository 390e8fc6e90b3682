//! Why a cluster cannot be created or opened.

use std::{
    fmt::Display,
    io,
    path::{Path, PathBuf},
};

use quorate_protocol::{ChangeError, ManifestError};

/// A folder, a setting or an identity that cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    /// A file could not be read or written, or holds the wrong thing.
    #[error("{}: {reason}", path.display())]
    File {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        reason: String,
    },
    /// The folder has no manifest.
    #[error("{} holds no cluster: create one with `quorate init`, or name another --dir", .0.display())]
    NoCluster(PathBuf),
    /// The folder has an operator's keys, and no manifest yet.
    #[error("{} has an operator's keys but no cluster yet: run `quorate assemble` with all the cards", .0.display())]
    NotAssembled(PathBuf),
    /// The folder is taken.
    #[error("{} is not empty, and a cluster's keys are never overwritten: name another --dir", .0.display())]
    Occupied(PathBuf),
    /// Settings, keys or identities that make no sense, or do not fit the cluster.
    #[error("{0}")]
    Invalid(String),
    /// The manifest or its keys are unusable.
    #[error(transparent)]
    Manifest(#[from] ManifestError),
    /// A change of members, or a hand-over, that cannot be made or does not hold.
    #[error(transparent)]
    Change(#[from] ChangeError),
    /// A TLS certificate could not be made.
    #[error("cannot issue a TLS identity: {0}")]
    Issue(#[from] rcgen::Error),
    /// No ports could be found.
    #[error("cannot find free ports on 127.0.0.1: {0}")]
    Ports(io::Error),
}

/// Blames a file for an error.
pub(crate) fn in_file<E: Display>(path: &Path) -> impl FnOnce(E) -> ConfigError {
    move |error| ConfigError::File { path: path.to_owned(), reason: error.to_string() }
}
