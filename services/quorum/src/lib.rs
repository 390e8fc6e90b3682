//! The quorum service.
