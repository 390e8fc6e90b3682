//! What differs between BLS and the ideal scheme.

use crate::roster::Subset;
use crate::{Claim, GroupSpec, Key, MemberId, Payload, SecretKeys, Signature};

/// A signature and who sent it.
pub(crate) type Part = (MemberId, Signature);

/// The arithmetic behind a [`Notary`](crate::Notary), which has already checked that every key is
/// known and that the signers are distinct.
pub(crate) trait Scheme: Send + Sync {
    /// Signs under the secret's own member key or share key, if it holds that.
    fn sign(&self, secret: &SecretKeys, key: Key, payload: &Payload) -> Option<Signature>;

    fn verify(&self, key: Key, payload: &Payload, signature: &Signature) -> bool;

    fn verify_subset(&self, subset: Subset<'_>, payload: &Payload, signature: &Signature) -> bool;

    /// The group's signature, if exactly `threshold` shares give it.
    fn combine(&self, group: &GroupSpec, payload: &Payload, shares: &[Part]) -> Option<Signature>;

    /// The subset's signature, if one part from each of its members adds up to it.
    fn aggregate(&self, subset: Subset<'_>, payload: &Payload, parts: &[Part])
    -> Option<Signature>;

    /// Whether each signature would verify on its own.
    fn verify_each(&self, payload: &Payload, signatures: &[(Key, Signature)]) -> Vec<bool>;

    /// Returns the ascending indexes of the claims that it found to be bad.
    fn prime(&self, claims: &[Claim]) -> Vec<usize>;
}
