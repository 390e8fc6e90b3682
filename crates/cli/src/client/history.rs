//! What a command learns of the cluster's epochs: the folder keeps it, and its JSON passes it on.

use std::{
    cell::{Cell, RefCell},
    io,
    sync::Arc,
};

use quorate_client::{Verifier, history};
use quorate_config::Folder;
use quorate_protocol::Cluster;
use serde::Serialize;

use crate::output;

/// The epochs that all of one command's clients share.
pub struct History {
    pub verifier: Verifier,
    folder: Folder,
    kept: Cell<u32>,
    embedder: RefCell<history::Embedder>,
}

impl History {
    pub fn new(folder: Folder, latest: &Arc<Cluster>) -> Self {
        let (verifier, kept) = (Verifier::new(Arc::clone(latest)), folder.cluster().epoch());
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
