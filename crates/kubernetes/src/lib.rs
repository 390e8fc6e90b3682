//! What Quorate does on Kubernetes.
//!
//! The coordinator keeps the cluster's keys in Secrets ([`Vault`]), makes the rest of the release
//! follow from them ([`Dealer`]), hands each pod its own ([`enrolment`]), and runs `Trial`
//! resources ([`trial`]). No other pod talks to the API server.

mod archive;
mod dealer;
pub mod enrolment;
mod error;
mod install;
mod login;
pub mod trial;
mod vault;
mod volumes;

pub use dealer::Dealer;
pub use error::Error;
pub use install::{Install, Keys};
pub use login::{connect, login};
pub use vault::Vault;
