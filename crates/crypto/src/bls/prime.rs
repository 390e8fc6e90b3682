//! Which claims are worth verifying ahead of need.

use crate::{Claim, Key, KeySummary};

// Relative costs, in tenths of a signature.
const LONE_CHECK: usize = 60;
const BATCHED_KEY: usize = 20;
const BATCHED_CLAIM: usize = 5;

/// The distinct claims that pay, as one list for each key.
pub(super) fn worthwhile<'a>(
    summary: &KeySummary,
    mut claims: Vec<&'a Claim>,
) -> Vec<Vec<&'a Claim>> {
    claims.sort_unstable_by_key(|claim| (claim.key, claim.payload.as_bytes(), &claim.signature.0));
    claims.dedup();
    let runs = claims.chunk_by(|a, b| a.key == b.key);
    runs.filter(|run| pays(summary, run[0].key, run.len())).map(<[_]>::to_vec).collect()
}

/// A certificate needs a check of its own anyway. A share saves only its part of the one check
/// that follows combining, so batching shares pays only in small groups.
fn pays(summary: &KeySummary, key: Key, claims: usize) -> bool {
    let signers = match key {
        Key::Group(_) | Key::Quorum => return true,
        Key::Share(group, _) => summary.group(group).map_or(u32::MAX, |group| group.threshold),
        Key::Member(member) if member < summary.quorum() => summary.quorum(),
        Key::Member(_) => summary.members(),
    };
    // Whoever combines is usually one of the signers.
    let others = (signers as usize - 1).max(1);
    claims * LONE_CHECK / others > BATCHED_KEY + claims * BATCHED_CLAIM
}
