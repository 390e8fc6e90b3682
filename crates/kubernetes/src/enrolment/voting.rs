//! The voting keys that a quorum pod makes, which never leave its volume.

use std::{
    ops::Range,
    path::{Path, PathBuf},
};

use quorate_config::keyring;
use quorate_crypto::{ProvenKey, SecretKeys};
use quorate_proto::v1::OfferedKey;
use quorate_protocol::{Cluster, ManifestError, MemberId};

use super::files::{GRANT, keep, read};
use crate::Error;

const KEYS: &str = "voting-keys";
/// The id of the one cluster in which they vote.
const CLUSTER: &str = "cluster";

/// What becomes of a member without its key.
pub(super) const GONE: &str = "No Secret has a copy, and the manifest cannot take another. Restore the \
    volume, or count its members as faulty for good: see \"A lost voting key\" in docs/kubernetes.md";

pub(super) struct VotingKeys {
    secrets: Vec<SecretKeys>,
    folder: PathBuf,
}

impl VotingKeys {
    /// Reads the keys of `members`, or on a new volume makes them. They are durable before anyone
    /// hears of them.
    pub fn open(folder: &Path, members: Range<MemberId>) -> Result<Self, Error> {
        let file = folder.join(KEYS);
        let refuse = |reason| Error::Refused(format!("{}: {reason}", file.display()));
        let secrets = match read(&file)? {
            Some(kept) => {
                keyring::decode(&kept).map_err(|error| refuse(format!("{error}. {GONE}")))?
            }
            None if [CLUSTER, GRANT].iter().any(|name| folder.join(name).exists()) => {
                return Err(refuse(format!("this pod's voting key is gone. {GONE}")));
            }
            None => {
                let made = members.clone().map(|member| SecretKeys::generate(member, true));
                let made = made.collect::<Result<Vec<_>, _>>().map_err(ManifestError::from)?;
                keep(&file, &keyring::encode(&made))?;
                made
            }
        };
        if !secrets.iter().map(SecretKeys::member).eq(members) {
            return Err(refuse(
                "these are the keys of other members: the volume is another pod's, or \
                 quorum.membersPerPod has changed"
                    .into(),
            ));
        }
        Ok(Self { secrets, folder: folder.to_owned() })
    }

    /// Their public halves.
    pub fn offer(&self) -> Vec<OfferedKey> {
        let public = self.secrets.iter().filter_map(SecretKeys::voting_key);
        let offered = |ProvenKey { key, proof }| OfferedKey {
            key: key.0.to_vec().into(),
            proof: proof.0.to_vec().into(),
        };
        public.map(offered).collect()
    }

    /// The secrets for use in `cluster`, which must list them. From then on they serve no other.
    pub fn join(&self, cluster: &Cluster) -> Result<Vec<SecretKeys>, Error> {
        let (id, file) = (cluster.id().to_string(), self.folder.join(CLUSTER));
        let bind = |secret: &SecretKeys| {
            secret.bind(cluster.notary().keys()).map_err(|_| {
                Error::Refused(format!(
                    "the coordinator gave out the manifest of cluster {id}, which lacks the voting \
                     key that this pod made for member {}. Trust none of its decisions",
                    secret.member()
                ))
            })
        };
        let bound = self.secrets.iter().map(bind).collect::<Result<_, _>>()?;
        match read(&file)? {
            None => keep(&file, id.as_bytes())?,
            Some(joined) if *joined == id.as_bytes() => {}
            Some(joined) => {
                return Err(Error::Refused(format!(
                    "this pod's keys vote in cluster {}, and will not in cluster {id}: restore the \
                     first one's Secrets, or delete the volume",
                    String::from_utf8_lossy(&joined)
                )));
            }
        }
        Ok(bound)
    }
}
