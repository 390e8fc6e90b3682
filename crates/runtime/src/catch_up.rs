//! The calls by which a process gets decisions from the quorum: the pages of a log that its engine
//! asks for, and single names that a client waits for. The metrics count them as `catch_up`.

use std::{
    collections::HashMap,
    num::NonZeroU32,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use parking_lot::Mutex;
use prost::Message;
use quorate_config::{Access, Process};
use quorate_engine::{Decision, Fetch, Input, PAGE_VALUE_BYTES, Page};
use quorate_proto::v1::{self, quorum_service_client::QuorumServiceClient};
use quorate_protocol::{Blob, Certificate, Instance, Offence, Role, log::Block};
use quorate_telemetry::Metrics;
use rand::seq::IndexedRandom;
use tokio::{
    sync::{Semaphore, watch},
    time::timeout,
};
use tonic::{Status, transport::Channel};

use crate::{
    Archive, Dialer, EngineHandle, Stretch, health::Reach, link::LinkParts, members::Follower,
};

const CALL_TIMEOUT: Duration = Duration::from_secs(5);
/// A full page of the longest names takes less.
const RESPONSE_BYTES: usize = 128 * 1024 + PAGE_VALUE_BYTES;
/// What its blocks may take beside that.
const BLOCKS_BYTES: usize = 128 * 1024 + Block::MAX_BYTES;
/// Connections last while pages follow each other this closely, as they do while an epoch changes.
const IDLE_CONNECTIONS: Duration = Duration::from_millis(500);
const MOST_CONNECTIONS: usize = 32;
const LOOKUPS_AT_ONCE: usize = 16;
/// As many of the largest values as a source has room to send to one peer.
const OFFERS_AT_ONCE: usize = 4;
const LOOKUPS_PER_SECOND: NonZeroU32 = NonZeroU32::MIN.saturating_add(1);
const SOURCES_PER_LOOKUP: usize = 3;

/// A process's way to decisions that it has missed.
#[derive(Clone)]
pub struct CatchUp(Arc<Shared>);

struct Shared {
    sources: Vec<Process>,
    incarnation: u64,
    reach: Reach,
    follower: Follower,
    dialer: Dialer,
    /// For the previous epoch's quorum.
    former: Option<Dialer>,
    engine: EngineHandle,
    archive: Archive,
    metrics: Metrics,
    /// The engine asks for one page at a time.
    wanted: watch::Sender<Option<Fetch>>,
    caught_up: AtomicBool,
    /// What the archive still lacks of the last page of a log that leaves out no kind of value.
    last_page: Mutex<Option<Vec<Instance>>>,
    lookups: Semaphore,
    /// By source, so that one that stalls holds up only its own offers.
    offers: HashMap<Process, Semaphore>,
    lookup_rate: DefaultDirectRateLimiter,
}

/// A decision as peers exchange it, with its bytes if they are loaded.
pub fn logged(decision: &Decision) -> v1::LoggedDecision {
    v1::LoggedDecision {
        instance: decision.instance.name().into(),
        start_ms: decision.instance.start_ms(),
        certificate: decision.certificate.encode().into(),
        data: decision.blob.as_ref().map(|blob| blob.to_vec().into()),
        epoch: decision.epoch,
    }
}

impl CatchUp {
    pub(crate) fn new(
        access: &Access,
        incarnation: u64,
        parts: &LinkParts,
        archive: Archive,
    ) -> Self {
        let sources = || access.topology.processes(Role::Quorum);
        Self(Arc::new(Shared {
            sources: sources().collect(),
            incarnation,
            reach: parts.reach.clone(),
            follower: parts.follower.clone(),
            dialer: parts.dialer.clone(),
            former: access.former().map(|former| Dialer::new(&access.credentials, former)),
            engine: parts.engine.clone(),
            archive,
            metrics: parts.metrics.clone(),
            wanted: watch::Sender::new(None),
            caught_up: AtomicBool::new(false),
            last_page: Mutex::default(),
            lookups: Semaphore::new(LOOKUPS_AT_ONCE),
            offers: sources().map(|source| (source, Semaphore::new(OFFERS_AT_ONCE))).collect(),
            lookup_rate: RateLimiter::direct(Quota::per_second(LOOKUPS_PER_SECOND)),
        }))
    }

    /// Whether this process has read some quorum process's log to its end since it started.
    pub fn is_caught_up(&self) -> bool {
        self.0.caught_up.load(Ordering::Relaxed)
    }

    /// The same, for a source that knows more than bits.
    pub fn is_caught_up_on_any_value(&self) -> bool {
        self.0.last_page.lock().as_mut().is_some_and(|lacking| {
            lacking.retain(|each| !matches!(self.0.archive.decision(each.name()), Ok(Some(_))));
            lacking.is_empty()
        })
    }

    /// Asks the quorum for one decision, which is in the archive afterwards if it was found. Once
    /// caught up, a process seldom lacks one that exists, so it asks only now and then.
    pub async fn look_up(&self, instance: &Instance) {
        let caught_up = self.is_caught_up();
        if caught_up && self.0.lookup_rate.check().is_err() {
            return;
        }
        let Ok(_turn) = self.0.lookups.acquire().await else { return };
        let count = if caught_up { 1 } else { SOURCES_PER_LOOKUP };
        let asked: Vec<_> = self.0.sources.sample(&mut rand::rng(), count).copied().collect();
        for source in asked {
            if let Ok(Ok(true)) = timeout(CALL_TIMEOUT, self.ask(source, instance.name())).await {
                return;
            }
        }
    }

    /// Verifies and keeps a decision that `source` gave in passing, and asks it for any bytes.
    pub async fn offer(
        &self,
        source: Process,
        decision: &v1::LoggedDecision,
    ) -> Result<(), Status> {
        let decision = self.decode_one(source, decision)?;
        if decision.certificate.value.digest().is_none() {
            return self.adopt(source, decision).await;
        }
        let turns = self.0.offers.get(&source);
        let turns = turns.ok_or_else(|| Status::internal(format!("there is no {source}")))?;
        let (name, _turn) = (decision.instance.name(), turns.acquire().await);
        if self.0.archive.decision(name)?.is_some() {
            return Ok(());
        }
        let asked = timeout(CALL_TIMEOUT, self.ask(source, name)).await;
        asked
            .map_err(|_| Status::unavailable(format!("{source} did not send the bytes")))?
            .map(drop)
    }

    async fn adopt(&self, source: Process, decision: Decision) -> Result<(), Status> {
        self.0.engine.offer(source, decision).await?.then_some(()).ok_or_else(forged)
    }

    /// Takes what a turn of the engine has to say.
    pub(crate) fn follow(&self, caught_up: bool, fetch: Option<Fetch>) {
        self.0.caught_up.store(caught_up, Ordering::Relaxed);
        if fetch.is_some() {
            self.0.wanted.send_replace(fetch);
        }
    }

    /// Fetches each page that the engine asks for.
    pub(crate) async fn run(self) {
        let mut wanted = self.0.wanted.subscribe();
        wanted.mark_changed();
        let mut connections = HashMap::new();
        loop {
            if timeout(IDLE_CONNECTIONS, wanted.changed()).await.is_err() {
                connections.clear();
                let _ = wanted.changed().await;
            }
            let Some(fetch) = wanted.borrow_and_update().clone() else { continue };
            let place @ (source, is_former) = (fetch.source, fetch.is_former);
            let read = async {
                let kept = connections.remove(&place);
                let mut client = kept.map_or_else(|| self.client(source, is_former), Ok)?;
                let page = self.read_page(&mut client, fetch).await?;
                if connections.len() == MOST_CONNECTIONS {
                    connections.clear();
                }
                connections.insert(place, client);
                Ok::<_, Status>(page)
            };
            let page = read.await;
            match &page {
                Ok(_) if is_former => {}
                Ok(_) => drop(self.0.reach.reached(source)),
                Err(failure) => {
                    tracing::debug!(%source, ?failure, "catch-up failed");
                    // The previous quorum is expected to go away.
                    if !is_former {
                        self.0.reach.failed(source, failure);
                    }
                }
            }
            self.0.engine.tell(Input::Fetched(page.ok()));
        }
    }

    async fn read_page(
        &self,
        client: &mut QuorumServiceClient<Channel>,
        Fetch { source, is_former, cursor, blocks_from }: Fetch,
    ) -> Result<Page, Status> {
        let request = v1::ReadLogRequest {
            cursor: cursor.into(),
            held: self.0.archive.held(),
            incarnation: self.0.incarnation,
            any_value: true,
            blocks_from,
            epoch: self.0.follower.epoch(),
        };
        let page = timeout(CALL_TIMEOUT, client.read_log(request)).await;
        let v1::ReadLogResponse {
            decisions,
            cursor,
            more,
            any_value,
            height,
            blocks,
            horizon,
            epoch,
        } = page.map_err(|_| Status::deadline_exceeded("no answer"))??.into_inner();
        // A former source may have the index of another process, which is then asked in vain.
        self.check_epoch(source, epoch)?;
        let decisions = self.decode(source, &decisions)?;
        let Stretch { horizon, blocks } =
            Stretch::decode(&horizon, &blocks).ok_or_else(|| self.malformed("a block"))?;
        if any_value && !more && !is_former && !self.is_caught_up_on_any_value() {
            let instances = decisions.iter().map(|each| each.instance.clone());
            *self.0.last_page.lock() = Some(instances.collect());
        }
        Ok(Page { decisions, cursor: cursor.to_vec(), more, height, blocks, horizon })
    }

    async fn ask(&self, source: Process, name: &str) -> Result<bool, Status> {
        let request = v1::LookUpRequest { instance: name.into(), any_value: true };
        let found = self.client(source, false)?.look_up(request).await?;
        match found.into_inner().decision.filter(|decision| decision.instance == name) {
            Some(decision) => {
                self.adopt(source, self.decode_one(source, &decision)?).await.map(|()| true)
            }
            None => Ok(false),
        }
    }

    /// What a later epoch has signed cannot be verified yet, and is no forgery.
    fn check_epoch(&self, source: Process, epoch: u32) -> Result<(), Status> {
        match self.0.follower.heard(source, epoch) {
            true => Err(Status::unavailable(format!("{source} has gone on to epoch {epoch}"))),
            false => Ok(()),
        }
    }

    fn decode_one(&self, source: Process, logged: &v1::LoggedDecision) -> Result<Decision, Status> {
        self.decode(source, std::slice::from_ref(logged))?.pop().ok_or_else(forged)
    }

    /// Counts a peer's decisions and reads them, without checking their signatures.
    fn decode(
        &self,
        source: Process,
        logged: &[v1::LoggedDecision],
    ) -> Result<Vec<Decision>, Status> {
        logged.iter().try_for_each(|each| self.check_epoch(source, each.epoch))?;
        if !logged.is_empty() {
            let bytes = logged.iter().map(Message::encoded_len).sum::<usize>();
            self.0.metrics.received("catch_up", logged.len() as u64, bytes as u64);
        }
        let decode = |each: &v1::LoggedDecision| {
            let instance = Instance::new(&each.instance, each.start_ms).ok()?;
            let blob = each.data.as_ref().map(Blob::new).transpose().ok()?;
            Some(Decision {
                instance,
                blob,
                epoch: each.epoch,
                certificate: Certificate::decode(&each.certificate).ok()?,
            })
        };
        logged.iter().map(decode).collect::<Option<_>>().ok_or_else(|| self.malformed("a decision"))
    }

    fn malformed(&self, what: &str) -> Status {
        self.0.metrics.misbehaved(Offence::BadProof.into());
        Status::data_loss(format!("{what} is malformed"))
    }

    fn client(
        &self,
        source: Process,
        is_former: bool,
    ) -> Result<QuorumServiceClient<Channel>, Status> {
        let dialer = self.0.former.as_ref().filter(|_| is_former).unwrap_or(&self.0.dialer);
        let channel =
            dialer.channel(source).map_err(|error| Status::internal(error.to_string()))?;
        let blocks = if self.0.former.is_some() { BLOCKS_BYTES } else { 0 };
        Ok(QuorumServiceClient::new(channel).max_decoding_message_size(RESPONSE_BYTES + blocks))
    }
}

fn forged() -> Status {
    Status::data_loss("a decision does not verify")
}
