//! A signature with all that it takes to verify it.

use crate::{Combined, Key, Payload, Signature, Signers};

/// A signature that a message says is valid.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Claim {
    /// Who is said to have signed.
    pub key: Key,
    /// What they are said to have signed.
    pub payload: Payload,
    /// The unverified signature.
    pub signature: Signature,
    /// Who of a group is said to have signed, with own keys.
    pub signers: Signers,
}

impl Claim {
    /// The claim that `signature`, which may be a group's, is that of `key` on `payload`.
    pub fn new(key: Key, payload: Payload, signature: impl Into<Combined>) -> Self {
        let Combined { signature, signers } = signature.into();
        Self { key, payload, signature, signers }
    }
}
