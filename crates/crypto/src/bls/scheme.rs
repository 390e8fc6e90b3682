//! Signing, verifying and combining, with as few pairings as possible.

use std::sync::Arc;

use super::batch::{self, Equation};
use super::ciphersuite::CIPHERSUITE;
use super::lagrange;
use crate::cache::{Cache, Signer};
use crate::curve::{G1, G2, pairings_match};
use crate::roster::Subset;
use crate::scheme::{self, Part, Scheme};
use crate::secret::Material;
use crate::work::{self, Work};
use crate::{
    Claim, GroupId, GroupSpec, Key, MemberId, Payload, PublicKeys, SecretKeys, Signature, Signers,
};

pub(crate) struct Bls {
    keys: Arc<PublicKeys>,
    hashes: Cache<Payload, G1>,
    /// Signatures are unique, so an entry also refutes every other signature.
    good: Cache<(Signer, Payload), (Signature, G1)>,
    work: Work,
}

impl Bls {
    pub fn new(keys: Arc<PublicKeys>) -> Self {
        let (payloads, signatures) = scheme::memory(&keys);
        let (hashes, good) = (Cache::new(payloads), Cache::new(signatures));
        Self { keys, hashes, good, work: Work::default() }
    }

    fn hash(&self, payload: &Payload) -> G1 {
        self.hashes.get_or_put(payload.clone(), || {
            self.work.charge(work::HASH_TO_CURVE);
            G1::hash(CIPHERSUITE, payload.as_bytes())
        })
    }

    fn key(&self, key: Key) -> Option<G2> {
        self.work.charge(work::load(key));
        self.keys.point(key)
    }

    fn key_of_subset(&self, subset: Subset<'_>) -> Option<G2> {
        self.work.charge(work::key_sum(subset.additions()));
        subset.key(&self.keys)
    }

    /// The sum of the `signers`' keys if there are any, and otherwise `key`.
    fn key_of(&self, key: Key, signers: &Signers) -> Option<G2> {
        if signers.is_absent() { self.key(key) } else { self.key_of_voters(signers) }
    }

    fn key_of_voters(&self, signers: &Signers) -> Option<G2> {
        self.work.charge(u64::from(signers.count()) * work::ADDITION);
        self.keys.sum_of_voters(signers)
    }

    fn decompress(&self, signature: &Signature) -> Option<G1> {
        self.work.charge(work::DECOMPRESS);
        G1::decompress(signature)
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
        let point = self.decompress(signature)?;
        self.work.charge(work::SUBGROUP_CHECK);
        Some(Equation { signature: point.checked()?, key, hash: self.hash(payload) })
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
            Signer::Subset(_) | Signer::Voters(_) => None,
        };
        self.work.charge(work::PAIRING_CHECK);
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
                    self.decompress(part)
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
}

impl Scheme for Bls {
    fn sign(&self, secret: &SecretKeys, key: Key, payload: &Payload) -> Option<Signature> {
        let Material::Bls(secrets) = &secret.material else { return None };
        let scalar = match key {
            Key::Share(group, _) => secrets.share(group)?,
            _ => &secrets.key,
        };
        let sign = || {
            self.work.charge(work::SIGN);
            scalar.sign(&self.hash(payload))
        };
        if self.keys.check_secret(secret).is_err() {
            return Some(sign().compress());
        }
        Some(match self.recall(Signer::Key(key), payload) {
            Some((signature, _)) => signature,
            None => self.remember(Signer::Key(key), payload, sign()),
        })
    }

    fn verify(&self, key: Key, payload: &Payload, signature: &Signature) -> bool {
        self.check(Signer::Key(key), || self.key(key), payload, signature)
    }

    fn verify_subset(&self, subset: Subset<'_>, payload: &Payload, signature: &Signature) -> bool {
        self.check(subset.signer(&self.keys), || self.key_of_subset(subset), payload, signature)
    }

    fn verify_voters(&self, signers: &Signers, payload: &Payload, signature: &Signature) -> bool {
        self.check(Signer::voters(signers), || self.key_of_voters(signers), payload, signature)
    }

    fn add_up(
        &self,
        group: GroupId,
        signers: &Signers,
        payload: &Payload,
        shares: &[Part],
    ) -> Option<Signature> {
        let (points, all_good) = self.decode(|id| Key::Share(group, id), payload, shares)?;
        self.work.charge(shares.len() as u64 * work::ADDITION);
        let (signer, key) =
            (Signer::of(Key::Quorum, signers), || self.key_of(Key::Quorum, signers));
        self.conclude(signer, key, payload, G1::sum(&points), all_good)
    }

    fn combine(&self, group: &GroupSpec, payload: &Payload, shares: &[Part]) -> Option<Signature> {
        let (points, all_good) = self.decode(|id| Key::Share(group.id, id), payload, shares)?;
        let positions = shares.iter().map(|(member, _)| member - group.members.start + 1);
        self.work.charge(shares.len() as u64 * work::WEIGHTED_POINT);
        let combined = lagrange::interpolate(&positions.zip(points).collect::<Vec<_>>());
        let key = Key::Group(group.id);
        self.conclude(Signer::Key(key), || self.key(key), payload, combined, all_good)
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
            Signer::Key(key) => self.key(key),
            _ => self.key_of_subset(subset),
        };
        self.work.charge(parts.len() as u64 * work::ADDITION);
        self.conclude(signer, key, payload, G1::sum(&points), all_good)
    }

    fn verify_each(&self, payload: &Payload, signatures: &[(Key, Signature)]) -> Vec<bool> {
        let mut verdicts = vec![false; signatures.len()];
        let mut batch = Vec::new();
        for (index, (key, signature)) in signatures.iter().enumerate() {
            if let Some((good, _)) = self.recall(Signer::Key(*key), payload) {
                verdicts[index] = good == *signature;
            } else if let Some(point) = self.key(*key)
                && let Some(equation) = self.equation(point, payload, signature)
            {
                batch.push((index, *key, equation));
            }
        }
        let equations: Vec<_> = batch.iter().map(|(.., equation)| *equation).collect();
        let found = batch::verdicts(&equations, &self.work);
        for ((index, key, equation), _) in batch.into_iter().zip(found).filter(|(_, holds)| *holds)
        {
            self.remember(Signer::Key(key), payload, equation.signature);
            verdicts[index] = true;
        }
        verdicts
    }

    fn remembered(&self, claim: &Claim) -> Option<Signature> {
        self.recall(Signer::of(claim.key, &claim.signers), &claim.payload)
            .map(|(signature, _)| signature)
    }

    fn verify_all(&self, by_key: &[Vec<&Claim>]) -> bool {
        let mut equations = Vec::new();
        for claims in by_key {
            let Claim { key, signers, .. } = claims[0];
            let Some(key) = self.key_of(*key, signers) else { return false };
            for claim in claims {
                let Some(equation) = self.equation(key, &claim.payload, &claim.signature) else {
                    return false;
                };
                equations.push(equation);
            }
        }
        let all_hold = batch::all_hold(&equations, &self.work);
        if all_hold {
            for (claim, equation) in by_key.iter().flatten().zip(equations) {
                self.remember(
                    Signer::of(claim.key, &claim.signers),
                    &claim.payload,
                    equation.signature,
                );
            }
        }
        all_hold
    }

    fn work(&self) -> u64 {
        self.work.total()
    }
}
