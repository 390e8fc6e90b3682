//! Signing and verifying, with the rules that hold in both schemes.

use std::fmt;
use std::sync::Arc;

use crate::bls::Bls;
use crate::ideal::Ideal;
use crate::roster::Subset;
use crate::scheme::{self, Part, Scheme};
use crate::{
    Claim, CombineError, Combined, GroupId, Key, MemberId, Payload, PublicKeys, Roster, SecretKeys,
    Signature, Signers, batching,
};

/// Signs and verifies for one cluster, remembering recent work in bounded caches.
///
/// Members that share a notary share its verifications. A new one is cheap, and no lock is held
/// during curve arithmetic.
pub struct Notary {
    keys: Arc<PublicKeys>,
    scheme: Box<dyn Scheme>,
}

impl Notary {
    /// A notary that has verified nothing yet.
    pub fn new(keys: Arc<PublicKeys>) -> Self {
        let scheme: Box<dyn Scheme> = match &keys.summary().oracle {
            Some(oracle) => Box::new(Ideal::new(keys.clone(), oracle.clone())),
            None => Box::new(Bls::new(keys.clone())),
        };
        Self { keys, scheme }
    }

    /// The keys that it verifies under.
    pub fn keys(&self) -> &Arc<PublicKeys> {
        &self.keys
    }

    /// Signs with the member's own key. Another cluster's secret gives a signature that is invalid here.
    pub fn sign(&self, secret: &SecretKeys, payload: &Payload) -> Signature {
        self.scheme.sign(secret, Key::Member(secret.member), payload).unwrap_or(Signature([0; 48]))
    }

    /// Signs with the member's share of a group's key, if it holds one.
    pub fn sign_share(
        &self,
        secret: &SecretKeys,
        group: GroupId,
        payload: &Payload,
    ) -> Option<Signature> {
        self.keys.summary().group(group).filter(|group| group.members.contains(&secret.member))?;
        self.scheme.sign(secret, Key::Share(group, secret.member), payload)
    }

    /// Whether `signature` is the one signature of `key` on `payload`. False for unknown keys, and
    /// for a group that signs with own keys: use [`Self::holds`] for that.
    #[must_use]
    pub fn verify(&self, key: Key, payload: &Payload, signature: &Signature) -> bool {
        self.holds(&Claim::new(key, payload.clone(), signature))
    }

    /// Whether `claim` is true. With own keys a group's signers must be enough, and all in it.
    #[must_use]
    pub fn holds(&self, claim: &Claim) -> bool {
        let Claim { key, payload, signature, signers } = claim;
        self.keys.knows(*key)
            && self.keys.admits(claim)
            && match signers.is_absent() {
                true => self.scheme.verify(*key, payload, signature),
                false => self.scheme.verify_voters(signers, payload, signature),
            }
    }

    /// Whether each of the signers, however few, has signed `payload` with its own voting key.
    #[must_use]
    pub fn have_signed(
        &self,
        payload: &Payload,
        Combined { signature, signers }: &Combined,
    ) -> bool {
        self.keys.are_voters(signers) && self.scheme.verify_voters(signers, payload, signature)
    }

    /// How many shares make the group's signature.
    pub fn threshold(&self, group: GroupId) -> Option<u32> {
        self.keys.summary().group(group).map(|group| group.threshold)
    }

    /// Combines the first `threshold` shares, and verifies only the result. If that fails, it
    /// checks all the shares and names the senders of bad ones, at O(log shares) pairings each.
    ///
    /// Success vouches for the result, not for the shares: use [`Self::check_shares`] for that.
    pub fn merge(
        &self,
        group: GroupId,
        payload: &Payload,
        shares: &[(MemberId, Signature)],
    ) -> Result<Combined, CombineError> {
        let spec = self.keys.summary().group(group).ok_or(CombineError::TooFew)?;
        signers(shares, |member| self.keys.knows(Key::Share(group, member)))?;
        let enough = shares.get(..spec.threshold as usize).ok_or(CombineError::TooFew)?;
        let merged = if self.keys.summary().is_own() {
            let signers =
                Signers::of(enough.iter().map(|(it, _)| *it), self.keys.summary().quorum());
            let sum = self.scheme.add_up(group, &signers, payload, enough);
            sum.map(|signature| Combined { signature, signers })
        } else {
            self.scheme.combine(spec, payload, enough).map(Combined::from)
        };
        merged.ok_or_else(|| self.check_shares(group, payload, shares).err()).map_err(blame)
    }

    /// [`Self::merge`] for dealt keys, whose signatures need no signers.
    pub fn combine(
        &self,
        group: GroupId,
        payload: &Payload,
        shares: &[(MemberId, Signature)],
    ) -> Result<Signature, CombineError> {
        self.merge(group, payload, shares).map(|merged| merged.signature)
    }

    /// With own keys, adds up a share from every member of the quorum. The sum verifies under
    /// [`Key::Quorum`]. Bad shares are named as by [`Self::merge`].
    pub fn merge_all(
        &self,
        group: GroupId,
        payload: &Payload,
        shares: &[(MemberId, Signature)],
    ) -> Result<Signature, CombineError> {
        let summary = self.keys.summary();
        let present = signers(shares, |member| self.keys.knows(Key::Share(group, member)))?;
        if !summary.is_own() || present.len() != summary.quorum() as usize {
            return Err(CombineError::TooFew);
        }
        let sum = self.scheme.add_up(group, &Signers::default(), payload, shares);
        sum.ok_or_else(|| self.check_shares(group, payload, shares).err()).map_err(blame)
    }

    /// Adds up the member-key signatures of some of the roster, and verifies only the sum. If that
    /// fails, it names the senders of bad ones.
    ///
    /// Success vouches for the sum, not for the parts: use [`Self::check_parts`] for that.
    pub fn aggregate(
        &self,
        roster: &Roster,
        payload: &Payload,
        parts: &[(MemberId, Signature)],
    ) -> Result<Signature, CombineError> {
        let present = signers(parts, |member| {
            roster.contains(member) && self.keys.knows(Key::Member(member))
        })?;
        let mut missing = roster.members().to_vec();
        missing.retain(|member| present.binary_search(member).is_err());
        let subset = Subset::new(roster, &missing).ok_or(CombineError::TooFew)?;
        self.scheme
            .aggregate(subset, payload, parts)
            .ok_or_else(|| self.check_parts(payload, parts).err())
            .map_err(blame)
    }

    /// Whether `signature` is the aggregate of everyone on the roster but `missing`, which must be
    /// strictly ascending, inside the roster, and leave someone.
    #[must_use]
    pub fn verify_aggregate(
        &self,
        roster: &Roster,
        missing: &[MemberId],
        payload: &Payload,
        signature: &Signature,
    ) -> bool {
        Subset::new(roster, missing).is_some_and(|subset| {
            subset.last().is_some_and(|highest| self.keys.knows(Key::Member(highest)))
                && self.scheme.verify_subset(subset, payload, signature)
        })
    }

    /// Checks that every share is good. They are checked together under fresh random weights, so
    /// bad shares cannot cancel out.
    pub fn check_shares(
        &self,
        group: GroupId,
        payload: &Payload,
        shares: &[(MemberId, Signature)],
    ) -> Result<(), CombineError> {
        self.check(|member| Key::Share(group, member), payload, shares)
    }

    /// Like [`Self::check_shares`], for signatures under the members' own keys.
    pub fn check_parts(
        &self,
        payload: &Payload,
        parts: &[(MemberId, Signature)],
    ) -> Result<(), CombineError> {
        self.check(Key::Member, payload, parts)
    }

    /// [`Self::verify_batch`], and then the ascending indexes of the bad claims, found one by one.
    #[deprecated(
        note = "use `verify_batch`; this stays for programs that reach it through the client"
    )]
    pub fn prime(&self, claims: &[Claim]) -> Vec<usize> {
        let is_bad = |claim: &Claim| self.keys.knows(claim.key) && !self.holds(claim);
        let suspects = if self.verify_batch(claims) { &[] } else { claims };
        (0..).zip(suspects).filter(|(_, claim)| is_bad(claim)).map(|(index, _)| index).collect()
    }

    /// Checks in one batch those claims for which that pays, and remembers them if all hold. It
    /// changes no later answer, only its cost: verifying them is then free, and so is the final
    /// check of whatever they are combined into.
    ///
    /// False means that some claim is bad. It does not search for which, and remembers nothing.
    /// True says nothing of the claims that it skipped.
    pub fn verify_batch(&self, claims: &[Claim]) -> bool {
        let mut open = Vec::new();
        for claim in claims.iter().filter(|claim| self.keys.knows(claim.key)) {
            if !self.keys.admits(claim) {
                return false;
            }
            match self.scheme.remembered(claim) {
                Some(good) if good != claim.signature => return false,
                Some(_) => {}
                None => open.push(claim),
            }
        }
        // More than this would be forgotten before it was asked for.
        let (_, signatures) = scheme::memory(&self.keys);
        open.truncate(signatures / 2);
        self.scheme.verify_all(&batching::worthwhile(self.keys.summary(), open))
    }

    /// An estimate of the CPU that this notary has spent, in microseconds of a 2 GHz core. The same
    /// calls always give the same total, and with ideal keys it is about what BLS would cost.
    pub fn work(&self) -> u64 {
        self.scheme.work()
    }

    fn check(
        &self,
        key_of: impl Fn(MemberId) -> Key,
        payload: &Payload,
        parts: &[Part],
    ) -> Result<(), CombineError> {
        signers(parts, |member| self.keys.knows(key_of(member)))?;
        let keyed: Vec<_> = parts.iter().map(|&(member, part)| (key_of(member), part)).collect();
        let verdicts = parts.iter().zip(self.scheme.verify_each(payload, &keyed));
        let mut bad: Vec<_> = verdicts.filter(|(_, good)| !good).map(|(part, _)| part.0).collect();
        bad.sort_unstable();
        if bad.is_empty() { Ok(()) } else { Err(CombineError::Invalid(bad)) }
    }
}

/// Good parts give a bad whole only under keys that fail their audit. No sender is to blame then.
fn blame(fault: Option<CombineError>) -> CombineError {
    fault.unwrap_or(CombineError::TooFew)
}

/// The senders in ascending order, if each may sign and signs once.
fn signers(
    parts: &[Part],
    may_sign: impl Fn(MemberId) -> bool,
) -> Result<Vec<MemberId>, CombineError> {
    let mut members: Vec<_> = parts.iter().map(|(member, _)| *member).collect();
    members.sort_unstable();
    if let Some(&stranger) = members.iter().find(|&&member| !may_sign(member)) {
        return Err(CombineError::Stranger(stranger));
    }
    match members.windows(2).find(|pair| pair[0] == pair[1]) {
        Some(pair) => Err(CombineError::Repeated(pair[0])),
        None => Ok(members),
    }
}

impl fmt::Debug for Notary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Notary").field("keys", &self.keys).finish_non_exhaustive()
    }
}
