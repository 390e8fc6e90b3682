//! Writing a folder.

use std::{
    fs::{self, DirBuilder, File, OpenOptions},
    io::{ErrorKind, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::Arc,
};

use quorate_protocol::{Cluster, Manifest};

use super::{CA, CA_KEY, COORDINATOR, DIRECTORY, Folder, KEYRING, MANIFEST, SETTINGS, secrets};
use crate::{ConfigError, Credentials, Deal, Identity, Settings, error::in_file, keyring};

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
            let own = folder.secrets_dir(process);
            let secrets = deal.secrets_for(process.role, folder.topology.slot(process));
            write(&own.join(KEYRING), &keyring::encode(&secrets), SECRET)?;
            issue(folder.topology.identity(process), own.join("tls"))?;
        }
        if folder.topology.is_changeable {
            secrets::add_set(path, secrets::FIRST, &deal.secrets, None)?;
        }
        folder.finish()
    }

    /// Writes a folder with all that one client needs, and no other secret. It takes the cluster's
    /// first manifest, and then [its history](Self::keep_history).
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

    /// Issues `identity` under `clients/` unless one that is still good is there, and returns its
    /// certificate's path. The key is beside it.
    pub fn add_client(&self, identity: &Identity) -> Result<PathBuf, ConfigError> {
        let stem = self.client_stem(identity);
        let certificate = stem.with_extension("pem");
        let is_stale = || {
            self.can_issue() && self.credentials(&stem).is_ok_and(|it| !self.topology.takes(&it))
        };
        if !certificate.exists() || is_stale() {
            let credentials = self.issue(identity)?;
            if self.topology.has_operators() {
                replace(&self.path.join(CA), credentials.ca.as_bytes(), PUBLIC)?;
            }
            write_identity(&stem, &credentials)?;
        }
        Ok(certificate)
    }

    fn begin(
        path: &Path,
        manifest: &Manifest,
        settings: &Settings,
        ca: &str,
    ) -> Result<Self, ConfigError> {
        let folder = Self::unwritten(path, manifest, settings)?;
        Self::check_vacant(path)?;
        fs::create_dir_all(path).map_err(in_file(path))?;
        write(&path.join(SETTINGS), settings.to_toml()?.as_bytes(), PUBLIC)?;
        write(&path.join(CA), ca.as_bytes(), PUBLIC)?;
        Ok(folder)
    }

    pub(super) fn unwritten(
        path: &Path,
        manifest: &Manifest,
        settings: &Settings,
    ) -> Result<Self, ConfigError> {
        let cluster = Cluster::new(manifest.clone(), None)?;
        Self::with(path, Arc::new(cluster), Arc::new(settings.clone()))
    }

    /// The manifest comes last, so that a folder that has one is whole.
    pub(super) fn finish(self) -> Result<Self, ConfigError> {
        write(&self.path.join(MANIFEST), self.manifest().to_json().as_bytes(), PUBLIC)?;
        File::open(&self.path).and_then(|folder| folder.sync_all()).map_err(in_file(&self.path))?;
        Ok(self)
    }
}

/// The certificate comes last, so that a key is beside any.
pub(super) fn write_identity(stem: &Path, credentials: &Credentials) -> Result<(), ConfigError> {
    let certificate = stem.with_extension("pem");
    let key = stem.with_extension("key");
    [&certificate, &key].into_iter().try_for_each(|file| remove(file))?;
    write(&key, credentials.key.as_bytes(), SECRET)?;
    write(&certificate, credentials.certificate.as_bytes(), SECRET)
}

/// Writes a file that must not exist yet.
pub(super) fn write(path: &Path, bytes: &[u8], mode: u32) -> Result<(), ConfigError> {
    let attempt = || {
        if let Some(parent) = path.parent() {
            let mode = if mode == PUBLIC { 0o755 } else { 0o700 };
            DirBuilder::new().recursive(true).mode(mode).create(parent)?;
        }
        let mut file = OpenOptions::new().write(true).create_new(true).mode(mode).open(path)?;
        file.write_all(bytes)?;
        file.sync_all()
    };
    attempt().map_err(in_file(path))
}

/// Writes a file durably. Whoever reads it meanwhile, or after a crash, finds the old or the new.
pub(super) fn replace(path: &Path, bytes: &[u8], mode: u32) -> Result<(), ConfigError> {
    let draft = path.with_extension(format!("{:x}.new", getrandom::u64().map_err(in_file(path))?));
    let is_in_new_folder = !path.parent().is_some_and(Path::exists);
    let rename = || {
        fs::rename(&draft, path)?;
        // No file is more than three new folders deep.
        let folders = path.ancestors().skip(1).take(if is_in_new_folder { 4 } else { 1 });
        let mut folders = folders.filter_map(|folder| File::open(folder).ok());
        folders.try_for_each(|folder| folder.sync_all())
    };
    let written = write(&draft, bytes, mode).and_then(|()| rename().map_err(in_file(path)));
    written.inspect_err(|_| drop(fs::remove_file(&draft)))
}

/// Removes a file or a folder, if it is there.
pub(super) fn remove(path: &Path) -> Result<(), ConfigError> {
    match if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) } {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(in_file(path)(error)),
        _ => Ok(()),
    }
}
