//! A summary together with its directory, and the points that they hold.

use std::fmt;
use std::sync::OnceLock;

use crate::bls::proven_points;
use crate::curve::{G2, PreparedKey, StoredKey};
use crate::secret::Material;
use crate::{
    Claim, CryptoError, Key, KeyDirectory, KeySummary, MemberId, ProvenKey, PublicKey, SecretKeys,
    Signers,
};

/// A key of the summary, in the forms that are worked out on first use.
#[derive(Default)]
struct Decoded {
    point: OnceLock<Option<Box<G2>>>,
    prepared: OnceLock<PreparedKey>,
}

/// The public keys that one process knows. Without a directory its size does not grow with n, and
/// it verifies only under [`Key::Group`], [`Key::Quorum`] and own voting keys.
pub struct PublicKeys {
    summary: KeySummary,
    directory: Option<KeyDirectory>,
    quorum_key: Decoded,
    /// In the summary's order.
    groups: Vec<GroupKeys>,
    /// Own voting keys, whose proofs of possession hold.
    voters: Vec<G2>,
}

struct GroupKeys {
    key: Decoded,
    first_share: usize,
}

impl PublicKeys {
    /// Fails if the directory is not the one that the summary names, or a voting key lacks its proof.
    pub fn new(summary: KeySummary, directory: Option<KeyDirectory>) -> Result<Self, CryptoError> {
        Self::proving(summary, directory, proven_points)
    }

    /// The same, where `prove` turns the voting keys into points.
    pub(crate) fn proving(
        summary: KeySummary,
        directory: Option<KeyDirectory>,
        prove: impl FnOnce(&[ProvenKey]) -> Result<Vec<G2>, CryptoError>,
    ) -> Result<Self, CryptoError> {
        if summary.is_ideal() && summary.oracle.is_none() {
            return Err(CryptoError::IdealKeys);
        }
        if directory.as_ref().is_some_and(|directory| !directory.belongs_to(&summary)) {
            return Err(CryptoError::ForeignDirectory);
        }
        let groups = summary.published.groups.iter().scan(0, |shares, group| {
            let first_share = *shares;
            *shares += group.spec.members.len();
            Some(GroupKeys { key: Decoded::default(), first_share })
        });
        let (groups, voters) = (groups.collect(), prove(summary.voters())?);
        let keys = Self { groups, voters, summary, directory, quorum_key: Decoded::default() };
        if !keys.voters.is_empty() && keys.point(Key::Quorum) != Some(G2::sum(&keys.voters)) {
            return Err(CryptoError::Inconsistent(Key::Quorum));
        }
        Ok(keys)
    }

    /// Only those that verify certificates, for a roster that is past.
    pub fn without_directory(&self) -> Self {
        let groups = self.groups.iter().map(|it| GroupKeys { key: Decoded::default(), ..*it });
        let (summary, groups, voters) =
            (self.summary.clone(), groups.collect(), self.voters.clone());
        Self { summary, groups, voters, directory: None, quorum_key: Decoded::default() }
    }

    /// The keys that verify certificates.
    pub fn summary(&self) -> &KeySummary {
        &self.summary
    }

    /// The keys of single members, if this process has them.
    pub fn directory(&self) -> Option<&KeyDirectory> {
        self.directory.as_ref()
    }

    /// The bytes of any valid key that this process knows. `None` for ideal keys.
    pub fn public_key(&self, key: Key) -> Option<PublicKey> {
        self.point(key).map(|point| point.compress())
    }

    /// The bytes of the key that would verify `claim`: with own keys, the sum of its signers'.
    pub fn key_of(&self, claim: &Claim) -> Option<PublicKey> {
        self.admits(claim).then_some(())?;
        match claim.signers.is_absent() {
            true => self.summary.public_key(claim.key).or_else(|| self.public_key(claim.key)),
            false => Some(self.sum_of_voters(&claim.signers)?.compress()),
        }
    }

    /// Checks that `secret` was dealt with these keys, so that a service can refuse another
    /// cluster's key file as it starts. This costs no curve arithmetic.
    pub fn check_secret(&self, secret: &SecretKeys) -> Result<(), CryptoError> {
        let ours = match &secret.material {
            Material::Bls(keys) => keys.deal == self.summary.deal(),
            Material::Ideal { oracle, .. } => self.summary.oracle.as_ref() == Some(oracle),
        };
        if ours { Ok(()) } else { Err(CryptoError::ForeignSecret(secret.member())) }
    }

    /// Whether the key exists and this process can verify under it.
    pub(crate) fn knows(&self, key: Key) -> bool {
        match key {
            Key::Quorum => true,
            Key::Group(id) => self.summary.group(id).is_some(),
            Key::Member(member) => self.directory.is_some() && member < self.summary.members(),
            Key::Share(id, member) => {
                (self.directory.is_some() || self.summary.is_own())
                    && self.summary.group(id).is_some_and(|group| group.members.contains(&member))
            }
        }
    }

    /// Whether `claim` has signers just where it must, and they are enough of its group.
    pub(crate) fn admits(&self, Claim { key, signers, .. }: &Claim) -> bool {
        match key {
            Key::Group(id) if self.summary.is_own() => {
                self.summary.group(*id).is_some_and(|group| {
                    self.are_voters(signers)
                        && signers.count() >= group.threshold
                        && signers.iter().all(|member| group.members.contains(&member))
                })
            }
            _ => signers.is_absent(),
        }
    }

    /// Whether the bitmap has the quorum's length, and names some members with own voting keys.
    pub(crate) fn are_voters(&self, signers: &Signers) -> bool {
        let quorum = self.summary.quorum();
        self.summary.is_own()
            && signers.as_bytes().len() == quorum.div_ceil(8) as usize
            && signers.iter().last().is_some_and(|highest| highest < quorum)
    }

    pub(crate) fn voter(&self, member: MemberId) -> Option<G2> {
        self.voters.get(member as usize).copied()
    }

    /// `None` if the keys cancel, as only those of one holder can.
    pub(crate) fn sum_of_voters(&self, signers: &Signers) -> Option<G2> {
        let keys = signers.iter().map(|member| self.voter(member));
        Some(G2::sum(&keys.collect::<Option<Vec<_>>>()?)).filter(|sum| !sum.is_identity())
    }

    /// A key as a point of the subgroup other than the identity.
    pub(crate) fn point(&self, key: Key) -> Option<G2> {
        if let (Key::Share(_, member), true) = (key, self.summary.is_own()) {
            return self.voter(member).filter(|_| self.knows(key));
        }
        if let Key::Member(_) | Key::Share(..) = key {
            return G2::load(self.stored(key)?)?.checked();
        }
        let decode = || G2::decompress(&self.summary.public_key(key)?)?.checked().map(Box::new);
        self.decoded(key)?.point.get_or_init(decode).as_deref().copied()
    }

    /// A faster but larger form of the few keys that belong to the whole quorum.
    pub(crate) fn prepared(&self, key: Key) -> Option<&PreparedKey> {
        if let Key::Group(id) = key
            && self.summary.group(id)?.members != (0..self.summary.quorum())
        {
            return None;
        }
        let (decoded, point) = (self.decoded(key)?, self.point(key)?);
        Some(decoded.prepared.get_or_init(|| PreparedKey::new(&point)))
    }

    fn decoded(&self, key: Key) -> Option<&Decoded> {
        match key {
            Key::Quorum => Some(&self.quorum_key),
            Key::Group(id) => Some(&self.groups[self.summary.position(id)?].key),
            Key::Member(_) | Key::Share(..) => None,
        }
    }

    /// The sum of some members' keys. The caller checks the subgroup once, on its final sum.
    pub(crate) fn sum(&self, members: impl Iterator<Item = MemberId>) -> Option<G2> {
        let keys = members.map(|member| G2::load(self.stored(Key::Member(member))?));
        Some(G2::sum(&keys.collect::<Option<Vec<_>>>()?))
    }

    fn stored(&self, key: Key) -> Option<&StoredKey> {
        let directory = self.directory.as_ref().filter(|_| self.knows(key))?;
        match key {
            Key::Member(member) => directory.member_key(member),
            Key::Share(id, member) => {
                let first_share = self.groups[self.summary.position(id)?].first_share;
                let rank = member - self.summary.group(id)?.members.start;
                directory.share_key(first_share + rank as usize)
            }
            Key::Group(_) | Key::Quorum => None,
        }
    }
}

impl fmt::Debug for PublicKeys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PublicKeys")
            .field("deal", &self.summary.deal())
            .field("directory", &self.directory)
            .finish_non_exhaustive()
    }
}
