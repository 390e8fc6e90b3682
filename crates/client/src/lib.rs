//! The Rust client, with certificate verification.
