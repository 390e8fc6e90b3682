//! What the services share: links, the engine, the store and limits.
//!
//! A process hosts a range of members of one role. Its async side only moves bytes: links carry
//! frames between processes, and gRPC handlers queue requests. One [`Engine`] thread does the rest
//! in turns. It takes what has queued up, verifies its signatures together, runs the protocol's
//! machines, commits once, and only then sends and answers.
//!
//! A service crate calls [`Node::run`] with the gRPC service that its role adds.

mod catch_up;
mod clock;
mod dialer;
mod engine;
mod error;
mod limit;
mod link;
mod node;
mod server;
mod signal;
mod store;
mod traffic;
mod trial;
mod usage;

use std::sync::Arc;

pub use catch_up::CatchUp;
pub use clock::time_left;
pub use dialer::Dialer;
pub use engine::{Accepted, Engine, Proposal};
pub use error::Error;
pub use limit::{CLIENT_REQUEST_BYTES, Limit};
pub use node::Node;
pub use server::{Caller, Server, caller};
pub use signal::shutdown_on_signal;
pub use store::{Archive, Cursor, Decision, HELD_DIGESTS, StoreError};
use tokio::sync::Semaphore;
pub use usage::{Usage, usage};

fn semaphore(permits: usize) -> Arc<Semaphore> {
    Arc::new(Semaphore::new(permits.min(Semaphore::MAX_PERMITS)))
}
