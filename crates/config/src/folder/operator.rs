//! One operator's folder: first its keys and its card, then its part of the assembled cluster.

use std::{
    fs,
    path::{Path, PathBuf},
};

use quorate_crypto::SecretKeys;
use quorate_protocol::{Cluster, ManifestError, Operator};

use super::{
    CA, CA_KEY, DIRECTORY, Folder, MANIFEST, SETTINGS, read_authority, read_keyring,
    write::{PUBLIC, SECRET, write},
};
use crate::{Assembly, ConfigError, Identity, OwnKeys, Topology, error::in_file, keyring, text};

/// Every key of the operator's members, bound to no cluster.
pub(super) const OWN_KEYS: &str = "secrets/members.bin";

impl Folder {
    /// Starts an operator's folder, and returns the path of its card.
    pub fn create_for_operator(path: &Path, own: &OwnKeys) -> Result<PathBuf, ConfigError> {
        Self::check_vacant(path)?;
        fs::create_dir_all(path).map_err(in_file(path))?;
        write(&path.join(CA_KEY), own.authority.key_pem().as_bytes(), SECRET)?;
        write(&path.join(CA), own.authority.certificate_pem().as_bytes(), PUBLIC)?;
        write(&path.join(OWN_KEYS), &keyring::encode(&own.secrets), SECRET)?;
        // Last, so that no card is handed out whose secrets were lost.
        let card = path.join(format!("{}.card", own.card.contents.offer.name));
        write(&card, own.card.to_text().as_bytes(), PUBLIC)?;
        Ok(card)
    }

    /// Makes an operator's folder runnable, or writes the public files to a vacant one. A folder
    /// that holds this cluster already stays as it is.
    pub fn assemble(path: &Path, assembly: &Assembly) -> Result<Self, ConfigError> {
        let Assembly { manifest, directory, settings } = assembly;
        if path.join(MANIFEST).exists() {
            let found = Self::open(path)?;
            let (held, made) = (found.manifest.id(), manifest.id());
            return (held == made).then_some(found).ok_or_else(|| {
                in_file(path)(format!("it holds cluster {held}, and these cards make {made}"))
            });
        }
        let topology = Topology::new(manifest, settings)?;
        let (manifest, settings) = (manifest.clone(), settings.clone());
        let folder = Self { path: path.to_owned(), manifest, settings, topology };
        if path.join(OWN_KEYS).exists() {
            folder.equip_operator(assembly)?;
        } else {
            Self::check_vacant(path)?;
            fs::create_dir_all(path).map_err(in_file(path))?;
        }
        write(&path.join(SETTINGS), folder.settings.to_toml()?.as_bytes(), PUBLIC)?;
        write(&path.join(DIRECTORY), &directory.to_bytes(), PUBLIC)?;
        folder.finish()
    }

    /// The operator whose folder, or whose client's folder, this is.
    pub fn operator(&self) -> Option<&Operator> {
        self.topology.operator_with(&text::read(&self.path.join(CA)).ok()?)
    }

    fn equip_operator(&self, assembly: &Assembly) -> Result<(), ConfigError> {
        let authority = read_authority(&self.path)?;
        let operator = self.operator().ok_or_else(|| {
            in_file(&self.path)("its own card is not among these: another stands in its place")
        })?;
        let cluster = Cluster::new(self.manifest.clone(), Some(assembly.directory.clone()))?;
        let secrets = read_keyring(&self.path.join(OWN_KEYS))?;
        self.clear_unfinished()?;
        for process in self.topology.processes_of(Some(operator)) {
            let members = self.topology.members(process);
            let [first, end] = [members.start, members.end]
                .map(|member| secrets.partition_point(|secret| secret.member() < member));
            let bound = secrets[first..end]
                .iter()
                .map(|secret| crate::deal::for_role(secret, process.role).bind(cluster.keys()));
            let bound: Result<Vec<SecretKeys>, _> = bound.collect();
            self.write_process(process, &bound.map_err(ManifestError::from)?, &authority)?;
        }
        self.add_client(&Identity::Operator).map(drop)
    }

    /// Removes what an assembly left that never got to its manifest. All of it can be made again.
    fn clear_unfinished(&self) -> Result<(), ConfigError> {
        if self.path.join("data").exists() {
            let reason = "it has run, but has no manifest.json: copy that from another operator";
            return Err(in_file(&self.path)(reason));
        }
        let own = self.topology.processes_of(self.operator());
        let stems = own.map(|process| self.secrets_dir(process));
        let files =
            stems.flat_map(|dir| [super::KEYRING, "tls.key", "tls.pem"].map(|it| dir.join(it)));
        let client =
            ["key", "pem"].map(|it| self.client_stem(&Identity::Operator).with_extension(it));
        let public = [SETTINGS, DIRECTORY].map(|name| self.path.join(name));
        let mut left = files.chain(client).chain(public).filter(|file| file.exists());
        left.try_for_each(|file| fs::remove_file(&file).map_err(in_file(&file)))
    }
}
