//! What Quorate does on Kubernetes.
//!
//! The coordinator keeps the cluster's keys in Secrets ([`Vault`]), makes the rest of the release
//! follow from them ([`Dealer`]), hands each pod its own ([`enrolment`]), brings about the
//! declared [`members`], and runs `Trial` resources ([`trial`]). One more pod replaces the members'
//! in an upgrade ([`rollout`]). No member talks to the API server.

mod archive;
mod connect;
mod dealer;
pub mod enrolment;
mod error;
mod install;
mod listener;
mod login;
pub mod members;
pub mod rollout;
mod sets;
pub mod trial;
mod vault;
mod volumes;

pub use connect::connect;
pub use dealer::Dealer;
pub use error::Error;
pub use install::{Install, Keys};
pub use login::login;
pub use sets::Shards;
pub use vault::Vault;
