//! Sets of members' ids, as ascending ranges that do not touch.

use std::ops::Range;

use quorate_crypto::MemberId;

/// Whether `ranges` are such a set, and not the empty one.
pub fn are_sound(ranges: &[Range<MemberId>]) -> bool {
    !ranges.is_empty()
        && !ranges.iter().any(Range::is_empty)
        && ranges.is_sorted_by(|before, after| before.end < after.start)
}

/// How many ids they hold.
pub fn count(ranges: &[Range<MemberId>]) -> u32 {
    ranges.iter().map(|range| range.len() as u32).sum()
}

/// The ids in any of `ranges`, which may come in any order and overlap.
pub fn union(ranges: impl IntoIterator<Item = Range<MemberId>>) -> Vec<Range<MemberId>> {
    let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, last| {
        let touches = next.start <= last.end;
        last.end = last.end.max(if touches { next.end } else { 0 });
        touches
    });
    ranges
}

/// The ids of `ranges` that are not in `others`.
pub fn without(ranges: &[Range<MemberId>], others: &[Range<MemberId>]) -> Vec<Range<MemberId>> {
    let mut left = Vec::new();
    for Range { mut start, end } in ranges.iter().cloned() {
        let later = &others[others.partition_point(|other| other.end <= start)..];
        for other in later.iter().take_while(|other| other.start < end) {
            left.extend((start < other.start).then_some(start..other.start));
            start = other.end;
        }
        left.extend((start < end).then_some(start..end));
    }
    left
}

/// The lowest `count` of them.
pub(crate) fn first(
    ranges: &[Range<MemberId>],
    count: u32,
) -> impl Iterator<Item = Range<MemberId>> {
    ranges.iter().scan(count, |left, range| {
        let taken = (range.len() as u32).min(*left);
        *left -= taken;
        (taken > 0).then_some(range.start..range.start + taken)
    })
}

pub(crate) fn rank_of(ranges: &[Range<MemberId>], id: MemberId) -> Option<MemberId> {
    let (before, rest) = ranges.split_at(ranges.partition_point(|range| range.end <= id));
    Some(count(before) + id.checked_sub(rest.first()?.start)?)
}

pub(crate) fn id_of(ranges: &[Range<MemberId>], mut rank: MemberId) -> Option<MemberId> {
    ranges.iter().find_map(|range| {
        let id = range.clone().nth(rank as usize);
        rank = rank.saturating_sub(range.len() as u32);
        id
    })
}
