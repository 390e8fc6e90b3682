//! The members that the namespace's owner asks for, and how they differ from an epoch's.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
};

use quorate_config::{Addresses, Process, Settings};
use quorate_crypto::ProvenKey;
use quorate_protocol::{Draft, Manifest, MemberId, Revoked, Role};
use serde::Deserialize;

use crate::{Install, install::slot, sets::pods_for};

/// The field `members` of `install.json`.
#[derive(Clone, Debug, Deserialize)]
pub struct Declaration {
    /// A hash of n, t and the next two fields.
    pub revision: String,
    /// For some quorum pods, the name of a voting key that must go. It takes the pod's others along.
    /// Naming the key makes an entry good for one replacement only.
    pub replace: BTreeMap<String, String>,
    /// The TLS certificates to refuse, beside those that are refused already.
    pub revoke: BTreeSet<Revoked>,
    /// Where each quorum pod approves changes and names its keys.
    pub voting: Addresses,
}

/// What separates an epoch from the declaration.
pub(super) struct Difference {
    /// Still without keys.
    pub draft: Draft,
    /// The quorum pods that must hand in keys, and for which of their members.
    pub new_voters: BTreeMap<Process, Range<MemberId>>,
}

impl Difference {
    /// Of the keys that pods have named, those that the next manifest takes.
    pub fn voting_keys(&self, offered: &Offered) -> BTreeMap<MemberId, ProvenKey> {
        let taken = self.new_voters.iter().flat_map(|(pod, members)| {
            offered.get(pod).into_iter().flatten().filter(|(member, _)| members.contains(member))
        });
        taken.map(|(member, key)| (*member, *key)).collect()
    }
}

/// What each pod that answered would vote with.
pub(super) type Offered = BTreeMap<Process, BTreeMap<MemberId, ProvenKey>>;

/// What the owner calls the voting key of `member`.
pub(crate) fn key_name(manifest: &Manifest, member: MemberId) -> Option<String> {
    let ProvenKey { key, .. } = manifest.keys.voters().get(member as usize)?;
    Some(format!("key-{}", hex::encode(key.0.last_chunk::<6>()?)))
}

impl Install {
    /// Whether the keys that `manifest` lists for the quorum pod `process` must go.
    pub(crate) fn replaces(
        &self,
        settings: &Settings,
        manifest: &Manifest,
        process: Process,
    ) -> bool {
        let named = self.members.as_ref().and_then(|it| it.replace.get(&process.to_string()));
        named.is_some() && named == key_name(manifest, slot(settings, process).start).as_ref()
    }

    /// The pods of the declared quorum.
    pub(super) fn quorum_pods(&self, settings: &Settings) -> impl Iterator<Item = Process> + use<> {
        let pods = pods_for(settings, Role::Quorum, self.params.quorum());
        (0..pods).map(|index| Process { role: Role::Quorum, index })
    }

    /// `None` if `present` is as declared.
    pub(super) fn difference(&self, settings: &Settings, present: &Manifest) -> Option<Difference> {
        let new_voters = self.quorum_pods(settings).map(|pod| {
            let Range { start, end } = self.hosted(settings, pod);
            let kept =
                if self.replaces(settings, present, pod) { 0 } else { present.params.quorum() };
            (pod, start.max(kept)..end)
        });
        let new_voters: BTreeMap<_, _> = new_voters.filter(|(_, ids)| !ids.is_empty()).collect();
        let before: BTreeSet<_> = present.revoked().iter().copied().collect();
        let revoked = &before | &self.members.as_ref()?.revoke;
        let is_same = present.params == self.params && new_voters.is_empty() && revoked == before;
        let draft = Draft {
            t: self.params.t(),
            members: std::iter::once(0..self.params.n()).collect(),
            revoked: revoked.into_iter().collect(),
            ..Draft::unchanged(present)
        };
        (!is_same).then_some(Difference { draft, new_voters })
    }
}
