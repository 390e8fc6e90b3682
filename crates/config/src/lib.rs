//! What a cluster's processes and clients start from.
//!
//! A [`Deal`] is a new cluster in memory: its manifest, every member's keys, and the [`Authority`]
//! that issues TLS identities. A [`Folder`] is one on disk. Either yields a [`ServiceConfig`] for
//! each process, and an [`Access`] for each client. [`Settings`] are what an operator may change
//! afterwards, and the [`Topology`] that follows from them says where each member runs.
//!
//! With no dealer, each operator makes its [`OwnKeys`] and hands out a [`Card`]. All the cards make
//! an [`Assembly`], and [`Trust`] holds each operator's authority to that operator's members.

mod address;
mod assembly;
mod authority;
mod card;
mod deal;
mod error;
mod folder;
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
pub use assembly::Assembly;
pub use authority::{Authority, Credentials};
pub use card::{Card, Contents, Offer, OwnKeys};
pub use deal::Deal;
pub use error::ConfigError;
pub use folder::Folder;
pub use identity::Identity;
pub use limits::Limits;
pub use placement::{Packing, Placement, Site};
pub use ports::PortBlock;
pub use quorate_protocol::Process;
pub use retention::Retention;
pub use service::{Access, CoordinatorConfig, ServiceConfig};
pub use settings::Settings;
pub use socket::bind;
pub use topology::{Listen, Topology};
pub use trust::{Trust, Visitor};
