//! What a service or a client starts from, whether it came from a folder or from enrolment.

use std::{
    ops::Range,
    path::{Path, PathBuf},
    sync::Arc,
};

use quorate_crypto::SecretKeys;
use quorate_protocol::{Cluster, ManifestError, MemberId};

use crate::{
    ConfigError, Credentials, Listen, Process, Settings, Topology, change::voting_key,
    error::in_file,
};

/// A way into a cluster: all that a client needs.
#[derive(Clone)]
pub struct Access {
    /// The latest epoch that the holder knows. It has the key directory only in a process that needs it.
    pub cluster: Arc<Cluster>,
    /// Δ, the limits and the rest.
    pub settings: Arc<Settings>,
    /// Where every process is.
    pub topology: Topology,
    /// The holder's TLS identity.
    pub credentials: Credentials,
}

impl Access {
    /// Checks that the settings fit the cluster.
    pub fn new(
        cluster: Cluster,
        settings: Settings,
        credentials: Credentials,
    ) -> Result<Self, ConfigError> {
        Self::at(Arc::new(cluster), Arc::new(settings), credentials)
    }

    /// The same for a cluster in any epoch.
    pub fn at(
        cluster: Arc<Cluster>,
        settings: Arc<Settings>,
        credentials: Credentials,
    ) -> Result<Self, ConfigError> {
        let topology = Topology::new(cluster.manifest(), &settings)?;
        Ok(Self { cluster, settings, topology, credentials })
    }

    /// The same holder's way into another epoch.
    pub fn in_epoch(&self, cluster: Arc<Cluster>) -> Result<Self, ConfigError> {
        Self::at(cluster, Arc::clone(&self.settings), self.credentials.clone())
    }

    /// Where the previous epoch's processes were.
    pub fn former(&self) -> Option<Topology> {
        Topology::before(&self.cluster, &self.settings)
    }
}

/// All that a quorum, relayer or party process needs.
#[derive(Clone)]
pub struct ServiceConfig {
    /// The cluster, and this process's identity in it.
    pub access: Access,
    /// Which process this is.
    pub process: Process,
    /// The ids of the members that it hosts.
    pub members: Range<MemberId>,
    /// Their keys, in order, bound to their ranks.
    pub secrets: Vec<SecretKeys>,
    /// Its operator's earlier and later credentials, for processes that are in another epoch.
    pub other_credentials: Vec<Credentials>,
    /// What it binds.
    pub listen: Listen,
    /// The folder for its store, which may not exist yet.
    pub data_dir: PathBuf,
    /// Whether it has had a store before, so that a missing one means lost votes.
    pub has_run: bool,
    /// A file to create once the store exists, away from the store. It is what sets `has_run`.
    pub run_marker: Option<PathBuf>,
}

impl ServiceConfig {
    /// Checks that the identity and the keys are those of `process` in this cluster.
    pub fn new(
        access: Access,
        process: Process,
        secrets: Vec<SecretKeys>,
        data_dir: PathBuf,
    ) -> Result<Self, ConfigError> {
        let topology = access.topology.clone();
        let config = Self::placed(access, &topology, process, data_dir)?;
        if !secrets.iter().map(SecretKeys::member).eq(topology.hosting().members(process)) {
            let placed = topology.identity(process);
            return Err(ConfigError::Invalid(format!(
                "{process} does not have the keys of {placed}"
            )));
        }
        for secret in &secrets {
            config.access.cluster.keys().check_secret(secret).map_err(ManifestError::from)?;
        }
        Ok(Self { secrets, ..config })
    }

    /// A quorum process of the epoch before that of `access`, with the credentials that it had there.
    pub fn handing_over(
        access: Access,
        process: Process,
        data_dir: PathBuf,
    ) -> Result<Self, ConfigError> {
        let none = || ConfigError::Invalid(format!("{process} has no epoch to hand over"));
        let former = access.former().ok_or_else(none)?;
        Ok(Self { has_run: true, ..Self::placed(access, &former, process, data_dir)? })
    }

    /// Has the process note in `folder` that it has had a store. Once all its members have new
    /// voting keys, nothing that it signed can be held against them, and it starts a new note.
    pub fn with_marker_in(self, folder: &Path) -> Result<Self, ConfigError> {
        let since = self.members.clone().map(|member| votes_since(&self.access.cluster, member));
        let marker = folder.join(match since.min() {
            None | Some(0) => "has-run".into(),
            Some(epoch) => format!("has-run-{epoch}"),
        });
        let has_run = marker.try_exists().map_err(in_file(&marker))?;
        Ok(Self { has_run, run_marker: Some(marker), ..self })
    }

    fn placed(
        access: Access,
        topology: &Topology,
        process: Process,
        data_dir: PathBuf,
    ) -> Result<Self, ConfigError> {
        let listen = topology.listen(process)?;
        check_placed(topology, process, &access.credentials)?;
        Ok(Self {
            access,
            process,
            members: topology.members(process),
            secrets: Vec::new(),
            other_credentials: Vec::new(),
            listen,
            data_dir,
            has_run: false,
            run_marker: None,
        })
    }
}

fn check_placed(
    topology: &Topology,
    process: Process,
    credentials: &Credentials,
) -> Result<(), ConfigError> {
    let (issued, placed) = (credentials.identity()?, topology.identity(process));
    (issued == placed).then_some(()).ok_or_else(|| {
        ConfigError::Invalid(format!(
            "{process} was issued as {issued}, but the settings make it {placed}: \
             members_per_process cannot change once a cluster is created"
        ))
    })
}

/// The epoch since which `member` has had its present voting key, or has had none.
fn votes_since(mut cluster: &Cluster, member: MemberId) -> u32 {
    let key = voting_key(cluster.manifest(), member);
    while let Some(previous) = cluster.previous()
        && voting_key(previous.manifest(), member) == key
    {
        cluster = previous;
    }
    cluster.epoch()
}

/// All that the coordinator needs. It takes no member's secret.
pub struct CoordinatorConfig {
    /// The cluster with its key directory, and the coordinator's identity.
    pub access: Access,
    /// What it binds.
    pub listen: Listen,
}

impl CoordinatorConfig {
    /// Binds what the settings say.
    pub fn new(access: Access) -> Result<Self, ConfigError> {
        Ok(Self { listen: access.topology.coordinator_listen()?, access })
    }
}
