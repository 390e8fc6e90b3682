//! The state machines of agreement and dissemination, free of I/O.
//!
//! A member runs up to three machines for each instance: a [`Quorum`] agrees on a value and sends
//! its certificate out, a [`Relayer`] fans it out to committees, and a [`Party`] decides on it.
//! Each takes an [`Event`] and appends [`Effect`]s to a [`Context`]. None has a clock, a socket or
//! randomness, so the simulator and the services run the very same code.
//!
//! `docs/protocol.md` has the arguments, and each departure from the paper *From Few to Many
//! Faults: Optimal Adaptive Byzantine Agreement*.

mod abba;
mod absent;
mod any_value;
mod blob;
mod certificate;
mod claims;
mod cluster;
mod context;
mod dissemination;
mod epoch;
mod evidence;
mod fetcher;
mod flaw;
mod groups;
mod hosting;
pub mod ids;
mod inputs;
pub mod log;
mod machine;
mod manifest;
mod message;
mod operator;
mod pool;
mod quorum;
mod ranges;
mod record;
mod session;
mod statement;
mod sync_ba;
mod tally;
mod value;
mod views;
mod wire;

pub use abba::sides;
pub use absent::{Absent, Duty};
pub use any_value::{AnyValue, ValueId};
pub use blob::{Blob, Blobs, Digest, MemoryBlobs, TooLarge};
pub use certificate::{Basis, Certificate, Verified};
pub use claims::Signed;
pub use cluster::Cluster;
pub use context::Context;
pub use dissemination::{Party, Relayer};
pub use epoch::{
    Approval, Approved, Change, ChangeError, Draft, Epoch, Exposure, Handover, Motion, Revoked,
    Risk,
};
pub use evidence::{Evidence, Step, Testimony};
#[cfg(feature = "flaws")]
pub use flaw::Flaw;
pub use hosting::{Hosting, Process};
pub use inputs::Inputs;
pub use machine::{Due, Effect, Event, Machine, Note, Offence, Recipients, Role, Timer};
pub use manifest::{ClusterId, Manifest, ManifestError};
pub use message::{
    Ballot, Grounds, InputShare, Justification, Kind, MainVote, Message, PreVote, Stage, ViewProof,
};
pub use operator::Operator;
pub use quorate_committees::{Agreement, CommitteeId, KeyKind, Model, Params, PlanKind};
pub use quorate_crypto::{Combined, MemberId, Signers};
pub use quorum::{Quorum, Status, Waiting};
pub use ranges::{DigestRange, PerRange};
pub use record::Record;
pub use session::{Instance, InstanceError, Session};
pub use statement::Statement;
pub use sync_ba::{VIEW_ROUNDS, sync_ba_rounds};
pub use value::{Value, ValueError};
pub use wire::DecodeError;
