//! The cluster's log on disk: blocks in segment files, and all else about them in the store.
//!
//! A block is written once, when it becomes a candidate, and its file is synced before the commit
//! that says where it lies. Retention deletes whole files, which gives their space back at once.

mod read;
mod segments;
mod tables;
#[cfg(test)]
mod tests;
mod write;

pub(super) use read::extent;
pub use read::{Extent, Lookup, Stretch};
pub(super) use segments::Segments;
pub(super) use tables::TABLES;
pub(super) use write::{changes, start_after};
