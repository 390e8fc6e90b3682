//! Writing a folder. No file is ever replaced.

use std::{
    fs::{self, DirBuilder, File, OpenOptions},
    io::{ErrorKind, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use quorate_crypto::SecretKeys;
use quorate_protocol::{Manifest, Process};

use super::{CA, CA_KEY, COORDINATOR, DIRECTORY, Folder, KEYRING, MANIFEST, SETTINGS};
use crate::{
    Authority, ConfigError, Credentials, Deal, Identity, Settings, Topology, error::in_file,
    keyring,
};

pub(super) const PUBLIC: u32 = 0o644;
pub(super) const SECRET: u32 = 0o600;

impl Folder {
    /// Fails unless `path` is an empty folder, or nothing.
    pub fn check_vacant(path: &Path) -> Result<(), ConfigError> {
        match fs::read_dir(path) {
            // A fresh volume is not quite empty.
            Ok(entries) => {
                match entries.flatten().find(|entry| entry.file_name() != "lost+found") {
                    Some(_) => Err(ConfigError::Occupied(path.to_owned())),
                    None => Ok(()),
                }
            }
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            Err(error) => Err(in_file(path)(error)),
        }
    }

    /// Writes a new cluster, with the operator as its only client.
    pub fn create(path: &Path, deal: &Deal, settings: &Settings) -> Result<Self, ConfigError> {
        let folder = Self::begin(path, &deal.manifest, settings, deal.authority.certificate_pem())?;
        write(&path.join(DIRECTORY), &deal.directory.to_bytes(), PUBLIC)?;
        write(&path.join(CA_KEY), deal.authority.key_pem().as_bytes(), SECRET)?;
        let issue =
            |identity, stem: PathBuf| write_identity(&stem, &deal.authority.issue(&identity)?);
        issue(Identity::Coordinator, path.join(COORDINATOR).join("tls"))?;
        issue(Identity::Operator, folder.client_stem(&Identity::Operator))?;
        for process in folder.topology.all_processes() {
            let secrets = deal.secrets_for(process.role, folder.topology.members(process));
            folder.write_process(process, &secrets, &deal.authority)?;
        }
        folder.finish()
    }

    /// Writes a folder with all that one client needs, and no other secret.
    pub fn create_for_client(
        path: &Path,
        manifest: &Manifest,
        settings: &Settings,
        credentials: &Credentials,
    ) -> Result<Self, ConfigError> {
        let folder = Self::begin(path, manifest, settings, &credentials.ca)?;
        write_identity(&folder.client_stem(&credentials.identity()?), credentials)?;
        folder.finish()
    }

    /// Issues `identity` under `clients/` unless it is there, and returns its certificate's path.
    /// The key is beside it.
    pub fn add_client(&self, identity: &Identity) -> Result<PathBuf, ConfigError> {
        let stem = self.client_stem(identity);
        let certificate = stem.with_extension("pem");
        if !certificate.exists() {
            write_identity(&stem, &self.issue(identity)?)?;
        }
        Ok(certificate)
    }

    pub(super) fn write_process(
        &self,
        process: Process,
        secrets: &[SecretKeys],
        authority: &Authority,
    ) -> Result<(), ConfigError> {
        let own = self.secrets_dir(process);
        write(&own.join(KEYRING), &keyring::encode(secrets), SECRET)?;
        write_identity(&own.join("tls"), &authority.issue(&self.topology.identity(process))?)
    }

    fn begin(
        path: &Path,
        manifest: &Manifest,
        settings: &Settings,
        ca: &str,
    ) -> Result<Self, ConfigError> {
        let topology = Topology::new(manifest, settings)?;
        Self::check_vacant(path)?;
        fs::create_dir_all(path).map_err(in_file(path))?;
        write(&path.join(SETTINGS), settings.to_toml()?.as_bytes(), PUBLIC)?;
        write(&path.join(CA), ca.as_bytes(), PUBLIC)?;
        let (manifest, settings) = (manifest.clone(), settings.clone());
        Ok(Self { path: path.to_owned(), manifest, settings, topology })
    }

    /// The manifest comes last, so that a folder that has one is whole.
    pub(super) fn finish(self) -> Result<Self, ConfigError> {
        write(&self.path.join(MANIFEST), self.manifest.to_json().as_bytes(), PUBLIC)?;
        File::open(&self.path).and_then(|folder| folder.sync_all()).map_err(in_file(&self.path))?;
        Ok(self)
    }
}

fn write_identity(stem: &Path, credentials: &Credentials) -> Result<(), ConfigError> {
    write(&stem.with_extension("key"), credentials.key.as_bytes(), SECRET)?;
    write(&stem.with_extension("pem"), credentials.certificate.as_bytes(), SECRET)
}

pub(super) fn write(path: &Path, bytes: &[u8], mode: u32) -> Result<(), ConfigError> {
    let attempt = || {
        if let Some(parent) = path.parent() {
            DirBuilder::new().recursive(true).mode(0o700).create(parent)?;
        }
        let mut file = OpenOptions::new().write(true).create_new(true).mode(mode).open(path)?;
        file.write_all(bytes)?;
        file.sync_all()
    };
    attempt().map_err(in_file(path))
}
