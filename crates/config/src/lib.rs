//! What a cluster's processes and clients start from.
//!
//! A [`Deal`] is a new cluster in memory: its manifest, every member's keys, and the [`Authority`]
//! that issues TLS identities. A [`Folder`] is one on disk. Either yields a [`ServiceConfig`] for
//! each process, and an [`Access`] for each client. [`Settings`] are what an operator may change
//! afterwards, and the [`Topology`] that follows from them says where each member runs.
//!
//! With no dealer, each operator makes its [`OwnKeys`] and hands out a [`Card`]. All the cards make
//! an [`Assembly`], and [`Trust`] holds each operator's authority to that operator's members.
//!
//! An [`Amendment`] is drafted into a [`ChangeFile`], which gathers [`Approvals`]. A folder keeps the
//! hand-overs that follow, and is the [`Home`] in which a process goes from one epoch to the next.

mod address;
mod armor;
mod assembly;
mod authority;
mod card;
mod change;
mod deal;
mod error;
mod folder;
mod home;
mod identity;
pub mod keyring;
mod limits;
mod placement;
mod ports;
mod retention;
mod service;
mod settings;
mod socket;
pub mod text;
mod topology;
mod trust;

pub use address::Addresses;
pub use assembly::{Assembly, Labelled};
pub use authority::{Authority, Credentials};
pub use card::{Card, Contents, Offer, OwnKeys};
pub use change::{Amendment, Approvals, ChangeFile, Effect, Revocation, history};
pub use deal::Deal;
pub use error::ConfigError;
pub use folder::{Erased, Folder, Renewal};
pub use home::{Duty, Home};
pub use identity::Identity;
pub use limits::Limits;
pub use placement::{Override, Packing, Placement, Site};
pub use ports::PortBlock;
pub use quorate_protocol::Process;
pub use retention::Retention;
pub use service::{Access, CoordinatorConfig, ServiceConfig};
pub use settings::Settings;
pub use socket::bind;
pub use topology::{Listen, Topology};
pub use trust::{Trust, Visitor};
