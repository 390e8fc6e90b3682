//! The seam behind which keys are made.

use crate::{CryptoError, KeyDirectory, KeySpec, KeySummary, SecretKeys};

/// A source of a cluster's keys.
pub trait Dealer {
    /// Makes every key that `spec` names.
    fn deal(&self, spec: &KeySpec) -> Result<Dealt, CryptoError>;
}

/// A cluster's keys.
#[derive(Clone, Debug)]
pub struct Dealt {
    /// The public keys that verify certificates.
    pub summary: KeySummary,
    /// The public keys of single members.
    pub directory: KeyDirectory,
    /// Each member's secrets, by id.
    pub secrets: Vec<SecretKeys>,
}
