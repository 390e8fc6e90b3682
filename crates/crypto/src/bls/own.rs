//! Keys that members make themselves, and the public keys of a cluster that follow from them.
//!
//! Every member has a key for its acknowledgements and batches. A member of the quorum has a second,
//! with which it votes in every group, and which only its quorum role holds.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::batch::{self, Equation};
use super::ciphersuite::POSSESSION_CIPHERSUITE;
use super::deal::{KEYS_PER_THREAD, on_all_cores, random_scalar};
use crate::curve::{G1, G2, Scalar, Secret, StoredKey};
use crate::encoded::Digest;
use crate::format::SchemeName;
use crate::secret::{BlsSecrets, EVERY_GROUP, Material};
use crate::summary::{Group, Published};
use crate::work::Work;
use crate::{
    CryptoError, Dealt, Key, KeyDirectory, KeySpec, KeySummary, MemberId, PublicKey, PublicKeys,
    SecretKeys, Signature,
};

/// How many proofs one product of pairings checks. A bad one costs a search among only so many.
const PROOFS_AT_ONCE: usize = 64;
const CHUNKS_PER_THREAD: usize = 8;

/// A public key, and its holder's signature on it. Without that, a member could choose its key so
/// as to cancel the others', and sign for all of them. Unverified.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProvenKey {
    /// The key.
    pub key: PublicKey,
    /// The proof of possession.
    pub proof: Signature,
}

impl ProvenKey {
    pub(super) fn of(secret: &Secret) -> Self {
        let key = secret.public_key().compress();
        Self { key, proof: prove(secret, &key) }
    }

    /// Whether the proof is of this key. [`assemble`] checks many faster.
    pub fn holds(&self) -> bool {
        proven_points(&[*self]).is_ok()
    }

    fn equation(&self) -> Option<Equation> {
        Some(Equation {
            key: G2::decompress(&self.key)?.checked()?,
            hash: G1::hash(POSSESSION_CIPHERSUITE, &self.key.0),
            signature: G1::decompress(&self.proof)?.checked()?,
        })
    }
}

/// The proof that whoever lists `key` has its `secret`.
pub(super) fn prove(secret: &Secret, key: &PublicKey) -> Signature {
    secret.sign(&G1::hash(POSSESSION_CIPHERSUITE, &key.0)).compress()
}

/// The keys of members 0 and up as points, or the first member whose proof does not hold.
pub(crate) fn proven_points(keys: &[ProvenKey]) -> Result<Vec<G2>, CryptoError> {
    let chunks: Vec<_> = keys.chunks(PROOFS_AT_ONCE).collect();
    let points = on_all_cores(&chunks, CHUNKS_PER_THREAD, |chunk| {
        let mut equations: Vec<_> = chunk.iter().map_while(ProvenKey::equation).collect();
        let verdicts = batch::verdicts(&equations, &Work::default());
        equations.truncate(verdicts.iter().take_while(|holds| **holds).count());
        (0..chunk.len()).map(|index| equations.get(index).map(|it| it.key)).collect::<Vec<_>>()
    });
    let points = (0..).zip(points.into_iter().flatten());
    points.map(|(member, point)| point.ok_or(CryptoError::Possession(member))).collect()
}

impl SecretKeys {
    /// New keys from the operating system's randomness, with one for voting if the member `votes`.
    /// They belong to no cluster until they are [bound](Self::bind) to one.
    pub fn generate(member: MemberId, votes: bool) -> Result<Self, CryptoError> {
        let draw = || Ok::<_, CryptoError>(Secret::new(&*random_scalar()?));
        let shares = if votes { vec![(EVERY_GROUP, draw()?)] } else { Vec::new() };
        Ok(Self::bls(member, BlsSecrets { deal: Digest([0; 32]), key: draw()?, shares }))
    }

    /// A member's key alone, which the same `seed` always gives. It is as secret as the seed is.
    pub fn derive(member: MemberId, seed: &[u8; 32]) -> Self {
        let half = |half: u8| {
            let input = Zeroizing::new(
                [&b"quorate member key"[..], &[half], &member.to_be_bytes(), seed].concat(),
            );
            Digest::of(&input).0
        };
        let mut wide = Zeroizing::new([0; 64]);
        wide[..32].copy_from_slice(&half(0));
        wide[32..].copy_from_slice(&half(1));
        let key = Secret::new(&Scalar::from_wide(&wide));
        Self::bls(member, BlsSecrets { deal: Digest([0; 32]), key, shares: Vec::new() })
    }

    /// The public half of the member's key. `None` for ideal keys.
    pub fn member_key(&self) -> Option<ProvenKey> {
        self.bls_secrets().map(|secrets| ProvenKey::of(&secrets.key))
    }

    /// The public half of its own voting key, if it holds one.
    pub fn voting_key(&self) -> Option<ProvenKey> {
        self.bls_secrets()?.share(EVERY_GROUP).map(ProvenKey::of)
    }

    /// The same secrets for use under `keys`, where their member has this `rank`. It fails if `keys`
    /// list others for it. Where there is a voting key only that is checked, since the quorum role
    /// signs with no other; the member's key is checked only where there is a directory.
    pub fn bind(&self, keys: &PublicKeys, rank: MemberId) -> Result<Self, CryptoError> {
        let (foreign, summary) = (CryptoError::ForeignSecret(self.member), keys.summary());
        if !summary.is_own() || rank >= summary.members() {
            return Err(foreign);
        }
        let Some(secrets) = self.bls_secrets() else {
            let bound = Self { member: rank, ..self.clone() };
            return keys.check_secret(&bound).map(|()| bound);
        };
        let is_listed = match secrets.share(EVERY_GROUP) {
            Some(voting) => keys.voter(rank) == Some(voting.public_key()),
            None if keys.directory().is_none() => true,
            None => keys.point(Key::Member(rank)) == Some(secrets.key.public_key()),
        };
        let bound = BlsSecrets { deal: summary.deal(), ..secrets.clone() };
        is_listed.then(|| Self::bls(rank, bound)).ok_or(foreign)
    }

    fn bls_secrets(&self) -> Option<&BlsSecrets> {
        match &self.material {
            Material::Bls(secrets) => Some(secrets),
            Material::Ideal { .. } => None,
        }
    }
}

/// A cluster's public keys, from each member's key and each quorum member's voting key, in order of
/// id. It checks every proof of possession, and that no key is listed twice.
pub fn assemble(
    spec: &KeySpec,
    members: &[ProvenKey],
    voters: &[ProvenKey],
) -> Result<(KeySummary, KeyDirectory), CryptoError> {
    let points = proven_points(members)?;
    let entries: Vec<_> =
        points.iter().zip(members).map(|(key, it)| (key.store(), it.proof)).collect();
    assemble_entries(spec, &entries, voters)
}

/// The same, for members' keys whose proofs are checked already.
pub(crate) fn assemble_entries(
    spec: &KeySpec,
    members: &[(StoredKey, Signature)],
    voters: &[ProvenKey],
) -> Result<(KeySummary, KeyDirectory), CryptoError> {
    let spec = spec.checked()?;
    if !spec.own || (members.len(), voters.len()) != (spec.members as usize, spec.quorum as usize) {
        let counts = format!("{} members' keys and {} voting keys", members.len(), voters.len());
        return Err(CryptoError::Spec(format!("{counts} do not fit the cluster")));
    }
    let (voting, mut holders) = (proven_points(voters)?, HashMap::new());
    let member_keys = (0..).zip(members.iter().map(|(key, _)| *key));
    for (member, key) in member_keys.chain((0..).zip(voting.iter().map(G2::store))) {
        if let Some(first) = holders.insert(key, member) {
            return Err(CryptoError::RepeatedKey(first, member));
        }
    }
    let quorum_key = Some(G2::sum(&voting).compress());
    let directory = KeyDirectory::bls(members, &[]);
    let published = Published {
        scheme: SchemeName::Bls,
        members: spec.members,
        quorum: spec.quorum,
        quorum_key,
        groups: spec.groups.into_iter().map(|spec| Group { spec, key: None }).collect(),
        directory_sha256: directory.digest(),
        voters: Some(voters.to_vec()),
    };
    Ok((KeySummary { published, oracle: None }, directory))
}

/// Plays every member, for a cluster that one person runs.
pub(super) fn deal(spec: &KeySpec) -> Result<Dealt, CryptoError> {
    let secrets =
        (0..spec.members).map(|member| SecretKeys::generate(member, member < spec.quorum));
    let mut secrets = secrets.collect::<Result<Vec<_>, _>>()?;
    let public = on_all_cores(&secrets, KEYS_PER_THREAD, |secret| {
        (secret.member_key(), secret.voting_key())
    });
    let members: Vec<_> = public.iter().filter_map(|(member, _)| *member).collect();
    let voters: Vec<_> = public.iter().filter_map(|(_, voter)| *voter).collect();
    let (summary, directory) = assemble(spec, &members, &voters)?;
    for secret in &mut secrets {
        if let Material::Bls(secrets) = &mut secret.material {
            secrets.deal = summary.deal();
        }
    }
    Ok(Dealt { summary, directory, secrets })
}
