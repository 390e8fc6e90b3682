//! Streams between processes, which lose nothing when they break.
//!
//! A process dials a peer when it first has something to say, and hangs up when it has long had
//! nothing. Frames stay queued until the peer has processed them and made their effects durable,
//! and go out again on the next stream. A queue that outgrows its limit drops its oldest frames,
//! which timers, `Rejoin` and catch-up repair.

mod backlog;
mod frame;
mod inbound;
mod mail;
mod outbound;

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

pub(crate) use frame::{Delivery, Parcel};
pub(crate) use inbound::{Inbound, Receipt};
pub(crate) use mail::Mail;
use parking_lot::Mutex;
use quorate_config::{Access, Process};
use quorate_proto::v1;
use quorate_telemetry::Metrics;
use tokio::{runtime::Handle, sync::Notify};

use self::backlog::Backlog;
use crate::{Dialer, Engine, Limit};

/// The version of the link protocol.
const VERSION: u32 = 1;

/// A process's outgoing links.
pub(crate) struct Links {
    me: Process,
    access: Access,
    hello: v1::Hello,
    dialer: Dialer,
    engine: Engine,
    metrics: Metrics,
    runtime: Handle,
    /// One counter for all links, so that a link that is closed and opened again never repeats.
    sequence: AtomicU64,
    open: Mutex<HashMap<Process, Arc<Link>>>,
}

#[derive(Default)]
struct Link {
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
    pub fn new(
        me: Process,
        access: Access,
        dialer: Dialer,
        engine: Engine,
        metrics: Metrics,
    ) -> Self {
        let cluster_id = access.cluster.id().0.to_vec().into();
        let hello = v1::Hello { version: VERSION, cluster_id, incarnation: rand::random() };
        let (runtime, sequence, open) = (Handle::current(), AtomicU64::new(1), Mutex::default());
        Self { me, access, hello, dialer, engine, metrics, runtime, sequence, open }
    }

    /// Queues a turn's mail. It never waits, however slow a peer is.
    pub fn send(self: &Arc<Self>, mail: Mail) {
        let limit = self.access.settings.limits.peer_queue_bytes;
        let mut open = self.open.lock();
        for (peer, frames) in mail.into_frames() {
            let link = open.entry(peer).or_insert_with(|| {
                let link = Arc::<Link>::default();
                self.runtime.spawn(outbound::run(Arc::clone(self), peer, Arc::clone(&link)));
                link
            });
            let mut backlog = link.backlog.lock();
            for parcels in frames {
                let sequence = self.sequence.fetch_add(1, Ordering::Relaxed);
                for _ in 0..backlog.push(v1::Frame { sequence, parcels }, limit) {
                    Limit::PeerQueueBytes.count(&self.metrics);
                }
            }
            link.queued.notify_waiters();
        }
    }

    /// Whether every peer that can be reached has acknowledged everything.
    pub fn are_flushed(&self) -> bool {
        self.open.lock().values().all(|link| {
            let backlog = link.backlog.lock();
            backlog.is_empty() || backlog.state == State::Down
        })
    }

    /// Waits until [`Self::are_flushed`].
    pub async fn flush(&self) {
        while !self.are_flushed() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    /// Brings the gauges up to date, and returns whether they may still move by themselves.
    pub fn measure(&self) -> bool {
        let (mut up, mut down, mut frames) = (0, 0, 0);
        for link in self.open.lock().values() {
            let backlog = link.backlog.lock();
            *(if backlog.state == State::Up { &mut up } else { &mut down }) += 1;
            frames += backlog.len();
        }
        self.metrics.links(up, down);
        self.metrics.queue_depth("peers", frames);
        up + down > 0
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
