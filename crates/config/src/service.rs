//! What a service or a client starts from, whether it came from a folder or from enrolment.

use std::{ops::Range, path::PathBuf, sync::Arc};

use quorate_crypto::SecretKeys;
use quorate_protocol::{Cluster, ManifestError, MemberId};

use crate::{ConfigError, Credentials, Listen, Process, Settings, Topology};

/// A way into a cluster: all that a client needs.
#[derive(Clone)]
pub struct Access {
    /// The checked manifest. It has the key directory only in a process that needs it.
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
        let topology = Topology::new(cluster.manifest(), &settings)?;
        Ok(Self { cluster: Arc::new(cluster), settings: Arc::new(settings), topology, credentials })
    }
}

/// All that a quorum, relayer or party process needs.
pub struct ServiceConfig {
    /// The cluster, and this process's identity in it.
    pub access: Access,
    /// Which process this is.
    pub process: Process,
    /// The members that it hosts.
    pub members: Range<MemberId>,
    /// Their keys, in order.
    pub secrets: Vec<SecretKeys>,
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
        let listen = access.topology.listen(process)?;
        let members = access.topology.members(process);
        let (issued, placed) = (access.credentials.identity()?, access.topology.identity(process));
        if issued != placed {
            return Err(ConfigError::Invalid(format!(
                "{process} was issued as {issued}, but the settings make it {placed}: \
                 members_per_process cannot change once a cluster is created"
            )));
        }
        if !secrets.iter().map(SecretKeys::member).eq(members.clone()) {
            return Err(ConfigError::Invalid(format!(
                "{process} does not have the keys of {placed}"
            )));
        }
        let keys = Arc::clone(access.cluster.notary().keys());
        for secret in &secrets {
            keys.check_secret(secret).map_err(ManifestError::from)?;
        }
        Ok(Self {
            access,
            process,
            members,
            secrets,
            listen,
            data_dir,
            has_run: false,
            run_marker: None,
        })
    }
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
