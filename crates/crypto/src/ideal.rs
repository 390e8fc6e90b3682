//! Signatures for simulation: a keyed function of the key's name and the payload.
//!
//! The function's secret never leaves this crate, so code that holds a notary and some members'
//! [`SecretKeys`] can make only the signatures that it could make with BLS. As with BLS, each
//! signature is unique and an aggregate is a sum.

use std::fmt;
use std::hash::Hasher;
use std::sync::Arc;

use siphasher::sip128::{Hasher128, SipHasher13};
use zeroize::ZeroizeOnDrop;

use crate::cache::{Cache, Signer};
use crate::encoded::Digest;
use crate::format::SchemeName;
use crate::roster::Subset;
use crate::scheme::{Part, Scheme};
use crate::secret::Material;
use crate::summary::{Group, Published};
use crate::{
    Claim, CryptoError, Dealer, Dealt, GroupId, GroupSpec, Key, KeyDirectory, KeySpec, KeySummary,
    MemberId, Payload, PublicKeys, SecretKeys, Signature,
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
        let KeySpec { members, quorum, groups } = spec.checked()?;
        let mut origin = self.seed.to_be_bytes().to_vec();
        let shapes = groups.iter().flat_map(|group| {
            [group.id.0, group.members.start, group.members.end, group.threshold]
        });
        origin.extend([members, quorum].into_iter().chain(shapes).flat_map(u32::to_be_bytes));
        let secret = Digest::of(&origin).0;
        let oracle = Oracle(std::array::from_fn(|index| secret[index]));

        let directory = KeyDirectory::ideal(Digest::of(&secret));
        let published = Published {
            scheme: SchemeName::Ideal,
            members,
            quorum,
            quorum_key: None,
            groups: groups.into_iter().map(|spec| Group { spec, key: None }).collect(),
            directory_sha256: directory.digest(),
        };
        let material = Material::Ideal { oracle: oracle.clone(), holds_shares: true };
        let secrets =
            (0..members).map(|member| SecretKeys { member, material: material.clone() }).collect();
        Ok(Dealt { summary: KeySummary { published, oracle: Some(oracle) }, directory, secrets })
    }
}

/// The secret of one ideal deal.
#[derive(Clone, PartialEq, Eq, ZeroizeOnDrop)]
pub(crate) struct Oracle([u8; 16]);

impl Oracle {
    /// The function, fed with the payload and waiting for a key's name.
    fn on(&self, payload: &Payload) -> Tags {
        let mut hasher = SipHasher13::new_with_key(&self.0);
        hasher.write(payload.as_bytes());
        Tags(hasher)
    }
}

impl fmt::Debug for Oracle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Oracle(..)")
    }
}

/// Every key's signature on one payload.
struct Tags(SipHasher13);

impl Tags {
    fn of(&self, key: Key) -> u128 {
        let (kind, GroupId(group), member) = match key {
            Key::Group(group) => (0, group, 0),
            Key::Share(group, member) => (1, group, member),
            Key::Member(member) => (2, GroupId(0), member),
            Key::Quorum => (3, GroupId(0), 0),
        };
        let mut hasher = self.0;
        hasher.write([kind, group, member].map(u32::to_le_bytes).as_flattened());
        hasher.finish128().as_u128()
    }

    fn sum(&self, members: impl Iterator<Item = MemberId>) -> u128 {
        members.fold(0, |sum, member| sum.wrapping_add(self.of(Key::Member(member))))
    }

    fn accepts(&self, key: Key, signature: &Signature) -> bool {
        encode(self.of(key)) == *signature
    }
}

fn encode(tag: u128) -> Signature {
    let mut bytes = [0; 48];
    bytes[..16].copy_from_slice(&tag.to_le_bytes());
    Signature(bytes)
}

pub(crate) struct Ideal {
    keys: Arc<PublicKeys>,
    oracle: Oracle,
    sums: Cache<(Signer, Payload), u128>,
}

impl Ideal {
    pub fn new(keys: Arc<PublicKeys>, oracle: Oracle) -> Self {
        Self { keys, oracle, sums: Cache::new(CACHED_SUMS) }
    }

    fn sum(
        &self,
        signer: Signer,
        members: impl Iterator<Item = MemberId>,
        payload: &Payload,
    ) -> Signature {
        let compute = || self.oracle.on(payload).sum(members);
        encode(self.sums.get_or_put((signer, payload.clone()), compute))
    }
}

impl Scheme for Ideal {
    fn sign(&self, secret: &SecretKeys, key: Key, payload: &Payload) -> Option<Signature> {
        let Material::Ideal { oracle, holds_shares } = &secret.material else { return None };
        (*holds_shares || matches!(key, Key::Member(_))).then(|| encode(oracle.on(payload).of(key)))
    }

    fn verify(&self, key: Key, payload: &Payload, signature: &Signature) -> bool {
        if key == Key::Quorum {
            let quorum = 0..self.keys.summary().quorum();
            return self.sum(Signer::Key(key), quorum, payload) == *signature;
        }
        self.oracle.on(payload).accepts(key, signature)
    }

    fn verify_subset(&self, subset: Subset<'_>, payload: &Payload, signature: &Signature) -> bool {
        self.sum(subset.signer(&self.keys), subset.members(), payload) == *signature
    }

    fn combine(&self, group: &GroupSpec, payload: &Payload, shares: &[Part]) -> Option<Signature> {
        let tags = self.oracle.on(payload);
        let good = |(member, share): &Part| tags.accepts(Key::Share(group.id, *member), share);
        shares.iter().all(good).then(|| encode(tags.of(Key::Group(group.id))))
    }

    fn aggregate(
        &self,
        subset: Subset<'_>,
        payload: &Payload,
        parts: &[Part],
    ) -> Option<Signature> {
        let tags = self.oracle.on(payload);
        let sum = parts.iter().try_fold(0u128, |sum, (member, part)| {
            let tag = tags.of(Key::Member(*member));
            (encode(tag) == *part).then_some(sum.wrapping_add(tag))
        })?;
        self.sums.put((subset.signer(&self.keys), payload.clone()), sum);
        Some(encode(sum))
    }

    fn verify_each(&self, payload: &Payload, signatures: &[(Key, Signature)]) -> Vec<bool> {
        let tags = self.oracle.on(payload);
        signatures.iter().map(|(key, signature)| tags.accepts(*key, signature)).collect()
    }

    /// One by one is already the cheapest way.
    fn prime(&self, _claims: &[Claim]) -> Vec<usize> {
        Vec::new()
    }
}
