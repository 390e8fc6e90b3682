//! What can go wrong with keys, and with the signatures that peers send.

use crate::{Key, MemberId};

/// A fault in dealing, loading or auditing keys.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CryptoError {
    /// The keys asked for cannot exist.
    #[error("impossible keys: {0}")]
    Spec(String),
    /// The operating system gave no randomness.
    #[error("no randomness from the operating system: {0}")]
    Randomness(String),
    /// The bytes are cut short, damaged, or something else altogether.
    #[error("damaged, or not a {0}")]
    Malformed(&'static str),
    /// The bytes are in a format that this build does not know.
    #[error("{what} has format version {found}, but this build reads only version {known}")]
    Version {
        /// What was being read.
        what: &'static str,
        /// The version that it carries.
        found: u8,
        /// The version that this build reads.
        known: u8,
    },
    /// The directory is not the one whose digest the summary holds.
    #[error("the key directory belongs to another cluster, or is damaged")]
    ForeignDirectory,
    /// The secret keys do not match the public keys.
    #[error("the secret keys of member {0} belong to another cluster")]
    ForeignSecret(MemberId),
    /// Ideal keys were read back from bytes, which never hold their secret.
    #[error("ideal keys work only inside the simulation that dealt them")]
    IdealKeys,
    /// A public key is the identity, or no point of the subgroup.
    #[error("{0} is not a valid public key")]
    InvalidKey(Key),
    /// A member's proof of possession does not verify.
    #[error("member {0} has no valid proof of possession")]
    Possession(MemberId),
    /// One key is listed twice.
    #[error("members {0} and {1} list the same key")]
    RepeatedKey(MemberId, MemberId),
    /// A key in the summary does not follow from the directory.
    #[error("{0} does not follow from the key directory")]
    Inconsistent(Key),
}

/// Why signatures could not be combined or aggregated.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CombineError {
    /// These senders' signatures are bad and all the others good. Ascending, and never empty.
    #[error("bad signatures from members {0:?}")]
    Invalid(Vec<MemberId>),
    /// The signatures are not enough for the key, or the key is unknown.
    #[error("too few signatures")]
    TooFew,
    /// A signer appears twice.
    #[error("member {0} signs twice")]
    Repeated(MemberId),
    /// A signer is outside the group or roster, or has no known key.
    #[error("member {0} may not sign here")]
    Stranger(MemberId),
}
