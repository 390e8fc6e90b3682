//! The Rust client. It retries what is worth retrying, and believes no decision without checking
//! its certificate against the manifest.
//!
//! ```no_run
//! use quorate_client::{Identity, Instance, Outcome, PartyClient, Value};
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let access = quorate_client::Folder::open("cluster".as_ref())?.client(&Identity::Member(0))?;
//! let party = PartyClient::new(&access, 0)?;
//! party.propose(&Instance::new("ship-it", 0)?, Value::One).await?;
//! if let Outcome::Decided(decision) = party.wait("ship-it").await? {
//!     println!("{}", decision.value());
//! }
//! # Ok(())
//! # }
//! ```
//!
//! Those calls know only bits. Each has a twin with `any` in its name, for bytes and none too:
//!
//! ```no_run
//! use quorate_client::{AnyOutcome, AnyValue, Blob, Instance, PartyClient};
//!
//! # async fn example(party: PartyClient) -> Result<(), Box<dyn std::error::Error>> {
//! party.propose_any(&Instance::new("release", 0)?, &Blob::new("v2.4.1")?.into()).await?;
//! if let AnyOutcome::Decided(decision) = party.wait_any("release").await? {
//!     match decision.value() {
//!         AnyValue::Bytes(bytes) => println!("{} bytes", bytes.len()),
//!         AnyValue::Bit(bit) => println!("{bit}"),
//!         AnyValue::None => println!("the members proposed different values"),
//!     }
//! }
//! # Ok(())
//! # }
//! ```
//!
//! [`LogClient`] appends to the cluster's log, and reads it.
//!
//! When the cluster's members change, clients follow by themselves: one that was given the first
//! manifest checks what every later epoch decides. [`history`] has the calls behind that.

mod certificate;
mod connect;
mod connection;
mod coordinator;
mod decision;
mod document;
mod error;
mod evidence;
pub mod history;
mod log;
mod members;
mod party;
mod retry;
mod value;
mod verify;
mod watch;

pub use connect::{Target, is_serving};
pub use coordinator::{AnyProposed, CoordinatorClient, Proposed};
pub use decision::{AnyDecision, Decision};
pub use error::{CertificateError, Error, HistoryError, UNKNOWN_OUTCOME};
pub use evidence::{Evidence, EvidenceError, evidence_to_proto};
pub use log::{
    Appended, Entry, EntryError, Extent, FIRST_INDEX_TRAILER, LogClient, MAX_ENTRY_BYTES, Position,
    ReadError, Reader, Receipt, Writer, block_certificate_to_proto,
};
pub use members::{MembersClient, check_member};
pub use party::{AnyOutcome, Outcome, PartyClient};
pub use quorate_config::{Access, Folder, Identity};
pub use quorate_protocol::{
    AnyValue, Blob, Digest, Instance, MemberId, Stage, Step, TooLarge, Value, ValueId,
};
pub use retry::Retry;
pub use value::{input_from_proto, value_from_proto, value_to_proto};
pub use verify::Verifier;
pub use watch::{AnyWatch, Watch};
