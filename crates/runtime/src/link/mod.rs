//! Streams between processes, which lose no vote when they break.
//!
//! A process dials a peer when it first has something to say, and hangs up when it has long had
//! nothing. Frames stay queued until the peer has processed them and made their effects durable,
//! and go out again on the next stream. A queue that outgrows its limit drops its oldest frames,
//! which timers, `Rejoin` and catch-up repair. Values' bytes and blocks go out only once: the
//! same three repair their loss.
//!
//! A stream joins only processes of the same epoch. Until then its frames stay queued.

mod backlog;
mod frame;
mod greeting;
mod inbound;
mod mail;
mod outbound;
mod receipt;
mod releases;
mod witnesses;

use std::{
    collections::{HashMap, HashSet},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

pub(crate) use inbound::Inbound;
use parking_lot::Mutex;
use quorate_config::{Access, Process};
use quorate_engine::Letter;
use quorate_proto::v1::{self, link_service_client::LinkServiceClient};
use quorate_telemetry::Metrics;
pub(crate) use receipt::Receipt;
use tokio::{runtime::Handle, sync::Notify, time::timeout};
use tokio_util::sync::CancellationToken;
use tonic::{Status, transport::Channel};

use self::{
    backlog::{Backlog, Cargo},
    mail::Mail,
};
use crate::{
    Dialer, EngineHandle, Limit, Troubles,
    health::{Duplicates, Reach},
    members::Follower,
    store::{Marks, PeerMarks},
};

/// The version of the link protocol in which a stream opens, and the newest that this release reads.
const VERSION: u32 = 1;
const NEWEST_VERSION: u32 = 2;
/// The first version of the link protocol that carries bytes.
const ANY_VALUE: u32 = 2;

/// Where a server that refuses a stream for its epoch says which it runs.
const EPOCH_TRAILER: &str = "quorate-epoch";

/// A response is a few numbers and a mark.
const RESPONSE_BYTES: usize = 1024;

/// What links work with.
pub(crate) struct LinkParts {
    pub dialer: Dialer,
    pub engine: EngineHandle,
    pub metrics: Metrics,
    pub marks: Marks,
    pub peer_marks: PeerMarks,
    pub troubles: Troubles,
    pub duplicates: Duplicates,
    pub reach: Reach,
    pub follower: Follower,
}

/// A process's outgoing links.
pub(crate) struct Links {
    me: Process,
    access: Access,
    hello: v1::Hello,
    parts: LinkParts,
    knows_of_other_store: AtomicBool,
    /// The quorum processes of this epoch that have shown no mark which the store lacks.
    vouched: Mutex<HashSet<Process>>,
    runtime: Handle,
    began: Instant,
    /// Once it is set, no link is dialled again.
    has_epoch_ended: AtomicBool,
    closed: CancellationToken,
    /// One counter for all links, so that a link that is closed and opened again never repeats.
    sequence: AtomicU64,
    open: Mutex<HashMap<Process, Arc<Link>>>,
}

struct Link {
    opened: Instant,
    backlog: Mutex<Backlog>,
    /// A frame was queued.
    queued: Notify,
    /// The peer was heard from, so backing off is pointless.
    alive: Notify,
}

/// Where a link stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    #[default]
    Dialling,
    Up,
    Down,
}

impl Links {
    pub fn new(me: Process, incarnation: u64, access: Access, parts: LinkParts) -> Self {
        let hello = v1::Hello {
            version: VERSION,
            cluster_id: access.cluster.id().0.to_vec().into(),
            incarnation,
            delta_us: access.settings.delta.as_micros() as u64,
            epoch: access.cluster.epoch(),
        };
        let (runtime, sequence, open) = (Handle::current(), AtomicU64::new(1), Mutex::default());
        let knows_of_other_store = AtomicBool::new(false);
        let (began, closed) = (Instant::now(), CancellationToken::new());
        Self {
            me,
            access,
            hello,
            parts,
            knows_of_other_store,
            vouched: Mutex::default(),
            runtime,
            began,
            has_epoch_ended: AtomicBool::new(false),
            closed,
            sequence,
            open,
        }
    }

    /// Queues a turn's letters and probes. It never waits, however slow a peer is.
    pub fn send(self: &Arc<Self>, letters: Vec<Letter>, probes: &[Process]) {
        let mut mail = Mail::default();
        letters.into_iter().for_each(|letter| mail.post(letter));
        for (peer, frames) in mail.into_frames() {
            self.with_backlog(peer, |backlog| {
                frames.for_each(|(cargo, parcels)| self.push(backlog, cargo, parcels))
            });
        }
        for peer in probes {
            self.with_backlog(*peer, |backlog| {
                backlog.probed = true;
                if backlog.is_empty() {
                    self.push(backlog, Cargo::Votes, Vec::new());
                }
            });
        }
    }

    /// Opens the link to `peer` if need be, and has it send whatever `queue` adds.
    fn with_backlog(self: &Arc<Self>, peer: Process, queue: impl FnOnce(&mut Backlog)) {
        let mut open = self.open.lock();
        let link = open.entry(peer).or_insert_with(|| {
            let (backlog, queued, alive) = Default::default();
            let link = Arc::new(Link { opened: Instant::now(), backlog, queued, alive });
            let outbound = outbound::run(Arc::clone(self), peer, Arc::clone(&link));
            self.runtime.spawn(self.closed.clone().run_until_cancelled_owned(outbound));
            link
        });
        queue(&mut link.backlog.lock());
        link.queued.notify_waiters();
    }

    fn push(&self, backlog: &mut Backlog, cargo: Cargo, parcels: Vec<v1::Parcel>) {
        let frame = v1::Frame { sequence: self.sequence.fetch_add(1, Ordering::Relaxed), parcels };
        for _ in 0..backlog.push(frame, cargo, self.access.settings.limits.peer_queue_bytes) {
            Limit::PeerQueueBytes.count(&self.parts.metrics);
        }
    }

    /// Whether every peer that can be reached has acknowledged everything.
    pub fn are_flushed(&self) -> bool {
        self.open.lock().values().all(|link| {
            let backlog = link.backlog.lock();
            backlog.with_messages() == 0 || backlog.state == State::Down
        })
    }

    /// A link that breaks from now on stays down: its peer has most likely gone on too, and if not it
    /// learns of the next epoch from its own broken links.
    pub fn end_epoch(&self) {
        self.has_epoch_ended.store(true, Ordering::Relaxed);
    }

    /// Hangs up once [`Self::are_flushed`] and the witnesses have the latest mark, or after `patience`.
    pub async fn close(self: Arc<Self>, patience: Duration) {
        let flushed = async {
            self.flush_marks().await;
            while !self.are_flushed() {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        };
        let _ = timeout(patience, flushed).await;
        self.closed.cancel();
    }

    /// Brings the gauges up to date, and returns whether they may still move by themselves.
    pub fn measure(&self) -> bool {
        let (mut up, mut down, mut frames) = (0, 0, 0);
        for link in self.open.lock().values() {
            let backlog = link.backlog.lock();
            *(if backlog.state == State::Up { &mut up } else { &mut down }) += 1;
            frames += backlog.with_messages();
        }
        self.parts.metrics.links(up, down);
        self.parts.metrics.queue_depth("peers", frames);
        up + down > 0
    }

    fn client(&self, peer: Process) -> Result<LinkServiceClient<Channel>, Status> {
        let channel = self.parts.dialer.channel(peer);
        let channel = channel.map_err(|error| Status::failed_precondition(error.to_string()))?;
        Ok(LinkServiceClient::new(channel).max_decoding_message_size(RESPONSE_BYTES))
    }

    /// Looks into a stream that was refused or has broken, which a later epoch may explain.
    fn on_failure(&self, peer: Process, failure: &Status) {
        let epoch =
            failure.metadata().get(EPOCH_TRAILER).and_then(|it| it.to_str().ok()?.parse().ok());
        self.parts.follower.heard(peer, epoch.unwrap_or(0));
        self.parts.reach.failed(peer, failure);
    }

    fn heard_from(&self, peer: Process) {
        if let Some(link) = self.open.lock().get(&peer) {
            link.alive.notify_one();
        }
    }

    /// Forgets the link to `peer` if `closable` says so. No frame can be queued in between.
    fn close_if(
        &self,
        peer: Process,
        link: &Link,
        closable: impl FnOnce(&Backlog) -> bool,
    ) -> bool {
        let mut open = self.open.lock();
        closable(&link.backlog.lock()) && open.remove(&peer).is_some()
    }
}
