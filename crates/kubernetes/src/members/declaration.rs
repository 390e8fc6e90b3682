//! The members that the namespace's owner asks for, and how they differ from an epoch's.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    ops::Range,
};

use quorate_config::{Addresses, Process, Settings};
use quorate_crypto::ProvenKey;
use quorate_protocol::{Cluster, Draft, Manifest, MemberId, Revoked, Role};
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
    /// Of the keys that pods have named, those that the next manifest takes. A faulty pod must not
    /// keep a key by naming it as its new one.
    pub fn voting_keys(
        &self,
        present: &Cluster,
        offered: &Offered,
    ) -> Result<BTreeMap<MemberId, ProvenKey>, String> {
        let used: HashSet<_> =
            present.epochs().flat_map(|it| it.manifest().keys.voters()).map(|it| it.key).collect();
        let mut taken = BTreeMap::new();
        for (pod, members) in &self.new_voters {
            for (member, key) in
                offered.get(pod).into_iter().flat_map(|keys| keys.range(members.clone()))
            {
                if used.contains(&key.key) {
                    return Err(format!(
                        "{pod} offers a voting key that has been used: delete its claim and pod"
                    ));
                }
                taken.insert(*member, *key);
            }
        }
        Ok(taken)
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

#[cfg(test)]
mod tests {
    use quorate_config::Deal;
    use quorate_crypto::SecretKeys;
    use quorate_protocol::{KeyKind, Model, Params, PlanKind};

    use super::*;

    #[test]
    fn a_pod_cannot_offer_a_listed_key_as_its_new_one() {
        let params = Params::new(4, 1, Model::PartialSync, PlanKind::Tuned, false).unwrap();
        let manifest = Deal::new(params.with_keys(KeyKind::Own).unwrap(), false).unwrap().manifest;
        let (pod, old) = (Process { role: Role::Quorum, index: 3 }, manifest.keys.voters()[3]);
        let difference =
            Difference { draft: Draft::unchanged(&manifest), new_voters: [(pod, 3..4)].into() };
        let present = Cluster::new(manifest, None).unwrap();
        let take = |key| difference.voting_keys(&present, &[(pod, [(3, key)].into())].into());
        assert!(take(old).unwrap_err().contains("quorum-3 offers a voting key that has been used"));
        let new = SecretKeys::generate(3, true).unwrap().voting_key().unwrap();
        assert_eq!(take(new).unwrap(), [(3, new)].into());
    }
}
