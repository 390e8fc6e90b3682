//! Lies about who has signed, which only own keys allow.

use quorate_crypto::{Combined, GroupSpec, SecretKeys, Signers};
use quorate_protocol::{Context, Grounds, Message, Statement};
use rand::{RngExt, seq::IteratorRandom};
use rand_chacha::ChaCha8Rng;

/// A bitmap with a signer more or less than `signers`, or another in one's place, or one beyond
/// the quorum; or one of another length, or none. It is never `signers` itself.
pub fn forged_signers(signers: &Signers, rng: &mut ChaCha8Rng) -> Signers {
    let mut bytes = signers.as_bytes().to_vec();
    let bystander = (0..8 * bytes.len() as u32).filter(|it| !signers.contains(*it)).choose(rng);
    let flipped = match (rng.random_range(0..6), signers.iter().choose(rng), bystander) {
        (0, _, Some(extra)) => vec![extra],
        (1, Some(missing), _) => vec![missing],
        (2, Some(missing), Some(extra)) => vec![missing, extra],
        (3, Some(_), _) => return Signers::default(),
        (way, ..) => {
            bytes.push(u8::from(way != 4));
            Vec::new()
        }
    };
    flipped.into_iter().for_each(|member| bytes[member as usize / 8] ^= 1 << (member % 8));
    Signers::from_bytes(&bytes)
}

/// The largest sum that `keys` can make on `statement` as any group, under its true bitmap. Its
/// signature is good, so only its signers give it away: they are too few, or of another group.
pub(crate) fn sum_of(
    keys: &[SecretKeys],
    statement: Statement,
    cx: &Context<'_>,
) -> Option<Combined> {
    let (payload, groups) =
        (cx.session.payload(statement), cx.notary.keys().summary().spec().groups);
    let holders = |group: &GroupSpec| -> Vec<_> {
        keys.iter().filter(|key| group.members.contains(&key.member())).collect()
    };
    let shares = |group: &GroupSpec, count| -> Vec<_> {
        let sign =
            |key: &SecretKeys| Some((key.member(), cx.notary.sign_share(key, group.id, &payload)?));
        holders(group).into_iter().take(count).filter_map(sign).collect()
    };
    let held = groups.iter().filter(|group| holders(group).len() >= group.threshold as usize);
    if let Some(group) = held.max_by_key(|group| group.threshold) {
        return cx.notary.merge(group.id, &payload, &shares(group, usize::MAX)).ok();
    }
    let (member, signature) = shares(groups.first()?, 1).pop()?;
    Some(Combined { signature, signers: Signers::of([member], cx.params().quorum()) })
}

/// The first signature of a group in `message`.
pub(crate) fn group_signature(message: &mut Message) -> Option<&mut Combined> {
    match message {
        Message::NewView { complaints, .. } => complaints.as_mut(),
        Message::Graded { signature, .. } => signature.as_mut(),
        Message::Suggest { key, .. } => key.as_mut().map(|key| &mut key.signature),
        Message::ProposeKey {
            grounds: Grounds::Inputs(signature) | Grounds::Key { signature, .. },
            ..
        }
        | Message::Viable { inputs: signature, .. }
        | Message::Fallback { helpers: signature }
        | Message::Certified { votes: signature, .. } => Some(signature),
        Message::ProposeLock(proof) | Message::ProposeCommit(proof) | Message::Lock(proof) => {
            Some(&mut proof.signature)
        }
        Message::Decided(certificate)
        | Message::Deliver(certificate)
        | Message::Disperse { certificate, .. }
        | Message::Relay { certificate, .. }
        | Message::RelayBytes { certificate, .. } => Some(&mut certificate.signature),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::SeedableRng;

    use super::*;

    #[test]
    fn bitmaps_are_forged_in_every_way() {
        let (signers, rng) = (Signers::of(0..5, 7), &mut ChaCha8Rng::seed_from_u64(0));
        let forged = (0..200).map(|_| forged_signers(&signers, rng));
        let shapes: BTreeSet<_> = forged
            .map(|it| (it.as_bytes().len(), it.shared_with(&signers).count(), it.count()))
            .collect();
        let expected = [(0, 0, 0), (1, 4, 4), (1, 4, 5), (1, 5, 6), (2, 5, 5), (2, 5, 6)];
        assert_eq!(shapes, expected.into());
    }
}
