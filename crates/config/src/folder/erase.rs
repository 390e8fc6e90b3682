//! Erasing retired keys. Whoever gathered 2t+1 of an old quorum's could forge a history from there on.

use std::collections::HashSet;

use quorate_crypto::{Key, PublicKey};
use quorate_protocol::{Change, Cluster, Manifest};

use super::{
    Folder, KEYRING, entries,
    secrets::{keys_in, parts, set_name},
    write::{SECRET, remove, replace},
};
use crate::{ConfigError, keyring};

/// What [`Folder::erase_retired`] has deleted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Erased {
    /// How many members' keys.
    pub keys: usize,
    /// How many cards' secrets, with their authorities.
    pub cards: usize,
}

impl Folder {
    /// Deletes the secrets that earlier epochs listed, and this one does not.
    pub fn erase_retired(&self) -> Result<Erased, ConfigError> {
        // So that nothing that is still needed lies only among what goes.
        self.equip()?;
        let ever = self
            .cluster
            .epochs()
            .flat_map(|epoch| card_sets(epoch.manifest()))
            .collect::<HashSet<_>>();
        let (sets, keys) = (&ever - &card_sets(self.manifest()), self.retired_keys()?);
        let (mut erased_keys, mut erased_sets) = (HashSet::new(), HashSet::new());
        let holders = entries(&self.path.join("secrets")).into_iter().filter(|it| it.is_dir());
        for part in holders.flat_map(|holder| parts(&holder)) {
            let mut held = keys_in(&[&part])?;
            let count = held.len();
            held.retain(|secret| {
                let retired = secret.member_key().map(|it| it.key).filter(|key| keys.contains(key));
                erased_keys.extend(retired);
                retired.is_none()
            });
            if let Some(set) = sets.iter().find(|set| part.ends_with(set)) {
                remove(&part)?;
                erased_sets.insert(set);
            } else if held.len() < count {
                replace(&part.join(KEYRING), &keyring::encode(&held), SECRET)?;
            }
        }
        Ok(Erased { keys: erased_keys.len(), cards: erased_sets.len() })
    }

    /// A member's voting key is stored with its own key, and goes with it.
    fn retired_keys(&self) -> Result<HashSet<PublicKey>, ConfigError> {
        let first = Cluster::new(self.first_manifest().clone(), Some(self.directory()?))?;
        let mut ever = member_keys(&first);
        for handover in self.cluster.handovers() {
            let change = Change::decode(handover.change.clone())?;
            ever.extend(change.new_keys().values().map(|proven| proven.key));
        }
        Ok(&ever - &member_keys(&*self.cluster_with_directory()?))
    }
}

fn card_sets(manifest: &Manifest) -> HashSet<String> {
    manifest.operators.iter().map(|operator| set_name(&operator.card_sha256)).collect()
}

fn member_keys(cluster: &Cluster) -> HashSet<PublicKey> {
    let ranks = 0..cluster.params().n();
    ranks.filter_map(|rank| cluster.keys().public_key(Key::Member(rank))).collect()
}
