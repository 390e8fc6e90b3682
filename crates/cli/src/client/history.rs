//! What a command learns of the cluster's epochs: the folder keeps it, and its JSON passes it on.

use std::{
    cell::{Cell, RefCell},
    io,
    time::Duration,
};

use quorate_client::{Verifier, history};
use quorate_config::{Access, Folder};
use serde::Serialize;
use tokio::time::timeout;

use super::ClientFlags;
use crate::output;

/// The epochs that all of one command's clients share.
pub struct History {
    pub verifier: Verifier,
    folder: Folder,
    kept: Cell<u32>,
    embedder: RefCell<history::Embedder>,
}

impl History {
    pub fn new(folder: Folder, access: &Access) -> Self {
        let (verifier, kept) = (Verifier::new(access.cluster.clone()), folder.cluster().epoch());
        let embedder = history::Embedder::new(verifier.clone()).into();
        let history = Self { verifier, folder, kept: kept.into(), embedder };
        history.keep();
        history
    }

    /// Writes the new hand-overs to the folder. One that cannot be written learns them each time.
    pub fn keep(&self) {
        let latest = self.verifier.cluster();
        if self.kept.replace(latest.epoch()) < latest.epoch() {
            let _ = self.folder.keep_history(&latest);
        }
    }

    /// Prints a document of `epoch`, with the hand-overs that no earlier line has had.
    pub fn print_json(&self, document: &impl Serialize, epoch: u32) -> io::Result<()> {
        output::json(&self.embedder.borrow_mut().embed(document, epoch))
    }
}

/// The latest epoch that the cluster tells of within `patience`. If it is silent, the command's own
/// calls will say why.
pub async fn catch_up(flags: &ClientFlags, access: Access, patience: Duration) -> Access {
    if access.cluster.manifest().check_changeable().is_err() {
        return access;
    }
    let latest = async {
        let Some(address) = flags.party.as_ref().or(flags.coordinator.as_ref()) else {
            return Some(history::latest(&access).await);
        };
        let cluster = history::fetch(address, &access.credentials, &access.cluster).await;
        access.in_epoch(cluster.ok()?).ok()
    };
    timeout(patience, latest).await.ok().flatten().unwrap_or(access)
}
