//! Checking a dealer's public output.

use super::batch::{self, Equation};
use super::ciphersuite::POSSESSION_CIPHERSUITE;
use super::deal::random_scalar;
use super::lagrange::divide_by_each;
use crate::curve::{G1, G2, Scalar};
use crate::work::Work;
use crate::{CryptoError, GroupSpec, Key, KeyDirectory, KeySummary, PublicKeys};

impl KeyDirectory {
    /// Checks every point and proof of possession, and that the summary's keys follow from them.
    /// This takes about half a pairing for each member.
    pub fn audit(&self, summary: &KeySummary) -> Result<(), CryptoError> {
        let keys = PublicKeys::new(summary.clone(), Some(self.clone()))?;
        if summary.is_ideal() { Ok(()) } else { audit(&keys, self) }
    }
}

fn audit(keys: &PublicKeys, directory: &KeyDirectory) -> Result<(), CryptoError> {
    let point = |key| keys.point(key).ok_or(CryptoError::InvalidKey(key));
    let spec = keys.summary().spec();

    let mut proofs = Vec::new();
    for member in 0..spec.members {
        let key = point(Key::Member(member))?;
        let proof =
            directory.possession(member).and_then(|proof| G1::decompress(&proof)?.checked());
        let signature = proof.ok_or(CryptoError::Possession(member))?;
        let hash = G1::hash(POSSESSION_CIPHERSUITE, &key.compress().0);
        proofs.push(Equation { key, hash, signature });
    }
    let verdicts = batch::verdicts(&proofs, &Work::default());
    if let Some((member, _)) = (0..).zip(verdicts).find(|(_, holds)| !holds) {
        return Err(CryptoError::Possession(member));
    }

    // Voting keys were checked when they were read, and nothing else follows from the directory.
    if spec.own {
        return Ok(());
    }
    if keys.sum(0..spec.quorum) != Some(point(Key::Quorum)?) {
        return Err(CryptoError::Inconsistent(Key::Quorum));
    }
    for GroupSpec { id, members, threshold } in spec.groups {
        let names =
            [Key::Group(id)].into_iter().chain(members.map(|member| Key::Share(id, member)));
        let points = names.map(point).collect::<Result<Vec<_>, _>>()?;
        // Too low a degree would let fewer members sign.
        let degree = threshold as usize - 1;
        if !degree_is_below(&points, degree + 1)? || degree_is_below(&points, degree)? {
            return Err(CryptoError::Inconsistent(Key::Group(id)));
        }
    }
    Ok(())
}

/// Whether the values at 0, 1, …, m lie on a polynomial of degree below `bound`, for `bound` ≤ m.
///
/// Multiplied by (x − z)^(m − bound), such a polynomial has degree below m, so its m-th finite
/// difference is zero. For any other values that happens at no more than m choices of z.
fn degree_is_below(values: &[G2], bound: usize) -> Result<bool, CryptoError> {
    let last = values.len() - 1;
    let z = *random_scalar()?;
    let number = |x: usize| Scalar::from(x as u128);
    let mut factorials = vec![number(1)];
    for x in 1..=last {
        factorials.push(factorials[x - 1] * number(x));
    }
    let inverses = divide_by_each(number(1), &factorials);
    let terms = values.iter().enumerate().map(|(x, value)| {
        let weight = power(number(x) - z, last - bound) * inverses[x] * inverses[last - x];
        (*value, if x % 2 == 0 { weight } else { -weight }.to_le_bytes())
    });
    Ok(G2::weighted_sum(&terms.collect::<Vec<_>>()).is_identity())
}

fn power(base: Scalar, exponent: usize) -> Scalar {
    let bits = (0..usize::BITS - exponent.leading_zeros()).rev();
    bits.fold(Scalar::from(1), |result, bit| {
        if (exponent >> bit) & 1 == 1 { result * result * base } else { result * result }
    })
}
