//! Which claims are worth verifying together, and how the bad ones in a batch are found.

use std::ops::Range;

use crate::{Claim, Key, KeySummary};

// Relative costs, in tenths of a signature.
const LONE_CHECK: usize = 60;
const BATCHED_KEY: usize = 20;
const BATCHED_CLAIM: usize = 5;

/// The distinct claims that pay, as one list for each key.
pub(crate) fn worthwhile<'a>(
    summary: &KeySummary,
    mut claims: Vec<&'a Claim>,
) -> Vec<Vec<&'a Claim>> {
    claims.sort_unstable_by_key(|claim| {
        (claim.key, &claim.signers, claim.payload.as_bytes(), &claim.signature.0)
    });
    claims.dedup();
    let runs = claims.chunk_by(|a, b| (a.key, &a.signers) == (b.key, &b.signers));
    runs.filter(|run| pays(summary, run[0].key, run.len())).map(<[_]>::to_vec).collect()
}

/// A certificate needs a check of its own anyway. A share saves only its part of the one check
/// that follows combining, so batching shares pays only in small groups.
fn pays(summary: &KeySummary, key: Key, claims: usize) -> bool {
    let signers = match key {
        Key::Group(_) | Key::Quorum => return true,
        // Most often these are inputs, of which unanimity takes all.
        Key::Share(..) if summary.is_own() => summary.quorum(),
        Key::Share(group, _) => summary.group(group).map_or(u32::MAX, |group| group.threshold),
        Key::Member(member) if member < summary.quorum() => summary.quorum(),
        Key::Member(_) => summary.members(),
    };
    // Whoever combines is usually one of the signers.
    let others = (signers as usize - 1).max(1);
    claims * LONE_CHECK / others > BATCHED_KEY + claims * BATCHED_CLAIM
}

/// Whether each of `count` things holds, found by halving whatever fails. It asks `all_hold` once,
/// and at most 2·⌈log₂ count⌉ times more for each that does not.
pub(crate) fn bisect(count: usize, all_hold: impl Fn(Range<usize>) -> bool) -> Vec<bool> {
    let mut verdicts = vec![false; count];
    mark(0..count, false, &all_hold, &mut verdicts);
    verdicts
}

/// Marks those in `range` that hold, and returns whether all do.
fn mark(
    range: Range<usize>,
    known_to_fail: bool,
    all_hold: &impl Fn(Range<usize>) -> bool,
    verdicts: &mut [bool],
) -> bool {
    if !known_to_fail && all_hold(range.clone()) {
        verdicts[range].fill(true);
        return true;
    }
    if range.len() > 1 {
        let middle = range.start + range.len() / 2;
        let left_holds = mark(range.start..middle, false, all_hold, verdicts);
        mark(middle..range.end, left_holds, all_hold, verdicts);
    }
    false
}
