//! Who runs which members, in a cluster that was assembled from cards.

use std::{collections::HashSet, ops::Range};

use quorate_crypto::MemberId;
use serde::{Deserialize, Serialize};

use crate::ids;

/// One organisation, as the manifest binds it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Operator {
    /// What the others call it.
    pub name: String,
    /// Its members: ascending ranges that do not touch.
    pub members: Vec<Range<MemberId>>,
    /// The members on its card, some of which may have left it since. Its processes are cut from
    /// these and counted by them, so that none moves when another goes.
    pub listed: Vec<Range<MemberId>>,
    /// How many members share a process.
    pub members_per_process: u32,
    /// The templates of its processes' addresses, in the order of [`Role::ALL`](crate::Role::ALL).
    pub addresses: [String; 3],
    /// The certificate of its TLS authority, in DER. It vouches for those members alone.
    #[serde(with = "hex::serde")]
    pub authority: Vec<u8>,
    /// The hash of all that its card says, so that the cluster id covers Δ too.
    #[serde(with = "hex::serde")]
    pub card_sha256: [u8; 32],
}

impl Operator {
    const MAX_NAME_BYTES: usize = 32;

    /// Whether `member` is one of its own.
    pub fn has(&self, member: MemberId) -> bool {
        self.members.iter().any(|range| range.contains(&member))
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
        match members.last().filter(|_| ids::are_sound(members)) {
            None => Err(format!("the members of {name} are not ascending ranges")),
            Some(last) if last.end > n => {
                Err(format!("{name} has member {}, but the last is {}", last.end - 1, n - 1))
            }
            Some(_) => Ok(()),
        }
    }

    /// Checks that `operators` differ, and that each of `all` the members has exactly one.
    pub fn check_all(operators: &[Self], all: &[Range<MemberId>]) -> Result<(), String> {
        let (mut names, mut ranges) = (HashSet::new(), Vec::new());
        for Self { name, members, listed, members_per_process, .. } in operators {
            Self::check_one(name, members, all.last().map_or(1, |last| last.end))?;
            Self::check_one(name, listed, quorate_committees::MAX_MEMBERS)?;
            if !ids::without(members, listed).is_empty() || *members_per_process == 0 {
                return Err(format!("the card of {name} has no process for some of its members"));
            }
            if !names.insert(name) {
                return Err(format!("two operators are named {name}"));
            }
            ranges.extend(members.iter().map(|range| (range.start, range.end, name.as_str())));
        }
        ranges.sort_unstable();
        for pair in ranges.windows(2) {
            let ((_, taken, holder), (start, end, name)) = (pair[0], pair[1]);
            if start < taken {
                let shared = Self::describe(std::slice::from_ref(&(start..end.min(taken))));
                return Err(format!("{holder} and {name} both claim {shared}"));
            }
        }
        let claimed = ids::union(ranges.into_iter().map(|(start, end, _)| start..end));
        match (&ids::without(all, &claimed)[..], &ids::without(&claimed, all)[..]) {
            ([], []) => Ok(()),
            ([], extra) => Err(format!("the cluster has no {}", Self::describe(extra))),
            (missing, _) => {
                Err(format!("a card is missing: no operator has {}", Self::describe(missing)))
            }
        }
    }
}
