//! Grounds for none within one view, in O(q) words. All of it is a departure.
//!
//! The leader cuts the digests into ranges that each hold few of the inputs, and each member signs
//! for the ranges that its input is not in. t+1 such shares for every range show, of any value,
//! that some honest member did not propose it.

use quorate_crypto::{Combined, MemberId, Signature};

use crate::{
    Context, DigestRange, Message, PerRange, Statement, ValueId, flaw::Flaw, pool::InputPool,
    tally::Tally,
};

/// A leader's ranges, and the shares for each.
#[derive(Debug)]
pub(super) struct Cutting(Vec<(DigestRange, Tally)>);

impl Cutting {
    /// Whether the inputs in `pool` differ, and enough of them are bytes for none to be had.
    pub fn may_help(pool: &InputPool, cx: &Context<'_>) -> bool {
        let ([.., bytes], t) = (pool.counts(), cx.params().t());
        bytes > t && pool.shows_a_difference(t)
    }

    /// Of the q−t honest inputs, t+1 lie outside each range, if the pool has them all.
    pub fn start(view: u32, pool: &InputPool, cx: &mut Context<'_>) -> Option<Self> {
        let capacity = cx.params().quorum() - 2 * cx.params().t() - 1;
        let ranges = DigestRange::cut(pool.digests(), capacity)?;
        let cutting = Self(ranges.iter().map(|range| (*range, Tally::default())).collect());
        cx.broadcast(Message::Cut { view, ranges });
        Some(cutting)
    }

    pub fn add(&mut self, from: MemberId, shares: &[(DigestRange, Signature)]) {
        for (range, share) in shares {
            let asked = self.0.iter_mut().find(|(asked, _)| asked == range);
            asked.into_iter().for_each(|(_, tally)| tally.add(from, *share));
        }
    }

    pub fn proofs(&mut self, cx: &mut Context<'_>) -> Option<PerRange<(DigestRange, Combined)>> {
        let each = self.0.iter_mut();
        let each = each
            .map(|(range, tally)| Some((*range, tally.combine(Statement::Outside(*range), cx)?)));
        each.collect::<Option<Vec<_>>>()?.try_into().ok()
    }
}

/// A member's answer to a cut; `None` unless its input is bytes.
pub(super) fn answer(
    view: u32,
    ranges: &[DigestRange],
    input: ValueId,
    cx: &Context<'_>,
) -> Option<Message> {
    let digest = input.digest()?;
    let others = ranges.iter().filter(|range| !range.contains(digest));
    let shares = others.filter_map(|range| Some((*range, cx.sign(Statement::Outside(*range))?)));
    Some(Message::Outside { view, shares: Vec::from_iter(shares).try_into().ok()? })
}

/// Whether `proofs` are grounds for none.
pub(super) fn holds(proofs: &[(DigestRange, Combined)], cx: &Context<'_>) -> bool {
    let covers = DigestRange::cover_all(proofs.iter().map(|(range, _)| *range))
        || cx.session.cluster().has_flaw(Flaw::GapsInRanges);
    covers && proofs.iter().all(|(range, proof)| cx.verify(Statement::Outside(*range), proof))
}
