//! How a pod gets its keys.
//!
//! The pod trusts the coordinator by the authority's certificate, which it mounts from a ConfigMap.
//! The coordinator trusts the pod by its projected token, which the API server checks and ties to
//! the pod's name. The name says which members the pod hosts.

mod pod;
mod review;
mod server;

pub use pod::Pod;
pub use server::serve;
