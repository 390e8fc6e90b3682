//! Other people's agreement, each among `n` members on one thread with no fault.

pub mod hbbft;
mod network;
pub mod simplex;
