//! Signatures for simulation: a keyed function of the key's name and the payload.
//!
//! The function's secret never leaves this crate, so code that holds a notary and some members'
//! [`SecretKeys`] can make only the signatures that it could make with BLS. As with BLS, each
//! signature is unique and an aggregate is a sum.
//!
//! It also counts the work that BLS would have done, so that a simulation can make that take time.

use std::collections::HashSet;
use std::sync::Arc;

use crate::batching::bisect;
use crate::cache::{Cache, Signer};
use crate::encoded::Digest;
use crate::format::SchemeName;
use crate::oracle::{Oracle, encode};
use crate::roster::Subset;
use crate::scheme::{self, Part, Scheme};
use crate::secret::Material;
use crate::summary::{Group, Published};
use crate::work::{self, Work};
use crate::{
    Claim, CryptoError, Dealer, Dealt, GroupId, GroupSpec, Key, KeyDirectory, KeySpec, KeySummary,
    MemberId, Payload, PublicKeys, SecretKeys, Signature, Signers,
};

/// More than the committees of the widest plan for a million members.
const CACHED_SUMS: usize = 1 << 17;

/// Deals ideal keys. Whoever knows the seed can deal them again, so they protect nothing real.
#[derive(Clone, Copy, Debug)]
pub struct IdealDealer {
    /// The same seed and spec give the same keys.
    pub seed: u64,
}

impl Dealer for IdealDealer {
    fn deal(&self, spec: &KeySpec) -> Result<Dealt, CryptoError> {
        let KeySpec { members, quorum, groups, own } = spec.checked()?;
        let mut origin = self.seed.to_be_bytes().to_vec();
        let shapes = groups.iter().flat_map(|group| {
            [group.id.0, group.members.start, group.members.end, group.threshold]
        });
        origin.extend([members, quorum].into_iter().chain(shapes).flat_map(u32::to_be_bytes));
        origin.extend(own.then_some(1));
        let secret = Digest::of(&origin).0;
        let oracle = Oracle { secret: std::array::from_fn(|index| secret[index]), is_own: own };

        let directory = KeyDirectory::ideal(Digest::of(&secret));
        let published = Published {
            scheme: SchemeName::Ideal,
            members,
            quorum,
            quorum_key: None,
            groups: groups.into_iter().map(|spec| Group { spec, key: None }).collect(),
            directory_sha256: directory.digest(),
            voters: own.then(Vec::new),
        };
        let material = Material::Ideal { oracle: oracle.clone(), holds_shares: true };
        let secrets =
            (0..members).map(|member| SecretKeys { member, material: material.clone() }).collect();
        Ok(Dealt { summary: KeySummary { published, oracle: Some(oracle) }, directory, secrets })
    }
}

/// Making a signature's bytes fit for a pairing.
const DECODE: u64 = work::DECOMPRESS + work::SUBGROUP_CHECK;

pub(crate) struct Ideal {
    keys: Arc<PublicKeys>,
    oracle: Oracle,
    sums: Cache<(Signer, Payload), u128>,
    /// The signatures that BLS would remember. They decide only what a call is charged.
    good: Cache<u128, ()>,
    work: Work,
}

impl Ideal {
    pub fn new(keys: Arc<PublicKeys>, oracle: Oracle) -> Self {
        let (_, signatures) = scheme::memory(&keys);
        let (sums, good) = (Cache::new(CACHED_SUMS), Cache::new(signatures));
        Self { keys, oracle, sums, good, work: Work::default() }
    }

    fn sum(
        &self,
        signer: Signer,
        members: impl Iterator<Item = MemberId>,
        payload: &Payload,
    ) -> u128 {
        self.sums.get_or_put((signer, payload.clone()), || self.oracle.on(payload).sum(members))
    }

    fn tag(&self, key: Key, payload: &Payload) -> u128 {
        match key {
            Key::Quorum if self.oracle.is_own => {
                let quorum = self.keys.summary().quorum();
                self.sum_of_voters(&Signers::of(0..quorum, quorum), payload)
            }
            Key::Quorum => self.sum(Signer::Key(key), 0..self.keys.summary().quorum(), payload),
            _ => self.oracle.on(payload).of(key),
        }
    }

    fn sum_of_voters(&self, signers: &Signers, payload: &Payload) -> u128 {
        let sum = || self.oracle.on(payload).sum_of_voters(signers.iter());
        self.sums.get_or_put((Signer::voters(signers), payload.clone()), sum)
    }

    fn tag_of(&self, claim: &Claim) -> u128 {
        match claim.signers.is_absent() {
            true => self.tag(claim.key, &claim.payload),
            false => self.sum_of_voters(&claim.signers, &claim.payload),
        }
    }

    fn is_remembered(&self, tag: u128) -> bool {
        self.good.get(&tag).is_some()
    }

    /// Charges a lone check of a signature that should be `tag`, and passes its verdict on.
    fn check(&self, tag: u128, key_cost: u64, valid: bool) -> bool {
        if !self.is_remembered(tag) {
            self.work.charge(key_cost + work::HASH_TO_CURVE + DECODE + work::PAIRING_CHECK);
            if valid {
                self.good.put(tag, ());
            }
        }
        valid
    }

    /// The signature `whole`, if each part is the one that `tags` has for it.
    fn merge(
        &self,
        parts: &[Part],
        tags: &[u128],
        whole: u128,
        key_cost: u64,
    ) -> Option<Signature> {
        let valid = parts.iter().zip(tags).all(|((_, part), tag)| encode(*tag) == *part);
        if valid && tags.iter().all(|tag| self.is_remembered(*tag)) {
            self.good.put(whole, ());
        } else {
            self.work.charge(parts.len() as u64 * work::DECOMPRESS);
        }
        self.check(whole, key_cost, valid).then(|| encode(whole))
    }
}

impl Scheme for Ideal {
    fn sign(&self, secret: &SecretKeys, key: Key, payload: &Payload) -> Option<Signature> {
        let Material::Ideal { oracle, holds_shares } = &secret.material else { return None };
        if !holds_shares && !matches!(key, Key::Member(_)) {
            return None;
        }
        self.work.charge(work::HASH_TO_CURVE + work::SIGN);
        let tag = oracle.on(payload).of(key);
        // Only the quorum combines its own signatures, and the parties may be a million.
        if secret.member < self.keys.summary().quorum() {
            self.good.put(tag, ());
        }
        Some(encode(tag))
    }

    fn verify(&self, key: Key, payload: &Payload, signature: &Signature) -> bool {
        let tag = self.tag(key, payload);
        self.check(tag, work::load(key), encode(tag) == *signature)
    }

    fn verify_subset(&self, subset: Subset<'_>, payload: &Payload, signature: &Signature) -> bool {
        let tag = self.sum(subset.signer(&self.keys), subset.members(), payload);
        self.check(tag, work::key_sum(subset.additions()), encode(tag) == *signature)
    }

    fn verify_voters(&self, signers: &Signers, payload: &Payload, signature: &Signature) -> bool {
        let tag = self.sum_of_voters(signers, payload);
        self.check(tag, u64::from(signers.count()) * work::ADDITION, encode(tag) == *signature)
    }

    fn add_up(
        &self,
        group: GroupId,
        signers: &Signers,
        payload: &Payload,
        shares: &[Part],
    ) -> Option<Signature> {
        let on = self.oracle.on(payload);
        let tags: Vec<_> = shares.iter().map(|(id, _)| on.of(Key::Share(group, *id))).collect();
        let sum = tags.iter().copied().fold(0, u128::wrapping_add);
        self.work.charge(shares.len() as u64 * work::ADDITION);
        self.merge(shares, &tags, sum, u64::from(signers.count()) * work::ADDITION)
    }

    fn combine(&self, group: &GroupSpec, payload: &Payload, shares: &[Part]) -> Option<Signature> {
        let on = self.oracle.on(payload);
        let tags: Vec<_> = shares.iter().map(|(id, _)| on.of(Key::Share(group.id, *id))).collect();
        self.work.charge(shares.len() as u64 * work::WEIGHTED_POINT);
        self.merge(shares, &tags, on.of(Key::Group(group.id)), 0)
    }

    fn aggregate(
        &self,
        subset: Subset<'_>,
        payload: &Payload,
        parts: &[Part],
    ) -> Option<Signature> {
        let on = self.oracle.on(payload);
        let tags: Vec<_> = parts.iter().map(|(member, _)| on.of(Key::Member(*member))).collect();
        let sum = tags.iter().copied().fold(0, u128::wrapping_add);
        self.sums.put((subset.signer(&self.keys), payload.clone()), sum);
        self.work.charge(parts.len() as u64 * work::ADDITION);
        self.merge(parts, &tags, sum, work::key_sum(subset.additions()))
    }

    fn verify_each(&self, payload: &Payload, signatures: &[(Key, Signature)]) -> Vec<bool> {
        let on = self.oracle.on(payload);
        let mut batch = Vec::new();
        let verdicts = signatures.iter().map(|(key, signature)| {
            let tag = on.of(*key);
            let valid = encode(tag) == *signature;
            if !self.is_remembered(tag) {
                self.work.charge(work::load(*key) + DECODE);
                batch.push((tag, valid));
            }
            valid
        });
        let verdicts = verdicts.collect();
        bisect(batch.len(), |range| {
            self.work.charge(work::batch(range.len(), 1));
            batch[range].iter().all(|(_, valid)| *valid)
        });
        batch.iter().filter(|(_, valid)| *valid).for_each(|(tag, _)| self.good.put(*tag, ()));
        verdicts
    }

    fn remembered(&self, claim: &Claim) -> Option<Signature> {
        Some(self.tag_of(claim)).filter(|tag| self.is_remembered(*tag)).map(encode)
    }

    fn verify_all(&self, by_key: &[Vec<&Claim>]) -> bool {
        let claims = || by_key.iter().flatten();
        let tags: Vec<_> = claims().map(|claim| self.tag_of(claim)).collect();
        let payloads = claims().map(|claim| &claim.payload).collect::<HashSet<_>>().len();
        let pairs = if payloads == 1 { 1 } else { by_key.len() };
        self.work.charge(by_key.iter().map(|claims| work::load(claims[0].key)).sum());
        self.work.charge(payloads as u64 * work::HASH_TO_CURVE + tags.len() as u64 * DECODE);
        self.work.charge(work::batch(tags.len(), pairs));
        let all_hold = claims().zip(&tags).all(|(claim, tag)| encode(*tag) == claim.signature);
        if all_hold {
            tags.into_iter().for_each(|tag| self.good.put(tag, ()));
        }
        all_hold
    }

    fn work(&self) -> u64 {
        self.work.total()
    }
}
