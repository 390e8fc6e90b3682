//! Who runs which members, in a cluster that was assembled from cards.

use std::{collections::HashSet, ops::Range};

use quorate_crypto::MemberId;
use serde::{Deserialize, Serialize};

/// One organisation, as the manifest binds it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Operator {
    /// What the others call it.
    pub name: String,
    /// Its members: ascending ranges that do not touch.
    pub members: Vec<Range<MemberId>>,
    /// The certificate of its TLS authority, in DER. It vouches for those members alone.
    #[serde(with = "hex::serde")]
    pub authority: Vec<u8>,
    /// The hash of all that its card says, so that the cluster id covers the addresses and Δ too.
    #[serde(with = "hex::serde")]
    pub card_sha256: [u8; 32],
}

impl Operator {
    const MAX_NAME_BYTES: usize = 32;

    /// Whether `member` is one of its own.
    pub fn has(&self, member: MemberId) -> bool {
        self.members.iter().any(|range| range.contains(&member))
    }

    /// Its members among the first `count`, such as those that have a role.
    pub fn members_below(&self, count: u32) -> impl Iterator<Item = Range<MemberId>> {
        let cut = self.members.iter().map(move |range| range.start..range.end.min(count));
        cut.filter(|range| !range.is_empty())
    }

    /// How many those are.
    pub fn count_below(&self, count: u32) -> u32 {
        self.members_below(count).map(|range| range.end - range.start).sum()
    }

    /// `member 3`, or `members 0-3,8`.
    pub fn describe(members: &[Range<MemberId>]) -> String {
        let each = |range: &Range<MemberId>| match range.len() {
            0 | 1 => range.start.to_string(),
            _ => format!("{}-{}", range.start, range.end - 1),
        };
        let list = members.iter().map(each).collect::<Vec<_>>().join(",");
        format!("{} {list}", if list.contains(['-', ',']) { "members" } else { "member" })
    }

    /// Checks that the name is safe in a path, a terminal and a certificate, and that the members
    /// are among `n`.
    pub fn check_one(name: &str, members: &[Range<MemberId>], n: u32) -> Result<(), String> {
        let is_plain = |byte: u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-');
        if name.len() > Self::MAX_NAME_BYTES
            || !name.starts_with(|first: char| first.is_ascii_lowercase())
            || !name.bytes().all(is_plain)
        {
            return Err(format!(
                "{name:?} is no name for an operator: use up to {} of a-z, 0-9 and -, starting with a letter",
                Self::MAX_NAME_BYTES
            ));
        }
        let is_sound = !members.iter().any(Range::is_empty)
            && members.is_sorted_by(|before, after| before.end < after.start);
        match members.last().filter(|_| is_sound) {
            None => Err(format!("the members of {name} are not ascending ranges")),
            Some(last) if last.end > n => {
                Err(format!("{name} has member {}, but the last is {}", last.end - 1, n - 1))
            }
            Some(_) => Ok(()),
        }
    }

    /// Checks that `operators` differ, and that each of `n` members has exactly one.
    pub fn check_all(operators: &[Self], n: u32) -> Result<(), String> {
        let (mut names, mut ranges) = (HashSet::new(), Vec::new());
        for Self { name, members, .. } in operators {
            Self::check_one(name, members, n)?;
            if !names.insert(name) {
                return Err(format!("two operators are named {name}"));
            }
            ranges.extend(members.iter().map(|range| (range.start, range.end, name.as_str())));
        }
        ranges.sort_unstable();
        let (mut next, mut holder, mut missing) = (0, "", Vec::new());
        for (start, end, name) in ranges.into_iter().chain([(n, n, "")]) {
            if start < next {
                let shared = Self::describe(std::slice::from_ref(&(start..end.min(next))));
                return Err(format!("{holder} and {name} both claim {shared}"));
            }
            missing.extend((next < start).then_some(next..start));
            (next, holder) = (end, name);
        }
        match missing[..] {
            [] => Ok(()),
            _ => Err(format!("a card is missing: no operator has {}", Self::describe(&missing))),
        }
    }
}
