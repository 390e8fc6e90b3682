//! What the services share: sockets, TLS, threads, the store and the clock around an engine.
//!
//! A process hosts a range of members of one role. Its async side only moves bytes: links carry
//! frames between processes, and gRPC handlers queue requests. One thread drives the engine, in
//! turns. It hands over what has queued up, commits the turn's writes with one sync, and only then
//! sends and answers.
//!
//! A service crate calls [`Service::run`] with the gRPC service that its role adds. When the members
//! change, the process starts its engine, its links and its server again, on the same store.

mod catch_up;
mod clock;
mod dialer;
mod engine;
mod epoch;
mod error;
mod health;
mod lifetime;
mod limit;
mod link;
mod members;
mod node;
mod observer;
mod server;
mod signal;
mod sockets;
mod store;
mod traffic;
mod trial;
mod upgrade;
mod usage;

use std::sync::Arc;

pub use catch_up::{CatchUp, logged};
pub use clock::{time_left, unix_time};
pub use dialer::Dialer;
pub use engine::{EngineHandle, append_status};
pub use error::Error;
pub use health::Troubles;
pub use lifetime::Service;
pub use limit::{CLIENT_REQUEST_BYTES, Limit, queue_weight};
pub use members::History;
pub use node::Node;
pub use server::{Caller, Server, caller, check_beside_value, prefer_x25519};
pub use signal::shutdown_on_signal;
pub use store::{Archive, Cursor, Extent, Lookup, StoreError, Stretch, restore_store};
use tokio::sync::Semaphore;
pub use trial::EntriesDigest;
pub use upgrade::{check_is_readable, lacks_bytes};
pub use usage::{Usage, usage};

fn semaphore(permits: usize) -> Arc<Semaphore> {
    Arc::new(Semaphore::new(permits.min(Semaphore::MAX_PERMITS)))
}
