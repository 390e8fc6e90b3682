//! How a pod gets its keys.
//!
//! The pod trusts the coordinator by the authority's certificate, which it mounts from a ConfigMap.
//! The coordinator trusts the pod by its projected token, which the API server checks and ties to
//! the pod's name. The name says which members the pod hosts.
//!
//! With own keys a quorum pod gets no secret but its TLS identity. It makes its voting keys, and
//! hands in their public halves, from which the coordinator first has to [`assemble`] the cluster.
//!
//! A pod enrols once. What it is given serves it in every epoch, as an [`Enrolled`].

mod assembly;
mod files;
mod home;
pub(crate) mod offer;
mod pod;
mod review;
mod server;
mod voting;

pub use assembly::assemble;
pub use home::Enrolled;
pub use pod::Pod;
pub use server::serve;
