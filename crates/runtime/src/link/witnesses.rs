//! Leaving a quorum process's marks with its peers, and asking for them back.
//!
//! Every frame for a quorum process follows a mark that covers it. A few peers, the witnesses, also
//! get marks with no frame to go with, and are asked for theirs before the engine starts.

use std::{future::pending, sync::Arc, time::Duration};

use bytes::Bytes;
use futures::{StreamExt, future::join_all, stream};
use quorate_config::Process;
use quorate_proto::v1::{self, carry_request::Content};
use quorate_protocol::Role;
use tokio::{
    sync::watch,
    time::{Instant, sleep, sleep_until, timeout},
};
use tonic::Status;

use super::Links;

const WITNESSES: usize = 8;
/// How long a starting process waits for a witness that neither answers nor refuses.
const ASKING: Duration = Duration::from_secs(2);
/// A witness gets a mark without a frame at most this often.
const SPACING: Duration = Duration::from_millis(100);

impl Links {
    /// Has the marks that the witnesses hold examined, as far as they can be reached now.
    pub async fn ask_witnesses(&self) {
        join_all(self.witnesses().map(|witness| timeout(ASKING, self.ask(witness)))).await;
    }

    /// Whether each has answered in this epoch. A few would not do: faulty and lagging ones answer
    /// an older copy in an epoch that the others have left.
    pub fn have_all_witnesses_vouched(&self) -> bool {
        let vouched = self.vouched.lock();
        self.witnesses().all(|witness| vouched.contains(&witness))
    }

    /// Opens the links to the witnesses whenever there is a new mark for them.
    pub async fn inform_witnesses(self: Arc<Self>) {
        let mut latest = self.parts.marks.latest();
        while latest.changed().await.is_ok() {
            self.witnesses().for_each(|witness| self.with_backlog(witness, |_| {}));
            sleep(SPACING).await;
        }
    }

    /// Waits until the latest mark has had time to leave.
    pub(super) async fn flush_marks(&self) {
        if let Some(sealed_at) = self.parts.marks.sealed_at() {
            sleep_until(sealed_at + 2 * SPACING).await;
        }
    }

    pub(super) fn has_mark_in_flight(&self) -> bool {
        self.parts.marks.sealed_at().is_some_and(|sealed_at| sealed_at.elapsed() < 2 * SPACING)
    }

    /// The quorum processes that follow this one.
    fn witnesses(&self) -> impl Iterator<Item = Process> + use<> {
        let (me, topology) = (self.me, &self.access.topology);
        let after = topology.processes(Role::Quorum).filter(move |peer| *peer > me);
        let before = topology.processes(Role::Quorum).filter(move |peer| *peer < me);
        after.chain(before).take(if me.role == Role::Quorum { WITNESSES } else { 0 })
    }

    /// Not over a link: the engine would take a peer that is only starting for one that is down.
    async fn ask(&self, witness: Process) -> Result<(), Status> {
        let hello = v1::CarryRequest { content: Some(Content::Hello(self.hello.clone())) };
        let (_open, closed) = tokio::sync::oneshot::channel::<()>();
        let requests = stream::iter([hello]).chain(stream::pending()).take_until(closed);
        let mut responses = self.client(witness)?.carry(requests).await?.into_inner();
        responses.message().await?.map_or(Ok(()), |welcome| self.examine(witness, &welcome))
    }
}

/// The marks for one stream.
pub(super) struct MarkFeed {
    latest: watch::Receiver<Bytes>,
    is_witness: bool,
    not_before: Instant,
}

impl MarkFeed {
    pub fn new(links: &Links, peer: Process) -> Self {
        let mut latest = links.parts.marks.latest();
        latest.mark_changed();
        let is_witness = links.witnesses().any(|witness| witness == peer);
        Self { latest, is_witness, not_before: Instant::now() }
    }

    /// The latest mark, unless the stream has had it.
    pub fn take(&mut self) -> Option<Bytes> {
        self.latest.has_changed().ok().filter(|changed| *changed)?;
        self.not_before = Instant::now() + SPACING;
        Some(self.latest.borrow_and_update().clone()).filter(|mark| !mark.is_empty())
    }

    /// Waits until a mark should leave without a frame.
    pub async fn due(&self) {
        if self.is_witness {
            sleep_until(self.not_before).await;
            if self.latest.clone().changed().await.is_ok() {
                return;
            }
        }
        pending().await
    }
}
