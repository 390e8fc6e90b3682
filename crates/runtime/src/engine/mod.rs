//! The thread that drives the engine, and the handle by which the async side reaches it.

mod command;
mod driver;
mod handle;

pub(crate) use command::{Command, View};
pub(crate) use driver::{Carried, Driver, Parts};
pub use handle::{EngineHandle, append_status};
