//! Why a call failed.

use std::error::Error as _;

use quorate_protocol::{InstanceError, MemberId};
use tonic::{Code, Status, metadata::MetadataValue};

/// Ends the message of a proposal that went unanswered. It is for people: its wording may change.
pub const UNKNOWN_OUTCOME: &str = ". The outcome is unknown: the proposal may have been taken, and the name \
                                   may yet be decided. Proposing the same value again is safe";
/// The metadata by which a status is known for such a proposal's.
const UNANSWERED: &str = "quorate-unanswered";

/// A call that failed for good.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// The server said no, and would again. The status has the code that the protos document.
    #[error("{}{}", .0.message(), outcome(.0))]
    Refused(Status),
    /// Time ran out, or TLS failed. A proposal may or may not have been taken: repeat it.
    #[error("no answer from {address}: {}{}", root_cause(last), outcome(last))]
    Unreachable {
        /// Where the call went.
        address: String,
        /// How the last attempt ended.
        last: Status,
    },
    /// The server sent a decision that does not verify. It is faulty.
    #[error("the server's answer is not to be trusted: {0}")]
    Certificate(#[from] CertificateError),
    /// The cluster has no such member.
    #[error("there is no member {member}: the members are 0 to {}", n - 1)]
    NoSuchMember {
        /// The id that was asked for.
        member: MemberId,
        /// How many members there are.
        n: u32,
    },
    /// The address or the TLS identity is unusable.
    #[error("cannot connect to {0:?}: {1}")]
    Setup(String, String),
}

impl Error {
    /// How a call that is not retried has ended. Only a status made at this end has a cause.
    pub(crate) fn of_one_attempt(address: &str, last: Status) -> Self {
        match last.source().is_some() || last.code() == Code::DeadlineExceeded {
            true => Self::Unreachable { address: address.to_owned(), last },
            false => Self::Refused(last),
        }
    }

    /// Makes it say that a proposal may have been taken. Its variant and its code stay.
    pub(crate) fn of_unanswered_proposal(mut self) -> Self {
        if let Self::Refused(status) | Self::Unreachable { last: status, .. } = &mut self {
            status.metadata_mut().insert(UNANSWERED, MetadataValue::from_static("true"));
        }
        self
    }

    /// The nearest gRPC status code.
    pub fn code(&self) -> Code {
        match self {
            Self::Refused(status) => status.code(),
            Self::Unreachable { .. } => Code::Unavailable,
            Self::Certificate(_) => Code::DataLoss,
            Self::NoSuchMember { .. } | Self::Setup(..) => Code::InvalidArgument,
        }
    }
}

fn outcome(status: &Status) -> &'static str {
    let is_said =
        ["outcome is unknown", "was decided"].iter().any(|words| status.message().contains(words));
    if status.metadata().contains_key(UNANSWERED) && !is_said { UNKNOWN_OUTCOME } else { "" }
}

pub(crate) fn root_cause(status: &Status) -> String {
    let causes = std::iter::successors(status.source(), |cause| (*cause).source());
    causes.last().map_or_else(|| status.message().to_owned(), ToString::to_string)
}

/// Why a decision is not proved.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CertificateError {
    /// It cannot be read, or the verifier cannot reach its epoch: see [`HistoryError`].
    #[error("{lead}{0}", lead = if .0.starts_with(UNREACHED) { "" } else { "not a decision: " })]
    Malformed(String),
    /// Written by a later release.
    #[error("decision version {0} is unknown to this release, which reads version 1")]
    Version(u32),
    /// It names another cluster.
    #[error("the decision is of cluster {0:.16}, and the manifest of cluster {1:.16}")]
    OtherCluster(String, String),
    /// It answers another question.
    #[error("the decision is of the instance {0:?}, which was not asked for")]
    OtherInstance(String),
    /// Its instance cannot exist in this cluster.
    #[error(transparent)]
    Instance(#[from] InstanceError),
    /// This cluster's protocol never decides that way.
    #[error("this cluster's protocol does not decide on the certificate's basis")]
    Basis,
    /// The signed bytes say something else.
    #[error("the certificate's message is not the statement of this decision in this cluster")]
    Message,
    /// The key is not the cluster's or, with own keys, the bitmap of signers does not fit.
    #[error("the certificate's public key is not the manifest's for enough of the quorum")]
    Key,
    /// The signature is wrong.
    #[error("the certificate's signature does not verify")]
    Signature,
}

/// Starts the text of a [`HistoryError`] in a [`CertificateError`], which cannot gain a variant.
const UNREACHED: &str = "the decision cannot be checked: ";

impl From<HistoryError> for CertificateError {
    fn from(error: HistoryError) -> Self {
        Self::Malformed(format!("{UNREACHED}{error}"))
    }
}

/// Why a verifier has no manifest for an epoch.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HistoryError {
    /// A hand-over cannot be read.
    #[error("not a hand-over: {0}")]
    Malformed(String),
    /// A hand-over does not verify, or is not the one that is known.
    #[error("the hand-over that ends epoch {epoch} is refused: {reason}")]
    Unproved {
        /// The epoch that it was checked under.
        epoch: u32,
        /// What is wrong with it.
        reason: String,
    },
    /// Hand-overs are missing.
    #[error("it needs epoch {epoch}, and the history goes only as far as epoch {latest}")]
    Later {
        /// The epoch that is needed.
        epoch: u32,
        /// The latest that the verifier knows.
        latest: u32,
    },
    /// The verifier started from a later manifest, and so trusts no earlier keys.
    #[error("it is of epoch {epoch}, and the trusted manifest is of the later epoch {first}")]
    Earlier {
        /// The epoch that is needed.
        epoch: u32,
        /// The one that the verifier started from.
        first: u32,
    },
}
