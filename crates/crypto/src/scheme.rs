//! What differs between BLS and the ideal scheme.

use crate::roster::Subset;
use crate::{
    Claim, GroupId, GroupSpec, Key, MemberId, Payload, PublicKeys, SecretKeys, Signature, Signers,
};

/// A signature and who sent it.
pub(crate) type Part = (MemberId, Signature);

/// The arithmetic behind a [`Notary`](crate::Notary), which has already checked that every key is
/// known and that the signers are distinct.
pub(crate) trait Scheme: Send + Sync {
    /// Signs under the secret's own member key or share key, if it holds that.
    fn sign(&self, secret: &SecretKeys, key: Key, payload: &Payload) -> Option<Signature>;

    fn verify(&self, key: Key, payload: &Payload, signature: &Signature) -> bool;

    fn verify_subset(&self, subset: Subset<'_>, payload: &Payload, signature: &Signature) -> bool;

    /// Whether `signature` is the sum of those of these own voting keys.
    fn verify_voters(&self, signers: &Signers, payload: &Payload, signature: &Signature) -> bool;

    /// That sum, if one share from each of them adds up to it. With no bitmap, they are the quorum.
    fn add_up(
        &self,
        group: GroupId,
        signers: &Signers,
        payload: &Payload,
        shares: &[Part],
    ) -> Option<Signature>;

    /// The group's signature, if exactly `threshold` shares give it.
    fn combine(&self, group: &GroupSpec, payload: &Payload, shares: &[Part]) -> Option<Signature>;

    /// The subset's signature, if one part from each of its members adds up to it.
    fn aggregate(&self, subset: Subset<'_>, payload: &Payload, parts: &[Part])
    -> Option<Signature>;

    /// Whether each signature would verify on its own.
    fn verify_each(&self, payload: &Payload, signatures: &[(Key, Signature)]) -> Vec<bool>;

    /// The signature that `claim` should have, if it is remembered as good.
    fn remembered(&self, claim: &Claim) -> Option<Signature>;

    /// Checks together some lists of distinct claims, each under one key. Remembers all or none.
    fn verify_all(&self, by_key: &[Vec<&Claim>]) -> bool;

    /// What it has cost so far: see [`crate::work`].
    fn work(&self) -> u64;
}

/// How many payloads' hashes, and how many good signatures, are remembered. A process with no
/// directory sees only certificates.
pub(crate) fn memory(keys: &PublicKeys) -> (usize, usize) {
    if keys.directory().is_some() { (2048, 3 * 2048) } else { (1024, 1024) }
}
