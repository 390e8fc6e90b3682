//! A cluster on disk. `docs/commands.md` shows the layout.

mod change;
mod duty;
mod epochs;
mod erase;
mod operator;
mod secrets;
mod write;

use std::{
    fs::{self, DirBuilder},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use quorate_crypto::{KeyDirectory, SecretKeys};
use quorate_protocol::{Cluster, Manifest, Role};
use zeroize::Zeroizing;

pub use self::{erase::Erased, operator::Renewal};
use crate::{
    Access, Authority, ConfigError, CoordinatorConfig, Credentials, Deal, Identity, Process,
    ServiceConfig, Settings, Topology, error::in_file, keyring, text,
};

const MANIFEST: &str = "manifest.json";
const DIRECTORY: &str = "directory.bin";
const SETTINGS: &str = "quorate.toml";
const CA: &str = "ca.pem";
const CA_KEY: &str = "secrets/ca.key";
const KEYRING: &str = "keys.bin";
const COORDINATOR: &str = "secrets/coordinator";

/// A cluster's folder, or the part of one that a host or a client was given, at the latest epoch
/// that it kept when it was opened.
#[derive(Clone)]
pub struct Folder {
    path: PathBuf,
    cluster: Arc<Cluster>,
    settings: Arc<Settings>,
    topology: Topology,
    /// The last cluster that was read with its directory, so that an epoch's keys are checked once.
    with_directory: Arc<Mutex<Option<Arc<Cluster>>>>,
}

impl std::fmt::Debug for Folder {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("Folder");
        fields.field("path", &self.path).field("manifest", self.manifest()).finish_non_exhaustive()
    }
}

impl Folder {
    /// Reads the manifest, its history and the settings. Secrets are read when they are asked for.
    pub fn open(path: &Path) -> Result<Self, ConfigError> {
        let (cluster, settings) = (Self::read_cluster(path)?, read_settings(path)?);
        Self::with(path, cluster, Arc::new(settings)).map_err(in_file(&path.join(SETTINGS)))
    }

    fn with(
        path: &Path,
        cluster: Arc<Cluster>,
        settings: Arc<Settings>,
    ) -> Result<Self, ConfigError> {
        let topology = Topology::new(cluster.manifest(), &settings)?;
        Ok(Self { path: path.into(), cluster, settings, topology, with_directory: Arc::default() })
    }

    /// Reads a manifest from its file, or the first from the folder that holds it.
    pub fn read_manifest(path: &Path) -> Result<Manifest, ConfigError> {
        let is_file = path.exists() && !path.is_dir();
        let file = if is_file { path.to_owned() } else { path.join(MANIFEST) };
        if !file.try_exists().map_err(in_file(&file))? {
            return Err(match path.join(secrets::SETS).exists() {
                true => ConfigError::NotAssembled(path.to_owned()),
                false => ConfigError::NoCluster(path.to_owned()),
            });
        }
        Manifest::from_json(&text::read(&file)?).map_err(in_file(&file))
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The epoch, with those before it, and without the directory.
    pub fn cluster(&self) -> &Arc<Cluster> {
        &self.cluster
    }

    /// The epoch's manifest.
    pub fn manifest(&self) -> &Manifest {
        self.cluster.manifest()
    }

    /// The settings.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Where every process is.
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    /// The folder that holds the store of `process`.
    pub fn data_dir(&self, process: Process) -> PathBuf {
        self.path.join("data").join(process.to_string())
    }

    /// What `process` starts from in this epoch.
    pub fn service(&self, process: Process) -> Result<ServiceConfig, ConfigError> {
        self.topology.check(process)?;
        let credentials = self.process_credentials(&self.topology, process)?;
        let secrets = match self.manifest().params.has_own_keys() {
            true => self.bound_keys(process)?,
            false => self.keyring(process)?,
        };
        let cluster = match process.role {
            Role::Party => Arc::clone(&self.cluster),
            Role::Quorum | Role::Relayer => self.cluster_with_directory()?,
        };
        let mut other_credentials = self.credentials_across_epochs(process);
        other_credentials.retain(|other| other.certificate != credentials.certificate);
        let access = self.access(cluster, credentials);
        let config = ServiceConfig::new(access, process, secrets, self.data_dir(process))?;
        // A process that runs from the whole sets has had no folder for its marker.
        let own = self.secrets_dir(process);
        DirBuilder::new().recursive(true).mode(0o700).create(&own).map_err(in_file(&own))?;
        ServiceConfig { other_credentials, ..config }.with_marker_in(&own)
    }

    /// What the coordinator starts from.
    pub fn coordinator(&self) -> Result<CoordinatorConfig, ConfigError> {
        self.topology.check_has_coordinator()?;
        let stem = self.path.join(COORDINATOR).join("tls");
        let credentials = self.stored_or_issued(&stem, &Identity::Coordinator)?;
        CoordinatorConfig::new(self.access(self.cluster_with_directory()?, credentials))
    }

    /// A client's way in: with its identity under `clients/`, or else with one that the folder's
    /// authority issues on the spot.
    pub fn client(&self, identity: &Identity) -> Result<Access, ConfigError> {
        Ok(self.access_with(self.credentials_of(identity)?))
    }

    /// The way in for whoever holds `credentials`.
    pub fn access_with(&self, credentials: Credentials) -> Access {
        self.access(Arc::clone(&self.cluster), credentials)
    }

    /// The credentials alone.
    pub fn credentials_of(&self, identity: &Identity) -> Result<Credentials, ConfigError> {
        self.stored_or_issued(&self.client_stem(identity), identity)
    }

    /// Stale ones are the last resort: it is for the servers to refuse them.
    fn stored_or_issued(
        &self,
        stem: &Path,
        identity: &Identity,
    ) -> Result<Credentials, ConfigError> {
        if stem.with_extension("pem").exists() {
            let stored = self.credentials(stem)?;
            let fresh = (!self.topology.takes(&stored)).then(|| self.issue(identity).ok());
            Ok(fresh.flatten().unwrap_or(stored))
        } else if self.can_issue() {
            self.issue(identity)
        } else {
            let reason = format!("it has no identity for {identity}, nor the key to issue one");
            Err(in_file(&self.path)(reason))
        }
    }

    /// The identities under `clients/`: the operator's first, then members' in order.
    pub fn clients(&self) -> Vec<Identity> {
        let files = fs::read_dir(self.path.join("clients")).into_iter().flatten().flatten();
        let mut members: Vec<_> = files
            .filter_map(|file| {
                let name = file.file_name().into_string().ok()?;
                name.strip_prefix("member-")?.strip_suffix(".pem")?.parse().ok()
            })
            .collect();
        members.sort_unstable();
        let has_operator = self.client_stem(&Identity::Operator).with_extension("pem").exists();
        let operator = has_operator.then_some(Identity::Operator);
        operator.into_iter().chain(members.into_iter().map(Identity::Member)).collect()
    }

    /// The issuer of TLS identities.
    pub fn authority(&self) -> Result<Authority, ConfigError> {
        self.authority_in(&self.topology)
    }

    /// New credentials for `identity`, if the folder's authority may vouch for it.
    pub fn issue(&self, identity: &Identity) -> Result<Credentials, ConfigError> {
        self.issue_in(&self.topology, identity)
    }

    /// The whole cluster, with every member's secrets, for a dealer that hands them out.
    pub fn deal(&self) -> Result<Deal, ConfigError> {
        if self.cluster.epoch() > 0 {
            return Err(in_file(&self.path)("its members have changed since its keys were made"));
        }
        let mut secrets = Vec::new();
        // The quorum's keyrings have the shares, and the parties' have everyone else.
        for process in
            self.topology.processes(Role::Quorum).chain(self.topology.processes(Role::Party))
        {
            let next = secrets.len() as u32;
            secrets.extend(self.keyring(process)?.into_iter().filter(|keys| keys.member() >= next));
        }
        if !secrets.iter().map(SecretKeys::member).eq(0..self.manifest().params.n()) {
            return Err(in_file(&self.path)("its keyrings do not hold every member's keys"));
        }
        let (directory, authority) = (self.directory()?, self.authority()?);
        Ok(Deal { manifest: self.manifest().clone(), directory, secrets, authority })
    }

    fn access(&self, cluster: Arc<Cluster>, credentials: Credentials) -> Access {
        let (settings, topology) = (Arc::clone(&self.settings), self.topology.clone());
        Access { cluster, settings, topology, credentials }
    }

    fn directory(&self) -> Result<KeyDirectory, ConfigError> {
        let file = self.path.join(DIRECTORY);
        KeyDirectory::from_bytes(&fs::read(&file).map_err(in_file(&file))?).map_err(in_file(&file))
    }

    fn keyring(&self, process: Process) -> Result<Vec<SecretKeys>, ConfigError> {
        read_keyring(&self.secrets_dir(process).join(KEYRING))
    }

    fn credentials(&self, stem: &Path) -> Result<Credentials, ConfigError> {
        read_credentials(stem, &self.path.join(CA))
    }

    fn secrets_dir(&self, process: Process) -> PathBuf {
        self.path.join("secrets").join(process.to_string())
    }

    fn client_stem(&self, identity: &Identity) -> PathBuf {
        self.path.join("clients").join(identity.label())
    }
}

fn read_settings(folder: &Path) -> Result<Settings, ConfigError> {
    let file = folder.join(SETTINGS);
    Settings::from_toml(&text::read(&file)?).map_err(in_file(&file))
}

fn read_credentials(stem: &Path, ca: &Path) -> Result<Credentials, ConfigError> {
    let file = stem.with_extension("pem");
    let credentials = Credentials {
        ca: text::read(ca)?,
        certificate: text::read(&file)?,
        key: Zeroizing::new(text::read(&stem.with_extension("key"))?),
    };
    credentials.identity().map_err(in_file(&file))?;
    Ok(credentials)
}

fn read_authority(certificate: &Path, key: &Path) -> Result<Authority, ConfigError> {
    let secret = Zeroizing::new(text::read(key)?);
    Authority::from_pem(&text::read(certificate)?, &secret).map_err(in_file(key))
}

/// What a folder holds, in order of name. One that cannot be read holds nothing.
fn entries(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    paths.sort_unstable();
    paths
}

fn read_keyring(file: &Path) -> Result<Vec<SecretKeys>, ConfigError> {
    let bytes = Zeroizing::new(fs::read(file).map_err(in_file(file))?);
    keyring::decode(&bytes).map_err(in_file(file))
}
