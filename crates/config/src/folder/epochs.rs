//! The history in a folder: `epochs/N.bin` is the hand-over with which epoch N began.

use std::{
    fs,
    io::ErrorKind,
    path::{Path, PathBuf},
    sync::{Arc, PoisonError},
};

use quorate_protocol::{Change, Cluster, Handover, Manifest};

use super::{
    Folder, SETTINGS, read_settings,
    write::{PUBLIC, replace},
};
use crate::{ConfigError, error::in_file};

pub(super) const EPOCHS: &str = "epochs";

impl Folder {
    /// Reads a manifest as [`Self::read_manifest`] does, and follows the history beside it.
    pub fn read_cluster(path: &Path) -> Result<Arc<Cluster>, ConfigError> {
        let first = Cluster::new(Self::read_manifest(path)?, None).map_err(in_file(path))?;
        let first = Arc::new(first);
        match path.parent() {
            _ if path.is_dir() => follow_kept(path, first),
            Some(folder) if path.ends_with(super::MANIFEST) => follow_kept(folder, first),
            _ => Ok(first),
        }
    }

    /// The folder as it is now. Settings that have been spoilt meanwhile are passed over, so that
    /// they stop no running process.
    pub fn reopen(&self) -> Result<Self, ConfigError> {
        self.reopen_from(&self.cluster)
    }

    /// The same, but at least at the epoch of `known`, which it need not keep.
    pub fn reopen_from(&self, known: &Arc<Cluster>) -> Result<Self, ConfigError> {
        self.check_is_of(known)?;
        let cluster = follow_kept(&self.path, Arc::clone(known))?;
        let with = |settings| Self::with(&self.path, Arc::clone(&cluster), settings);
        let edited = read_settings(&self.path).and_then(|settings| with(Arc::new(settings)));
        let folder = edited.or_else(|_| with(Arc::clone(&self.settings)));
        let folder = folder.map_err(in_file(&self.path.join(SETTINGS)))?;
        Ok(Self { with_directory: Arc::clone(&self.with_directory), ..folder })
    }

    /// The latest epoch that it keeps by now. It is cheap.
    pub fn latest_epoch(&self) -> u32 {
        let known = self.cluster.epoch();
        let later = (known + 1..).take_while(|epoch| file(&self.path, *epoch).exists());
        later.last().unwrap_or(known)
    }

    /// Adds a verified hand-over, durably and atomically. Adding one again changes nothing.
    pub fn keep(&self, handover: &Handover) -> Result<(), ConfigError> {
        let epoch = Change::decode(handover.change.clone())?.manifest().epoch_number();
        let path = file(&self.path, epoch);
        if epoch > self.latest_epoch() + 1 {
            return Err(in_file(&path)("the hand-over before it is missing"));
        }
        match read(&path)? {
            None => replace(&path, &handover.encode(), PUBLIC),
            // Its certificate may have other signers.
            Some(kept) if kept.change == handover.change => Ok(()),
            Some(_) => {
                Err(in_file(&path)("it holds another change than the cluster has certified"))
            }
        }
    }

    /// Adds all the hand-overs that led to `cluster`.
    pub fn keep_history(&self, cluster: &Cluster) -> Result<(), ConfigError> {
        self.check_is_of(cluster)?;
        cluster.handovers_since(self.cluster.epoch()).into_iter().try_for_each(|it| self.keep(it))
    }

    /// [`Self::cluster`], with every member's key.
    pub fn cluster_with_directory(&self) -> Result<Arc<Cluster>, ConfigError> {
        let mut last = self.with_directory.lock().unwrap_or_else(PoisonError::into_inner);
        let mut cluster = match last.clone().filter(|it| it.epoch() <= self.cluster.epoch()) {
            Some(cluster) => cluster,
            None => {
                let first = Cluster::new(self.first_manifest().clone(), Some(self.directory()?));
                Arc::new(first.map_err(in_file(&self.path))?)
            }
        };
        for handover in self.cluster.handovers_since(cluster.epoch()) {
            cluster = cluster.follow(handover.clone())?;
        }
        *last = Some(Arc::clone(&cluster));
        Ok(cluster)
    }

    /// The manifest that `manifest.json` holds.
    pub fn first_manifest(&self) -> &Manifest {
        self.cluster.epochs().last().unwrap_or(&self.cluster).manifest()
    }

    fn check_is_of(&self, cluster: &Cluster) -> Result<(), ConfigError> {
        let foreign = || in_file(&self.path)(format!("it is not of cluster {}", cluster.id()));
        (cluster.id() == self.cluster.id()).then_some(()).ok_or_else(foreign)
    }
}

pub(super) fn file(folder: &Path, epoch: u32) -> PathBuf {
    folder.join(EPOCHS).join(format!("{epoch}.bin"))
}

fn read(path: &Path) -> Result<Option<Handover>, ConfigError> {
    match fs::read(path) {
        Ok(bytes) => Handover::decode(&bytes).map(Some).map_err(|why| spoilt(path, why)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(in_file(path)(error)),
    }
}

fn follow_kept(folder: &Path, mut cluster: Arc<Cluster>) -> Result<Arc<Cluster>, ConfigError> {
    loop {
        let path = file(folder, cluster.epoch().saturating_add(1));
        let Some(handover) = read(&path)? else { return Ok(cluster) };
        cluster = cluster.follow(handover).map_err(|why| spoilt(&path, why))?;
    }
}

fn spoilt(path: &Path, why: impl std::fmt::Display) -> ConfigError {
    in_file(path)(format!("{why}: copy it from another folder of the cluster"))
}
