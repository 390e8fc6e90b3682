//! An enrolled pod, from epoch to epoch.

use std::{ops::Range, path::PathBuf, sync::Arc};

use parking_lot::Mutex;
use quorate_config::{
    Access, ConfigError, Credentials, Duty, Home, Identity, Process, Revocation, ServiceConfig,
    Settings,
};
use quorate_crypto::{ProvenKey, SecretKeys};
use quorate_protocol::{Cluster, Handover, ManifestError, MemberId, Revoked};
use tracing::{error, info};

use super::{
    Pod,
    files::{keep, read},
    voting::VotingKeys,
};
use crate::{Error, Install, archive::Grant, install::slot, members::key_name};

/// A pod that has its keys. It keeps the history beside them, and needs the coordinator no more.
pub struct Enrolled {
    pod: Pod,
    pub(crate) settings: Arc<Settings>,
    pub(crate) credentials: Credentials,
    /// What it was granted.
    secrets: Vec<SecretKeys>,
    /// What it has made, if it is a quorum pod with own keys.
    voting: Option<Mutex<VotingKeys>>,
    latest: Mutex<Arc<Cluster>>,
}

impl Enrolled {
    pub(super) fn open(
        pod: Pod,
        settings: Settings,
        grant: Grant,
        mut voting: Option<VotingKeys>,
    ) -> Result<Self, Error> {
        let mut latest = Arc::new(Cluster::new(grant.manifest, grant.directory)?);
        let issued = grant.credentials.identity()?;
        let own = Identity::Peer { role: pod.process.role, members: slot(&settings, pod.process) };
        if latest.manifest().check_changeable().is_ok() && issued != own {
            return Err(Error::Refused(format!(
                "{} is {own}, but was issued as {issued}",
                pod.process
            )));
        }
        while let Some(bytes) = read(&pod.handover_file(latest.epoch()))? {
            latest = follow(&latest, &bytes).map_err(|reason| {
                let file = pod.handover_file(latest.epoch());
                Error::Refused(format!("{}: {reason}", file.display()))
            })?;
        }
        if let Some(voting) = &mut voting
            && latest.manifest().check_changeable().is_ok()
        {
            // First, since the keys on the volume may be as late as its history.
            voting.erase_retired(&latest)?;
            for Revocation { entry: Revoked(hash), .. } in
                Revocation::find_all(&grant.credentials.certificate)?
            {
                info!("its TLS certificate is {}", hex::encode(hash));
            }
        }
        Ok(Self {
            pod,
            settings: Arc::new(settings),
            credentials: grant.credentials,
            secrets: grant.secrets,
            voting: voting.map(Mutex::new),
            latest: Mutex::new(latest),
        })
    }

    /// The latest epoch that it keeps.
    pub(crate) fn cluster(&self) -> Arc<Cluster> {
        Arc::clone(&self.latest.lock())
    }

    /// Verifies and keeps the hand-overs from the one that ends epoch `first`. This may block.
    pub(super) fn keep_all(&self, first: u32, handovers: &[impl AsRef<[u8]>]) -> Result<(), Error> {
        for (epoch, bytes) in (first..).zip(handovers) {
            let known = self.cluster();
            if known.epoch() == epoch {
                let next = follow(&known, bytes.as_ref()).map_err(Error::Refused)?;
                let mut latest = self.latest.lock();
                if latest.epoch() == epoch {
                    keep(&self.pod.handover_file(epoch), bytes.as_ref())?;
                    *latest = next;
                }
            }
        }
        Ok(())
    }

    /// Asks the coordinator once for the history. The members tell none to a pod that is not theirs.
    pub(crate) async fn catch_up(self: &Arc<Self>, install: &Install) -> Result<(), Error> {
        let (first, this) = (self.epoch(), Arc::clone(self));
        let answer = self.pod.attempt(install, first, Vec::new()).await?;
        let answer = answer.map_err(|status| Error::Refused(status.message().into()))?;
        let keeping = tokio::task::spawn_blocking(move || this.keep_all(first, &answer.handovers));
        keeping.await.map_err(|error| Error::Refused(error.to_string()))?
    }

    /// The keys with which it would vote in the cluster that `install` declares. This may block.
    pub(crate) fn offer(
        &self,
        install: &Install,
        present: &Cluster,
    ) -> Result<Vec<ProvenKey>, Error> {
        let (process, settings) = (self.pod.process, &self.settings);
        let Some(voting) = &self.voting else { return Ok(Vec::new()) };
        let may_stay = !install.replaces(settings, present.manifest(), process);
        voting.lock().offer(
            install.hosted(settings, process),
            install.revision(),
            Some(present),
            may_stay,
        )
    }

    /// What `members` sign with in `cluster`; `None` if their voting keys are not here.
    pub(crate) fn secrets_in(
        &self,
        cluster: &Cluster,
        members: Range<MemberId>,
    ) -> Result<Option<Vec<SecretKeys>>, Error> {
        if let Some(voting) = &self.voting {
            return voting.lock().join(cluster, members);
        }
        if cluster.manifest().check_changeable().is_err() {
            return Ok(Some(self.secrets.clone()));
        }
        let hosted = self.secrets.iter().filter(|secret| members.contains(&secret.member()));
        let bound = hosted.map(|secret| secret.bind(cluster.keys(), secret.member()));
        Ok(Some(bound.collect::<Result<_, _>>().map_err(ManifestError::from)?))
    }

    fn find_duty(&self) -> Result<Duty, Error> {
        let (cluster, Pod { process, keys, data, .. }) = (self.cluster(), self.pod.clone());
        let access =
            Access::at(Arc::clone(&cluster), Arc::clone(&self.settings), self.credentials.clone())?;
        if let Some(voting) = &self.voting {
            voting.lock().erase_retired(&cluster)?;
        }
        let listen = Some(access.topology.listen_by_table(process)?);
        if cluster.manifest().check_changeable().is_ok() && !access.topology.contains(process) {
            let has_voted = self.voting.is_some() && data.exists();
            if has_voted && access.former().is_some_and(|former| former.contains(process)) {
                return Ok(Duty::HandOver(ServiceConfig::handing_over(access, process, data)?));
            }
            return Ok(Duty::Wait { accesses: vec![access], listen });
        }
        let members = access.topology.members(process);
        let Some(secrets) = self.secrets_in(&cluster, members.clone())? else {
            let explanation = explain_missing_keys(&cluster, process, members.start)?;
            error!("{explanation}");
            return Ok(Duty::Wait { accesses: vec![access], listen });
        };
        if self.voting.is_some() {
            let name = key_name(cluster.manifest(), members.start).unwrap_or_default();
            info!(
                "votes with its own keys in cluster {}, epoch {}, as {name}",
                cluster.id(),
                cluster.epoch()
            );
        }
        Ok(Duty::Serve(ServiceConfig::new(access, process, secrets, data)?.with_marker_in(&keys)?))
    }
}

impl Home for Enrolled {
    fn process(&self) -> Process {
        self.pod.process
    }

    fn duty(&self) -> Result<Duty, ConfigError> {
        self.find_duty().map_err(as_config)
    }

    fn keep(&self, handover: &Handover) -> Result<(), ConfigError> {
        let ended = handover.last.block.header().height;
        let known = self.cluster();
        let epoch = known.of_height(ended).epoch();
        self.keep_all(epoch, &[handover.encode()]).map_err(as_config)
    }

    fn epoch(&self) -> u32 {
        self.latest.lock().epoch()
    }
}

impl Pod {
    fn handover_file(&self, ended_epoch: u32) -> PathBuf {
        self.keys.join(format!("handover-{ended_epoch}"))
    }
}

fn follow(cluster: &Arc<Cluster>, bytes: &[u8]) -> Result<Arc<Cluster>, String> {
    let handover = Handover::decode(bytes).map_err(|_| "a hand-over is damaged")?;
    cluster.follow(handover).map_err(|error| error.to_string())
}

/// An error if nothing can mend it.
fn explain_missing_keys(
    cluster: &Cluster,
    process: Process,
    first: MemberId,
) -> Result<String, Error> {
    let trouble = format!(
        "{process} cannot vote in cluster {}: its voting key is gone, or the coordinator listed \
         another than the one that it made",
        cluster.id()
    );
    let advice = "see \"A lost voting key\" in docs/kubernetes.md";
    match cluster.manifest().check_changeable() {
        Ok(()) => Ok(format!(
            "{trouble}. To give it a new one, upgrade with --set keys.replace.{process}={} ({advice})",
            key_name(cluster.manifest(), first).unwrap_or_default()
        )),
        Err(fixed) => Err(Error::Refused(format!("{trouble}; and {fixed} ({advice})"))),
    }
}

fn as_config(error: Error) -> ConfigError {
    match error {
        Error::Config(error) => error,
        other => ConfigError::Invalid(other.to_string()),
    }
}
