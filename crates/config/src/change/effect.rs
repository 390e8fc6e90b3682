//! What a change does, for whoever has to decide on it.

use std::ops::Range;

use quorate_protocol::{Change, Manifest, MemberId, Operator, Revoked, Role, ids};

use super::voting_key;

/// How the next manifest differs from the present one. Members are given by id.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Effect {
    /// The new members.
    pub joins: Vec<Range<MemberId>>,
    /// Those that are removed.
    pub leaves: Vec<Range<MemberId>>,
    /// Those that stay, with another key or voting key.
    pub rekeyed: Vec<Range<MemberId>>,
    /// Those that only the next quorum has.
    pub enters_quorum: Vec<Range<MemberId>>,
    /// Those that only the present one has.
    pub leaves_quorum: Vec<Range<MemberId>>,
    /// Those that become relayers.
    pub starts_relaying: Vec<Range<MemberId>>,
    /// Those that cease to be.
    pub stops_relaying: Vec<Range<MemberId>>,
    /// Each operator that differs, before and after.
    pub operators: Vec<(Option<Operator>, Option<Operator>)>,
    /// The certificates that are refused from then on.
    pub revoked: Vec<Revoked>,
    /// Those that no longer are.
    pub unrevoked: Vec<Revoked>,
}

impl Effect {
    /// What `change` does to the epoch of `now`.
    pub fn of(now: &Manifest, change: &Change) -> Self {
        let next = change.manifest();
        let only = |one: &Manifest, other: &Manifest, role| {
            ids::without(&one.ids_with(role), &other.ids_with(role))
        };
        let revoked = |one: &Manifest, other: &Manifest| {
            one.revoked().iter().filter(|it| !other.revoked().contains(it)).copied().collect()
        };
        let votes_anew = next.ids_with(Role::Quorum).into_iter().flatten().filter(|id| {
            voting_key(now, *id).is_some_and(|key| Some(key) != voting_key(next, *id))
        });
        let rekeyed = change.new_keys().keys().copied().chain(votes_anew);
        let rekeyed = rekeyed.filter(|id| now.rank_of(*id).and(next.rank_of(*id)).is_some());
        let named = |manifest: &Manifest, name: &str| {
            manifest.operators.iter().find(|operator| operator.name == name).cloned()
        };
        let newcomers = next.operators.iter().filter(|it| named(now, &it.name).is_none());
        let pairs = now
            .operators
            .iter()
            .chain(newcomers)
            .map(|it| (named(now, &it.name), named(next, &it.name)));
        Self {
            joins: only(next, now, Role::Party),
            leaves: only(now, next, Role::Party),
            rekeyed: ids::union(rekeyed.map(|id| id..id + 1)),
            enters_quorum: only(next, now, Role::Quorum),
            leaves_quorum: only(now, next, Role::Quorum),
            starts_relaying: only(next, now, Role::Relayer),
            stops_relaying: only(now, next, Role::Relayer),
            operators: pairs.filter(|(before, after)| before != after).collect(),
            revoked: revoked(next, now),
            unrevoked: revoked(now, next),
        }
    }
}
