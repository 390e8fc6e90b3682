//! The voting keys that a quorum pod makes, which never leave its volume.
//!
//! On Kubernetes the ids have no holes, so a member's id is its rank.

use std::{
    ops::Range,
    path::{Path, PathBuf},
};

use quorate_config::keyring;
use quorate_crypto::{ProvenKey, SecretKeys};
use quorate_protocol::{Cluster, ManifestError, MemberId};

use super::files::{keep, read};
use crate::Error;

const KEYS: &str = "voting-keys";
/// The id of the one cluster in which they vote.
const CLUSTER: &str = "cluster";

/// For each member, the key that it votes with, and those that a change of this epoch may yet list.
pub(super) struct VotingKeys {
    held: Vec<Held>,
    folder: PathBuf,
}

#[derive(Clone)]
struct Held {
    secret: SecretKeys,
    public: ProvenKey,
    /// The revision of the members for which this process made it. It is offered for no other, since
    /// it may have leaked before that was declared.
    made_for: Option<String>,
    /// An epoch in which it existed already.
    seen_in: Option<u32>,
}

impl Held {
    fn new(secret: SecretKeys) -> Option<Self> {
        Some(Self { public: secret.voting_key()?, secret, made_for: None, seen_in: None })
    }

    fn is_listed(&self, cluster: &Cluster) -> bool {
        cluster.manifest().keys.voters().get(self.secret.member() as usize) == Some(&self.public)
    }
}

impl VotingKeys {
    /// Reads the keys of the pod that has this `slot` of ids. A new volume has none.
    pub fn open(folder: &Path, slot: &Range<MemberId>) -> Result<Self, Error> {
        let file = folder.join(KEYS);
        let refuse = |reason| Error::Refused(format!("{}: {reason}", file.display()));
        let secrets = read(&file)?.map(|kept| keyring::decode(&kept)).transpose();
        let secrets = secrets.map_err(|error| {
            refuse(format!("{error}: see \"A lost voting key\" in docs/kubernetes.md"))
        })?;
        let held: Vec<_> = secrets.into_iter().flatten().filter_map(Held::new).collect();
        if !held.iter().all(|it| slot.contains(&it.secret.member())) {
            return Err(refuse(
                "these are the keys of other members: the volume is another pod's, or \
                 quorum.membersPerPod has changed"
                    .into(),
            ));
        }
        Ok(Self { held, folder: folder.to_owned() })
    }

    /// A key for each of `members`: the one that `present` lists if it is here and may stay, or else
    /// a new one. New keys are durable before anyone hears of them, and the same for one `revision`.
    pub fn offer(
        &mut self,
        members: Range<MemberId>,
        revision: &str,
        present: Option<&Cluster>,
        may_stay: bool,
    ) -> Result<Vec<ProvenKey>, Error> {
        present.map(|cluster| self.erase_retired(cluster)).transpose()?;
        let (mut held, mut offered) = (self.held.clone(), Vec::new());
        for member in members {
            let own = || held.iter().filter(|it| it.secret.member() == member);
            let is_listed = |it: &&Held| present.is_some_and(|now| it.is_listed(now));
            let is_fresh = |it: &&Held| {
                present.is_none() || (!is_listed(it) && it.made_for.as_deref() == Some(revision))
            };
            if let Some(found) =
                own().find(is_listed).filter(|_| may_stay).or_else(|| own().find(is_fresh))
            {
                offered.push(found.public);
                continue;
            }
            let made = Held::new(SecretKeys::generate(member, true).map_err(ManifestError::from)?);
            let (made_for, seen_in) = (Some(revision.to_owned()), present.map(Cluster::epoch));
            let made = made.map(|it| Held { made_for, seen_in, ..it });
            offered.extend(made.as_ref().map(|it| it.public));
            held.extend(made);
        }
        self.save(held)?;
        Ok(offered)
    }

    /// Erases the keys that no epoch can list any more. Whoever got 2t+1 keys of a past epoch could
    /// forge another end for it.
    pub fn erase_retired(&mut self, cluster: &Cluster) -> Result<(), Error> {
        for held in &mut self.held {
            if held.seen_in.is_none() || held.is_listed(cluster) {
                held.seen_in = held.seen_in.max(Some(cluster.epoch()));
            }
        }
        let past = || cluster.epochs().skip(1);
        let is_spare =
            |it: &Held| it.seen_in >= Some(cluster.epoch()) && !past().any(|old| it.is_listed(old));
        let is_needed = |it: &&Held| it.is_listed(cluster) || is_spare(it);
        self.save(self.held.iter().filter(is_needed).cloned().collect())
    }

    /// The secrets with which `members` vote in `cluster`; `None` unless all are here. From then on
    /// the volume serves no other cluster.
    pub fn join(
        &self,
        cluster: &Cluster,
        members: Range<MemberId>,
    ) -> Result<Option<Vec<SecretKeys>>, Error> {
        let (id, file) = (cluster.id().to_string(), self.folder.join(CLUSTER));
        let joined = read(&file)?;
        if let Some(other) = joined.as_ref().filter(|joined| ***joined != id.as_bytes()) {
            return Err(Error::Refused(format!(
                "this pod's keys vote in cluster {}, and will not in cluster {id}: restore the \
                 first one's Secrets, or delete the volume",
                String::from_utf8_lossy(other)
            )));
        }
        let bind = |member| {
            let mut own = self.held.iter().filter(|it| it.secret.member() == member);
            own.find(|it| it.is_listed(cluster))?.secret.bind(cluster.keys(), member).ok()
        };
        let bound: Option<Vec<_>> = members.map(bind).collect();
        if bound.is_some() && joined.is_none() {
            keep(&file, id.as_bytes())?;
        }
        Ok(bound)
    }

    /// Takes what is held now, with keys either added or removed.
    fn save(&mut self, held: Vec<Held>) -> Result<(), Error> {
        if held.len() != self.held.len() {
            let secrets: Vec<_> = held.iter().map(|it| it.secret.clone()).collect();
            keep(&self.folder.join(KEYS), &keyring::encode(&secrets))?;
            self.held = held;
        }
        Ok(())
    }
}
