//! The threshold keys that a cluster needs.

use std::ops::Range;

use quorate_committees::{Agreement, Params};
use quorate_crypto::{GroupId, GroupSpec, KeySpec, MemberId};

/// t+1 of the quorum: at least one honest member.
pub(crate) const WITNESSES: GroupId = GroupId(0);
/// k of the quorum, or q−t in ABBA: any two such sets share an honest member.
pub(crate) const VOTERS: GroupId = GroupId(1);

/// A group of the fallback's recursion.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Group {
    /// Its place in the tree, as in a binary heap: the root is 1.
    node: u32,
    pub members: Range<MemberId>,
}

impl Group {
    pub fn root(params: &Params) -> Self {
        Self { node: 1, members: 0..params.n() }
    }

    pub fn id(&self) -> GroupId {
        GroupId(VOTERS.0 + self.node)
    }

    pub fn depth(&self) -> usize {
        self.node.ilog2() as usize
    }

    pub fn size(&self) -> u32 {
        self.members.end - self.members.start
    }

    pub fn majority(&self) -> u32 {
        self.size() / 2 + 1
    }

    pub fn halves(&self) -> [Self; 2] {
        let middle = self.members.start + self.size().div_ceil(2);
        [
            Self { node: 2 * self.node, members: self.members.start..middle },
            Self { node: 2 * self.node + 1, members: middle..self.members.end },
        ]
    }

    fn collect(self, specs: &mut Vec<GroupSpec>) {
        if self.size() > 1 {
            let (id, threshold) = (self.id(), self.majority());
            specs.push(GroupSpec { id, members: self.members.clone(), threshold });
            self.halves().into_iter().for_each(|half| half.collect(specs));
        }
    }
}

pub(crate) fn key_spec(params: &Params) -> KeySpec {
    let quorum = params.quorum();
    let mut groups = vec![
        GroupSpec { id: WITNESSES, members: 0..quorum, threshold: params.t() + 1 },
        GroupSpec { id: VOTERS, members: 0..quorum, threshold: params.vote_threshold() },
    ];
    if params.agreement() == Agreement::SyncBa {
        Group::root(params).collect(&mut groups);
        groups.sort_by_key(|group| group.id);
    }
    KeySpec { members: params.n(), quorum, groups, own: params.has_own_keys() }
}
