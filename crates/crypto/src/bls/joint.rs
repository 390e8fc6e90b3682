//! One signature by all the keys that an operator has made, from before there is a cluster.
//!
//! A proof of possession can be copied along with its key. This cannot: it ties keys to a text.

use super::deal::{KEYS_PER_THREAD, on_all_cores};
use crate::curve::{G1, G2, pairings_match};
use crate::secret::Material;
use crate::{ProvenKey, SecretKeys, Signature};

/// Its own tag, so that it can stand for no vote and no proof.
const TAG: &str = "QUORATE_JOINT_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_";

/// The sum of the signatures on `message` by every member key and voting key in `secrets`.
pub fn sign_jointly(secrets: &[SecretKeys], message: &[u8]) -> Signature {
    let hash = G1::hash(TAG, message);
    let signatures = on_all_cores(secrets, KEYS_PER_THREAD, |secret| match &secret.material {
        Material::Bls(own) => {
            let voting = own.shares.iter().map(|(_, key)| key);
            voting.chain([&own.key]).map(|key| key.sign(&hash)).collect()
        }
        Material::Ideal { .. } => Vec::new(),
    });
    G1::sum(&signatures.concat()).compress()
}

/// Whether all of `keys` signed `message`. That holds only once their proofs of possession do,
/// which [`assemble`](crate::assemble) checks.
pub fn is_signed_jointly(keys: &[ProvenKey], message: &[u8], signature: &Signature) -> bool {
    let check = || {
        let points = on_all_cores(keys, KEYS_PER_THREAD, |proven| G2::decompress(&proven.key));
        let key = G2::sum(&points.into_iter().collect::<Option<Vec<_>>>()?).checked()?;
        let signature = G1::decompress(signature)?.checked()?;
        Some(pairings_match(&signature, &[(G1::hash(TAG, message), key)]))
    };
    check() == Some(true)
}
