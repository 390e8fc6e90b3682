//! The calls by which a process gets decisions from the quorum: the pages of a log that its engine
//! asks for, and single names that a client waits for. The metrics count them as `catch_up`.

use std::{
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
use quorate_protocol::{Blob, Certificate, Instance, Offence, Role};
use quorate_telemetry::Metrics;
use tokio::{
    sync::{Semaphore, watch},
    time::timeout,
};
use tonic::{Status, transport::Channel};

use crate::{Archive, Dialer, EngineHandle, health::Reach};

const CALL_TIMEOUT: Duration = Duration::from_secs(5);
/// A full page of the longest names takes less.
const RESPONSE_BYTES: usize = 128 * 1024 + PAGE_VALUE_BYTES;
const LOOKUPS_AT_ONCE: usize = 16;
/// As many of the largest values as a source has room to send to one peer.
const OFFERS_AT_ONCE: usize = 4;
const LOOKUPS_PER_SECOND: NonZeroU32 = NonZeroU32::MIN.saturating_add(1);
const SOURCES_PER_LOOKUP: u32 = 3;

/// A process's way to decisions that it has missed.
#[derive(Clone)]
pub struct CatchUp(Arc<Shared>);

struct Shared {
    sources: u32,
    incarnation: u64,
    reach: Reach,
    dialer: Dialer,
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
    offers: Vec<Semaphore>,
    lookup_rate: DefaultDirectRateLimiter,
}

/// A decision as peers exchange it, with its bytes if they are loaded.
pub fn logged(decision: &Decision) -> v1::LoggedDecision {
    v1::LoggedDecision {
        instance: decision.instance.name().into(),
        start_ms: decision.instance.start_ms(),
        certificate: decision.certificate.encode().into(),
        data: decision.blob.as_ref().map(|blob| blob.to_vec().into()),
    }
}

impl CatchUp {
    pub(crate) fn new(
        access: &Access,
        incarnation: u64,
        reach: Reach,
        dialer: Dialer,
        engine: EngineHandle,
        archive: Archive,
        metrics: Metrics,
    ) -> Self {
        let sources = access.topology.process_count(Role::Quorum);
        Self(Arc::new(Shared {
            sources,
            incarnation,
            reach,
            dialer,
            engine,
            archive,
            metrics,
            wanted: watch::Sender::new(None),
            caught_up: AtomicBool::new(false),
            last_page: Mutex::default(),
            lookups: Semaphore::new(LOOKUPS_AT_ONCE),
            offers: (0..sources).map(|_| Semaphore::new(OFFERS_AT_ONCE)).collect(),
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
        let (caught_up, sources) = (self.is_caught_up(), self.0.sources.max(1));
        if caught_up && self.0.lookup_rate.check().is_err() {
            return;
        }
        let Ok(_turn) = self.0.lookups.acquire().await else { return };
        let asked = if caught_up { 1 } else { SOURCES_PER_LOOKUP.min(sources) };
        for index in (rand::random_range(0..sources)..).take(asked as usize) {
            let source = Process { role: Role::Quorum, index: index % sources };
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
        let decision = self.decode_one(decision)?;
        if decision.certificate.value.digest().is_none() {
            return self.adopt(source, decision).await;
        }
        let turns = self.0.offers.get(source.index as usize);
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
        // The connection lasts for as long as one source has more to give.
        let mut visit = None;
        while wanted.changed().await.is_ok() {
            let Some(Fetch { source, cursor }) = wanted.borrow_and_update().clone() else {
                continue;
            };
            let kept = visit.take().filter(|(last, _)| *last == source).map(|(_, client)| client);
            let read = async {
                let mut client = kept.map_or_else(|| self.client(source), Ok)?;
                let page = self.read_page(&mut client, cursor).await?;
                visit = page.more.then_some((source, client));
                Ok::<_, Status>(page)
            };
            let page = read.await;
            match &page {
                Ok(_) => drop(self.0.reach.reached(source)),
                Err(failure) => {
                    tracing::debug!(%source, ?failure, "catch-up failed");
                    self.0.reach.failed(source, failure);
                }
            }
            self.0.engine.tell(Input::Fetched(page.ok()));
        }
    }

    async fn read_page(
        &self,
        client: &mut QuorumServiceClient<Channel>,
        cursor: Vec<u8>,
    ) -> Result<Page, Status> {
        let (held, incarnation) = (self.0.archive.held(), self.0.incarnation);
        let request =
            v1::ReadLogRequest { cursor: cursor.into(), held, incarnation, any_value: true };
        let page = timeout(CALL_TIMEOUT, client.read_log(request)).await;
        let v1::ReadLogResponse { decisions, cursor, more, any_value, height } =
            page.map_err(|_| Status::deadline_exceeded("no answer"))??.into_inner();
        let decisions = self.decode(&decisions)?;
        if any_value && !more && !self.is_caught_up_on_any_value() {
            let instances = decisions.iter().map(|each| each.instance.clone());
            *self.0.last_page.lock() = Some(instances.collect());
        }
        Ok(Page { decisions, cursor: cursor.to_vec(), more, height })
    }

    async fn ask(&self, source: Process, name: &str) -> Result<bool, Status> {
        let request = v1::LookUpRequest { instance: name.into(), any_value: true };
        let found = self.client(source)?.look_up(request).await?;
        match found.into_inner().decision.filter(|decision| decision.instance == name) {
            Some(decision) => self.adopt(source, self.decode_one(&decision)?).await.map(|()| true),
            None => Ok(false),
        }
    }

    fn decode_one(&self, logged: &v1::LoggedDecision) -> Result<Decision, Status> {
        self.decode(std::slice::from_ref(logged))?.pop().ok_or_else(forged)
    }

    /// Counts a peer's decisions and reads them, without checking their signatures.
    fn decode(&self, logged: &[v1::LoggedDecision]) -> Result<Vec<Decision>, Status> {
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
                certificate: Certificate::decode(&each.certificate).ok()?,
            })
        };
        logged.iter().map(decode).collect::<Option<_>>().ok_or_else(|| {
            self.0.metrics.misbehaved(Offence::BadProof.into());
            Status::data_loss("a decision is malformed")
        })
    }

    fn client(&self, source: Process) -> Result<QuorumServiceClient<Channel>, Status> {
        let channel =
            self.0.dialer.channel(source).map_err(|error| Status::internal(error.to_string()))?;
        Ok(QuorumServiceClient::new(channel).max_decoding_message_size(RESPONSE_BYTES))
    }
}

fn forged() -> Status {
    Status::data_loss("a decision does not verify")
}
