//! Signing, verifying and combining, with as few pairings as possible.

use std::collections::HashSet;
use std::sync::Arc;

use super::batch::{self, Equation};
use super::ffi::{G1, G2, pairings_match};
use super::{CIPHERSUITE, lagrange, prime};
use crate::cache::{Cache, Signer};
use crate::roster::Subset;
use crate::scheme::{Part, Scheme};
use crate::secret::Material;
use crate::{Claim, GroupSpec, Key, MemberId, Payload, PublicKeys, SecretKeys, Signature};

/// How many payloads' hashes are kept. A process with no directory sees only certificates.
const PAYLOADS_WITH_DIRECTORY: usize = 2048;
const PAYLOADS_WITHOUT_DIRECTORY: usize = 1024;

pub(crate) struct Bls {
    keys: Arc<PublicKeys>,
    hashes: Cache<Payload, G1>,
    /// Signatures are unique, so an entry also refutes every other signature.
    good: Cache<(Signer, Payload), (Signature, G1)>,
}

impl Bls {
    pub fn new(keys: Arc<PublicKeys>) -> Self {
        let (payloads, signatures_each) = match keys.directory() {
            Some(_) => (PAYLOADS_WITH_DIRECTORY, 3),
            None => (PAYLOADS_WITHOUT_DIRECTORY, 1),
        };
        Self { keys, hashes: Cache::new(payloads), good: Cache::new(payloads * signatures_each) }
    }

    fn hash(&self, payload: &Payload) -> G1 {
        self.hashes.get_or_put(payload.clone(), || G1::hash(CIPHERSUITE, payload.as_bytes()))
    }

    fn recall(&self, signer: Signer, payload: &Payload) -> Option<(Signature, G1)> {
        self.good.get(&(signer, payload.clone()))
    }

    fn remember(&self, signer: Signer, payload: &Payload, point: G1) -> Signature {
        let signature = point.compress();
        self.good.put((signer, payload.clone()), (signature, point));
        signature
    }

    fn equation(&self, key: G2, payload: &Payload, signature: &Signature) -> Option<Equation> {
        let signature = G1::decompress(signature)?.checked()?;
        Some(Equation { key, hash: self.hash(payload), signature })
    }

    fn check(
        &self,
        signer: Signer,
        key: impl FnOnce() -> Option<G2>,
        payload: &Payload,
        signature: &Signature,
    ) -> bool {
        if let Some((good, _)) = self.recall(signer, payload) {
            return good == *signature;
        }
        let equation = key().and_then(|key| self.equation(key, payload, signature));
        let Some(Equation { key, hash, signature }) = equation else { return false };
        let prepared = match signer {
            Signer::Key(name) => self.keys.prepared(name),
            Signer::Subset(_) => None,
        };
        let valid = match prepared {
            Some(prepared) => prepared.verifies(&hash, &signature),
            None => pairings_match(&signature, &[(hash, key)]),
        };
        if valid {
            self.remember(signer, payload, signature);
        }
        valid
    }

    /// The parts as points of the curve, and whether all are known to be good. The costly subgroup
    /// check is left for the point that they merge into.
    fn decode(
        &self,
        key_of: impl Fn(MemberId) -> Key,
        payload: &Payload,
        parts: &[Part],
    ) -> Option<(Vec<G1>, bool)> {
        let mut all_good = true;
        let points = parts.iter().map(|(member, part)| {
            match self.recall(Signer::Key(key_of(*member)), payload) {
                Some((good, point)) if good == *part => Some(point),
                _ => {
                    all_good = false;
                    G1::decompress(part)
                }
            }
        });
        Some((points.collect::<Option<_>>()?, all_good))
    }

    /// Accepts a merged point, without a pairing if all its parts were good.
    fn conclude(
        &self,
        signer: Signer,
        key: impl FnOnce() -> Option<G2>,
        payload: &Payload,
        merged: G1,
        all_good: bool,
    ) -> Option<Signature> {
        if all_good && !merged.is_identity() {
            return Some(self.remember(signer, payload, merged));
        }
        Some(merged.compress()).filter(|signature| self.check(signer, key, payload, signature))
    }

    /// Checks a batch, remembers what is good, and returns the tags of the good.
    fn settle<T>(&self, batch: Vec<(T, Key, &Payload, Equation)>) -> Vec<T> {
        let equations: Vec<_> = batch.iter().map(|(.., equation)| *equation).collect();
        let mut good = Vec::new();
        for (entry, holds) in batch.into_iter().zip(batch::verdicts(&equations)) {
            let (tag, key, payload, equation) = entry;
            if holds {
                self.remember(Signer::Key(key), payload, equation.signature);
                good.push(tag);
            }
        }
        good
    }
}

impl Scheme for Bls {
    fn sign(&self, secret: &SecretKeys, key: Key, payload: &Payload) -> Option<Signature> {
        let Material::Bls(secrets) = &secret.material else { return None };
        let scalar = match key {
            Key::Share(group, _) => secrets.share(group)?,
            _ => &secrets.key,
        };
        let sign = || scalar.sign(&self.hash(payload));
        if self.keys.check_secret(secret).is_err() {
            return Some(sign().compress());
        }
        Some(match self.recall(Signer::Key(key), payload) {
            Some((signature, _)) => signature,
            None => self.remember(Signer::Key(key), payload, sign()),
        })
    }

    fn verify(&self, key: Key, payload: &Payload, signature: &Signature) -> bool {
        self.check(Signer::Key(key), || self.keys.point(key), payload, signature)
    }

    fn verify_subset(&self, subset: Subset<'_>, payload: &Payload, signature: &Signature) -> bool {
        self.check(subset.signer(&self.keys), || subset.key(&self.keys), payload, signature)
    }

    fn combine(&self, group: &GroupSpec, payload: &Payload, shares: &[Part]) -> Option<Signature> {
        let (points, all_good) = self.decode(|id| Key::Share(group.id, id), payload, shares)?;
        let positions = shares.iter().map(|(member, _)| member - group.members.start + 1);
        let combined = lagrange::interpolate(&positions.zip(points).collect::<Vec<_>>());
        let key = Key::Group(group.id);
        self.conclude(Signer::Key(key), || self.keys.point(key), payload, combined, all_good)
    }

    fn aggregate(
        &self,
        subset: Subset<'_>,
        payload: &Payload,
        parts: &[Part],
    ) -> Option<Signature> {
        let (points, all_good) = self.decode(Key::Member, payload, parts)?;
        let signer = subset.signer(&self.keys);
        let key = || match signer {
            Signer::Key(key) => self.keys.point(key),
            Signer::Subset(_) => subset.key(&self.keys),
        };
        self.conclude(signer, key, payload, G1::sum(&points), all_good)
    }

    fn verify_each(&self, payload: &Payload, signatures: &[(Key, Signature)]) -> Vec<bool> {
        let mut verdicts = vec![false; signatures.len()];
        let mut batch = Vec::new();
        for (index, (key, signature)) in signatures.iter().enumerate() {
            if let Some((good, _)) = self.recall(Signer::Key(*key), payload) {
                verdicts[index] = good == *signature;
            } else if let Some(point) = self.keys.point(*key)
                && let Some(equation) = self.equation(point, payload, signature)
            {
                batch.push((index, *key, payload, equation));
            }
        }
        for index in self.settle(batch) {
            verdicts[index] = true;
        }
        verdicts
    }

    fn prime(&self, claims: &[Claim]) -> Vec<usize> {
        let known_good = |claim: &Claim| self.recall(Signer::Key(claim.key), &claim.payload);
        let open = |claim: &&Claim| self.keys.knows(claim.key) && known_good(claim).is_none();
        // More than this would be forgotten before it was asked for.
        let open = claims.iter().filter(open).take(self.good.capacity() / 2).collect();
        let mut unproven = HashSet::new();
        let mut batch = Vec::new();
        for run in prime::worthwhile(self.keys.summary(), open) {
            let Some(point) = self.keys.point(run[0].key) else { continue };
            for claim in run {
                unproven.insert(claim);
                let equation = self.equation(point, &claim.payload, &claim.signature);
                batch.extend(equation.map(|equation| (claim, claim.key, &claim.payload, equation)));
            }
        }
        for claim in self.settle(batch) {
            unproven.remove(claim);
        }
        (0..claims.len()).filter(|&index| unproven.contains(&claims[index])).collect()
    }
}
