//! A replicated key-value store on Quorate's log.

mod command;
mod replica;
mod store;

pub use command::Command;
pub use replica::Replica;
pub use store::{Reply, Store};
