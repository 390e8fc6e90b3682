//! A cluster on disk. `docs/commands.md` shows the layout.

mod operator;
mod write;

use std::{
    fs,
    path::{Path, PathBuf},
};

use quorate_crypto::{KeyDirectory, SecretKeys};
use quorate_protocol::{Cluster, Manifest, Role};
use zeroize::Zeroizing;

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

/// A cluster's folder, or the part of one that a host or a client was given.
#[derive(Clone, Debug)]
pub struct Folder {
    path: PathBuf,
    manifest: Manifest,
    settings: Settings,
    topology: Topology,
}

impl Folder {
    /// Reads the manifest and the settings. Secrets are read only when they are asked for.
    pub fn open(path: &Path) -> Result<Self, ConfigError> {
        let manifest = Self::read_manifest(path)?;
        let file = path.join(SETTINGS);
        let settings = Settings::from_toml(&text::read(&file)?).map_err(in_file(&file))?;
        let topology = Topology::new(&manifest, &settings).map_err(in_file(&file))?;
        Ok(Self { path: path.to_owned(), manifest, settings, topology })
    }

    /// Reads a manifest from its file, or from the folder that holds it.
    pub fn read_manifest(path: &Path) -> Result<Manifest, ConfigError> {
        let is_file = path.exists() && !path.is_dir();
        let file = if is_file { path.to_owned() } else { path.join(MANIFEST) };
        if !file.try_exists().map_err(in_file(&file))? {
            return Err(match path.join(operator::OWN_KEYS).exists() {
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

    /// The manifest.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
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

    /// What `process` starts from. It reads no other process's secrets.
    pub fn service(&self, process: Process) -> Result<ServiceConfig, ConfigError> {
        self.topology.check(process)?;
        self.check_vouches(&self.topology.identity(process))?;
        let own = self.secrets_dir(process);
        let directory = (process.role != Role::Party).then(|| self.directory()).transpose()?;
        let access = self.access(directory, self.credentials(&own.join("tls"))?)?;
        let config =
            ServiceConfig::new(access, process, self.keyring(process)?, self.data_dir(process))?;
        let marker = own.join("has-run");
        let has_run = marker.try_exists().map_err(in_file(&marker))?;
        Ok(ServiceConfig { has_run, run_marker: Some(marker), ..config })
    }

    /// What the coordinator starts from.
    pub fn coordinator(&self) -> Result<CoordinatorConfig, ConfigError> {
        self.topology.check_has_coordinator()?;
        let credentials = self.credentials(&self.path.join(COORDINATOR).join("tls"))?;
        CoordinatorConfig::new(self.access(Some(self.directory()?), credentials)?)
    }

    /// A client's way in: with its identity under `clients/`, or else with one that the folder's
    /// authority issues on the spot.
    pub fn client(&self, identity: &Identity) -> Result<Access, ConfigError> {
        self.access(None, self.credentials_of(identity)?)
    }

    /// The credentials alone.
    pub fn credentials_of(&self, identity: &Identity) -> Result<Credentials, ConfigError> {
        let stem = self.client_stem(identity);
        if stem.with_extension("pem").exists() {
            self.credentials(&stem)
        } else if self.path.join(CA_KEY).exists() {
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
        read_authority(&self.path)
    }

    /// New credentials for `identity`, if the folder's authority may vouch for it.
    pub fn issue(&self, identity: &Identity) -> Result<Credentials, ConfigError> {
        self.check_vouches(identity)?;
        self.authority()?.issue(identity)
    }

    /// The whole cluster, with every member's secrets, for a dealer that hands them out.
    pub fn deal(&self) -> Result<Deal, ConfigError> {
        let mut secrets = Vec::new();
        // The quorum's keyrings have the shares, and the parties' have everyone else.
        for process in
            self.topology.processes(Role::Quorum).chain(self.topology.processes(Role::Party))
        {
            let next = secrets.len() as u32;
            secrets.extend(self.keyring(process)?.into_iter().filter(|keys| keys.member() >= next));
        }
        if !secrets.iter().map(SecretKeys::member).eq(0..self.manifest.params.n()) {
            return Err(in_file(&self.path)("its keyrings do not hold every member's keys"));
        }
        let (directory, authority) = (self.directory()?, self.authority()?);
        Ok(Deal { manifest: self.manifest.clone(), directory, secrets, authority })
    }

    fn check_vouches(&self, identity: &Identity) -> Result<(), ConfigError> {
        match self.operator() {
            Some(operator) => self.topology.check_vouches(operator, identity),
            None if self.topology.has_operators() => {
                Err(in_file(&self.path)("it is no operator's: its ca.pem is missing or foreign"))
            }
            None => Ok(()),
        }
    }

    fn access(
        &self,
        directory: Option<KeyDirectory>,
        credentials: Credentials,
    ) -> Result<Access, ConfigError> {
        let cluster =
            Cluster::new(self.manifest.clone(), directory).map_err(in_file(&self.path))?;
        Access::new(cluster, self.settings.clone(), credentials)
    }

    fn directory(&self) -> Result<KeyDirectory, ConfigError> {
        let file = self.path.join(DIRECTORY);
        KeyDirectory::from_bytes(&fs::read(&file).map_err(in_file(&file))?).map_err(in_file(&file))
    }

    fn keyring(&self, process: Process) -> Result<Vec<SecretKeys>, ConfigError> {
        read_keyring(&self.secrets_dir(process).join(KEYRING))
    }

    fn credentials(&self, stem: &Path) -> Result<Credentials, ConfigError> {
        let file = stem.with_extension("pem");
        let credentials = Credentials {
            ca: text::read(&self.path.join(CA))?,
            certificate: text::read(&file)?,
            key: Zeroizing::new(text::read(&stem.with_extension("key"))?),
        };
        credentials.identity().map_err(in_file(&file))?;
        Ok(credentials)
    }

    fn secrets_dir(&self, process: Process) -> PathBuf {
        self.path.join("secrets").join(process.to_string())
    }

    fn client_stem(&self, identity: &Identity) -> PathBuf {
        self.path.join("clients").join(identity.label())
    }
}

fn read_authority(folder: &Path) -> Result<Authority, ConfigError> {
    let file = folder.join(CA_KEY);
    let key = Zeroizing::new(text::read(&file)?);
    Authority::from_pem(&text::read(&folder.join(CA))?, &key).map_err(in_file(&file))
}

fn read_keyring(file: &Path) -> Result<Vec<SecretKeys>, ConfigError> {
    let bytes = Zeroizing::new(fs::read(file).map_err(in_file(file))?);
    keyring::decode(&bytes).map_err(in_file(file))
}
