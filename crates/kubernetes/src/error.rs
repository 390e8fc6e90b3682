//! Why a pod or a command cannot go on.

use std::{
    error, io, iter,
    path::{Path, PathBuf},
};

use quorate_config::ConfigError;
use quorate_protocol::ManifestError;

/// A failure on Kubernetes. Each message says what to do about it, where there is something.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The API server refused, or could not be reached.
    #[error("cannot {action}: {reason}")]
    Api {
        /// What was tried.
        action: String,
        /// What came of it.
        reason: String,
    },
    /// A file could not be read or written.
    #[error("{}: {reason}", path.display())]
    File {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        reason: io::Error,
    },
    /// Going on would be unsafe, and trying again will not help.
    #[error("{0}")]
    Refused(String),
    /// The coordinator has this quorum pod on record with another volume, or other voting keys.
    #[error("{0}")]
    WrongVolume(String),
    /// Settings, keys or identities are unusable.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// The manifest is unusable.
    #[error(transparent)]
    Manifest(#[from] ManifestError),
}

pub(crate) fn cannot(action: impl Into<String>) -> impl FnOnce(kube::Error) -> Error {
    move |error| {
        let reason = match error {
            kube::Error::Api(status) => status.message,
            other => with_causes(&other),
        };
        Error::Api { action: action.into(), reason }
    }
}

/// The outer errors of a failed connection say only that it failed.
fn with_causes(error: &dyn error::Error) -> String {
    let causes = iter::successors(error.source(), |&cause| cause.source()).map(ToString::to_string);
    causes.fold(error.to_string(), |text, cause| match text.contains(&cause) {
        true => text,
        false => format!("{text}: {cause}"),
    })
}

pub(crate) fn in_file(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |reason| Error::File { path: path.to_owned(), reason }
}
