//! Finding out that an epoch is over: from the engine, a peer or a sibling, or by asking.

use std::{
    collections::BTreeSet,
    future::pending,
    num::NonZeroU32,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::{
    Stream, StreamExt,
    stream::{self, FuturesUnordered},
};
use governor::{Quota, RateLimiter};
use parking_lot::Mutex;
use quorate_client::history;
use quorate_config::{Access, Credentials, Home, Process};
use quorate_protocol::{Handover, Role};
use rand::seq::{IteratorRandom, SliceRandom};
use tokio::{
    sync::{Notify, watch},
    task,
    time::{sleep, timeout},
};

use crate::{Error, clock::jittered};

/// A peer may claim a later epoch as often as it likes.
const CLAIM_SPACING: Duration = Duration::from_millis(100);
/// In doubt, so many of the quorum's processes are asked, and as many of all.
const ASKED_IN_DOUBT: usize = 4;
/// How long one that neither answers nor refuses keeps the next from being asked.
const HEAD_START: Duration = Duration::from_millis(500);
const RENEWAL_SPACING: Duration = Duration::from_secs(1);
const DOUBTS_IN_A_ROW: NonZeroU32 = NonZeroU32::MIN.saturating_add(3);

/// How keenly a process looks for the next epoch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Vigil {
    /// It has peers, which will show it.
    Serving,
    /// It has none, and the cluster may be waiting for it.
    Waiting,
}

impl Vigil {
    fn between_looks_at_home(self) -> Duration {
        Duration::from_millis(if self == Self::Waiting { 50 } else { 1000 })
    }

    fn between_doubts(self) -> Duration {
        Duration::from_millis(if self == Self::Waiting { 500 } else { 5000 })
    }

    /// One that has waited long is likely removed. If not, its new peers will knock.
    fn between_polls(self, waited: Duration) -> Duration {
        match self {
            Self::Serving => Duration::from_secs(120),
            Self::Waiting => {
                (waited / 20).clamp(Duration::from_millis(200), Duration::from_secs(10))
            }
        }
    }
}

/// Looks for the end of one epoch. Clones share what they have heard.
#[derive(Clone)]
pub(crate) struct Follower(Arc<Shared>);

struct Shared {
    home: Arc<dyn Home>,
    access: Access,
    credentials: Mutex<Vec<Credentials>>,
    /// When the home was last asked for more of those.
    renewed: Mutex<Option<Instant>>,
    /// Peers that have shown a later epoch, and have not been asked since.
    ahead: Mutex<BTreeSet<Process>>,
    claimed: Notify,
    /// Each peer is asked once at a time, so one that stalls takes little and holds up no other.
    asking: Mutex<BTreeSet<Process>>,
    doubted: Notify,
    /// The verified hand-overs that lead on from this epoch.
    learnt: watch::Sender<Option<Vec<Handover>>>,
    keeping: Mutex<()>,
}

/// A peer's place in `asking`.
struct Asking<'a>(&'a Follower, Process);

impl Drop for Asking<'_> {
    fn drop(&mut self) {
        self.0.0.asking.lock().remove(&self.1);
    }
}

impl Follower {
    /// It asks with the credentials of `access`, and then with `others`.
    pub fn new(
        home: Arc<dyn Home>,
        access: Access,
        others: impl IntoIterator<Item = Credentials>,
    ) -> Self {
        let credentials =
            Mutex::new([access.credentials.clone()].into_iter().chain(others).collect());
        let (renewed, ahead, claimed, asking, doubted, learnt, keeping) = Default::default();
        Self(Arc::new(Shared {
            home,
            access,
            credentials,
            renewed,
            ahead,
            claimed,
            asking,
            doubted,
            learnt,
            keeping,
        }))
    }

    /// The epoch whose end it looks for.
    pub fn epoch(&self) -> u32 {
        self.0.access.cluster.epoch()
    }

    /// Takes a peer's word for its epoch, and returns whether that is a later one.
    pub fn heard(&self, peer: Process, epoch: u32) -> bool {
        let is_later = epoch > self.epoch();
        if is_later {
            self.0.ahead.lock().insert(peer);
            self.0.claimed.notify_one();
        }
        is_later
    }

    /// A connection has failed, as they do for a process that has been left behind.
    pub fn doubt(&self) {
        self.0.doubted.notify_one();
    }

    /// Ends the epoch with hand-overs that are verified.
    pub fn learn(&self, handovers: Vec<Handover>) {
        self.0.learnt.send_modify(|learnt| _ = learnt.get_or_insert(handovers));
    }

    /// Waits for the end of the epoch, and returns the hand-overs that the home may still lack.
    pub async fn wait(&self, vigil: Vigil) -> Vec<Handover> {
        if self.0.access.cluster.manifest().check_changeable().is_err() {
            return pending().await;
        }
        let learnt = async {
            let mut learnt = self.0.learnt.subscribe();
            learnt.wait_for(Option::is_some).await.ok().and_then(|it| it.clone())
        };
        let rounds =
            stream::select(self.claims(), stream::select(self.doubts(vigil), self.polls(vigil)));
        let asking = rounds.for_each_concurrent(None, |peers| self.ask_in_turn(peers, vigil));
        tokio::select! {
            biased;
            Some(learnt) = learnt => learnt,
            () = self.look_at_home(vigil) => Vec::new(),
            () = asking => pending().await,
        }
    }

    /// Makes verified hand-overs durable.
    pub async fn keep(&self, handovers: Vec<Handover>) -> Result<(), Error> {
        let shared = Arc::clone(&self.0);
        let keeping = task::spawn_blocking(move || {
            let _alone = shared.keeping.lock();
            handovers.iter().try_for_each(|handover| shared.home.keep(handover))
        });
        Ok(keeping.await.map_err(Error::internal)??)
    }

    async fn look_at_home(&self, vigil: Vigil) {
        while self.0.home.epoch() <= self.epoch() {
            sleep(vigil.between_looks_at_home()).await;
        }
    }

    /// The peers that have shown a later epoch, one by one.
    fn claims(&self) -> impl Stream<Item = Vec<Process>> {
        stream::unfold(Duration::ZERO, move |spacing| async move {
            sleep(spacing).await;
            while self.0.ahead.lock().is_empty() {
                self.0.claimed.notified().await;
            }
            let mut ahead = self.0.ahead.lock();
            let peers = self.some_of(ahead.iter().copied(), 1);
            ahead.retain(|peer| !peers.contains(peer) && *peer != self.0.home.process());
            Some((peers, CLAIM_SPACING))
        })
    }

    /// A few peers for each doubt, the quorum's first.
    fn doubts(&self, vigil: Vigil) -> impl Stream<Item = Vec<Process>> {
        let quota = Quota::with_period(vigil.between_doubts());
        let rate = quota.map(|quota| RateLimiter::direct(quota.allow_burst(DOUBTS_IN_A_ROW)));
        stream::unfold(rate, move |rate| async move {
            self.0.doubted.notified().await;
            rate.as_ref()?.until_ready().await;
            let topology = &self.0.access.topology;
            let quorum = self.some_of(topology.processes(Role::Quorum), ASKED_IN_DOUBT);
            let others = topology.all_processes().filter(|peer| !quorum.contains(peer));
            let others = self.some_of(others, ASKED_IN_DOUBT);
            Some(([quorum, others].concat(), rate))
        })
    }

    /// Any one peer, now and then.
    fn polls(&self, vigil: Vigil) -> impl Stream<Item = Vec<Process>> {
        stream::unfold(Instant::now(), move |began| async move {
            sleep(jittered(vigil.between_polls(began.elapsed()))).await;
            Some((self.some_of(self.0.access.topology.all_processes(), 1), began))
        })
    }

    async fn ask_in_turn(&self, peers: Vec<Process>, vigil: Vigil) {
        let mut asking = FuturesUnordered::new();
        for peer in peers {
            asking.push(self.ask(peer));
            // Whoever knocks for a waiting process is ahead, though the first to answer may not be.
            if timeout(HEAD_START, asking.next()).await == Ok(Some(true)) && vigil == Vigil::Serving
            {
                return;
            }
        }
        asking.count().await;
    }

    fn some_of(&self, peers: impl Iterator<Item = Process>, count: usize) -> Vec<Process> {
        let (me, mut rng) = (self.0.home.process(), rand::rng());
        let mut some = peers.filter(|peer| *peer != me).sample(&mut rng, count);
        some.shuffle(&mut rng);
        some
    }

    /// Learns what `peer` knows, and returns whether it answered.
    async fn ask(&self, peer: Process) -> bool {
        if !self.0.asking.lock().insert(peer) {
            return false;
        }
        let _asking = Asking(self, peer);
        let known = self.0.credentials.lock().clone();
        self.ask_with(peer, known).await || self.ask_with(peer, self.new_credentials().await).await
    }

    /// Those of an authority that the operator has made while this epoch ran.
    async fn new_credentials(&self) -> Vec<Credentials> {
        {
            let mut renewed = self.0.renewed.lock();
            if renewed.is_some_and(|last| last.elapsed() < RENEWAL_SPACING) {
                return Vec::new();
            }
            *renewed = Some(Instant::now());
        }
        let home = Arc::clone(&self.0.home);
        let mut new = task::spawn_blocking(move || home.credentials()).await.unwrap_or_default();
        let mut known = self.0.credentials.lock();
        new.retain(|it| known.iter().all(|known| known.ca != it.ca));
        known.extend(new.iter().cloned());
        new
    }

    async fn ask_with(&self, peer: Process, credentials: Vec<Credentials>) -> bool {
        let Access { cluster, topology, .. } = &self.0.access;
        let address = topology.address(peer);
        for credentials in &credentials {
            match history::fetch(&address, credentials, cluster).await {
                Ok(latest) => {
                    if latest.epoch() > self.epoch() {
                        let new = latest.handovers_since(self.epoch());
                        self.learn(new.into_iter().cloned().collect());
                    }
                    return true;
                }
                Err(error) => tracing::debug!(%peer, %error, "cannot fetch the history"),
            }
        }
        false
    }
}
