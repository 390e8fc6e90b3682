//! One instance's bytes, as a machine sees them. All the members of a process share them.

use std::cell::{Cell, RefCell};

use quorate_protocol::{
    Blob, Blobs, Digest, Instance, Motion,
    log::{Batch, Block},
};

use crate::store::Store;

pub(super) struct StoredBlobs<'a, 'b> {
    instance: &'a Instance,
    store: RefCell<&'a mut Store<'b>>,
    has_kept: Cell<bool>,
}

impl<'a, 'b> StoredBlobs<'a, 'b> {
    pub fn new(instance: &'a Instance, store: &'a mut Store<'b>) -> Self {
        Self { instance, store: RefCell::new(store), has_kept: Cell::new(false) }
    }

    /// Whether anything new has been kept.
    pub fn has_kept(self) -> bool {
        self.has_kept.get()
    }

    fn name(&self) -> Option<&str> {
        self.instance.height().is_none().then(|| self.instance.name())
    }
}

impl Blobs for StoredBlobs<'_, '_> {
    fn holds(&self, digest: Digest) -> bool {
        self.store.borrow_mut().holds(self.instance, digest)
    }

    fn get(&self, digest: Digest) -> Option<Blob> {
        self.store.borrow_mut().blob(self.name()?, digest)
    }

    fn keep(&self, blob: &Blob) {
        if self.name().is_some_and(|name| self.store.borrow_mut().keep(name, blob)) {
            self.has_kept.set(true);
        }
    }

    fn block(&self, digest: Digest) -> Option<Block> {
        self.store.borrow_mut().block(self.instance.height()?, digest)
    }

    fn keep_block(&self, block: &Block) {
        let height = self.instance.height();
        if height.is_some_and(|height| self.store.borrow_mut().keep_block(height, block)) {
            self.has_kept.set(true);
        }
    }

    fn batches(&self) -> Vec<Batch> {
        let chain = &self.store.borrow().chain;
        if self.instance.height() == Some(chain.height()) { chain.batches() } else { Vec::new() }
    }

    fn motion(&self) -> Option<Motion> {
        let chain = &self.store.borrow().chain;
        (self.instance.height() == Some(chain.height())).then(|| chain.motion())?
    }
}
