//! What a process learns from the first words of a stream.

use std::{sync::atomic::Ordering, time::Duration};

use quorate_config::Process;
use quorate_proto::v1;
use quorate_protocol::Role;
use tonic::Status;

use super::Links;
use crate::{engine::Command, health::Cause, store::Finding};

impl Links {
    /// `peer` has called beside its link. Release 0.1.0 does not say its incarnation.
    pub fn note_call(&self, peer: Process, incarnation: u64, epoch: u32) {
        if !self.parts.follower.heard(peer, epoch) && incarnation != 0 {
            self.parts.duplicates.heard(peer, incarnation);
        }
    }

    /// A stream in either direction has reached `peer`. Release 0.1.0 does not say its delta.
    pub(super) fn meet(&self, peer: Process, incarnation: u64, delta_us: u64) {
        self.parts.duplicates.heard(peer, incarnation);
        if delta_us == 0 || delta_us == self.hello.delta_us {
            let news = format_args!("{peer} no longer has another delta");
            return self.parts.troubles.clear(Cause::DeltaMismatch, peer, news);
        }
        let (theirs, ours) = (Duration::from_micros(delta_us), self.access.settings.delta);
        let explanation = format!(
            "{peer} has delta = {theirs:?}, and this process has {ours:?}. Give every process the \
             same: their timeouts disagree, and SyncBA is not safe"
        );
        self.parts.troubles.raise(Cause::DeltaMismatch, peer, explanation);
    }

    /// Fails if `peer` proves that the store is behind. Then it must be sent nothing.
    pub(super) fn examine(&self, peer: Process, welcome: &v1::CarryResponse) -> Result<(), Status> {
        self.meet(peer, welcome.incarnation, welcome.delta_us);
        if (self.me.role, peer.role) != (Role::Quorum, Role::Quorum) {
            return Ok(());
        }
        match self.parts.marks.examine(&welcome.mark, peer) {
            Finding::Behind => {
                self.parts.engine.post(Command::Wake);
                return Err(Status::aborted("this process's store is behind"));
            }
            // A store may be given up for good, and a faulty peer could show its marks for ever.
            Finding::OtherStore if !self.knows_of_other_store.swap(true, Ordering::Relaxed) => {
                let explanation = format!(
                    "{peer} shows that this process has voted with another store. Its members count \
                     as faulty in every instance that was open then"
                );
                self.parts.troubles.raise(Cause::StoreReplaced, self.me, explanation);
            }
            Finding::OtherStore | Finding::Nothing => {}
        }
        self.vouched.lock().insert(peer);
        Ok(())
    }
}
