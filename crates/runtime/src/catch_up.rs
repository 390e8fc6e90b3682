//! Fetching the decisions that a process has missed, from the quorum's logs.
//!
//! A process reads one quorum process's log from where it last stopped, rests, and goes on to the
//! next. Every certificate is verified, so a faulty source can only waste its own turn. None of this
//! is protocol traffic: the metrics count it under the kind `catch_up`.

use std::{
    num::NonZeroU32,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use prost::Message;
use quorate_config::{Access, Process};
use quorate_proto::v1::{self, quorum_service_client::QuorumServiceClient};
use quorate_protocol::{Instance, Offence, Role};
use quorate_telemetry::Metrics;
use tokio::{
    sync::Semaphore,
    time::{Instant, sleep, timeout},
};
use tonic::{Status, transport::Channel};

use crate::{Archive, Decision, Dialer, Engine, clock::jittered, engine::Adoption};

/// On average a source gets at most one visit in this time, however many processes there are.
const VISIT_SPACING: Duration = Duration::from_secs(1);
/// A first visit, and one that follows a single failure, comes this many times sooner.
const HASTE: u32 = 20;
/// A source that drips its log loses its turn after this long.
const LONGEST_VISIT: Duration = Duration::from_secs(30);
const CALL_TIMEOUT: Duration = Duration::from_secs(5);
const PAGE_PAUSE: Duration = Duration::from_millis(20);
const MOST_CURSOR_BYTES: usize = 64;
/// A full page of the longest names takes less.
const RESPONSE_BYTES: usize = 128 * 1024;
const LOOKUPS_AT_ONCE: usize = 16;
const LOOKUPS_PER_SECOND: NonZeroU32 = NonZeroU32::MIN.saturating_add(1);
const SOURCES_PER_LOOKUP: u32 = 3;

/// Keeps a process's store level with the quorum's.
#[derive(Clone)]
pub struct CatchUp(Arc<Shared>);

struct Shared {
    me: Process,
    sources: u32,
    interval: Duration,
    dialer: Dialer,
    engine: Engine,
    archive: Archive,
    metrics: Metrics,
    caught_up: AtomicBool,
    lookups: Semaphore,
    lookup_rate: DefaultDirectRateLimiter,
}

impl CatchUp {
    pub(crate) fn new(
        me: Process,
        access: &Access,
        dialer: Dialer,
        engine: Engine,
        archive: Archive,
        metrics: Metrics,
    ) -> Self {
        let [sources, parties] =
            [Role::Quorum, Role::Party].map(|role| access.topology.process_count(role));
        // A short interval is a wish for speed, which the spacing follows.
        let wanted = access.settings.catch_up_interval;
        let spacing = VISIT_SPACING.min(wanted / 10);
        Self(Arc::new(Shared {
            me,
            sources,
            interval: wanted.max(spacing * (sources + parties) / sources.max(1)),
            dialer,
            engine,
            archive,
            metrics,
            caught_up: AtomicBool::new(false),
            lookups: Semaphore::new(LOOKUPS_AT_ONCE),
            lookup_rate: RateLimiter::direct(Quota::per_second(LOOKUPS_PER_SECOND)),
        }))
    }

    /// Whether this process has read some quorum process's log to its end since it started.
    pub fn is_caught_up(&self) -> bool {
        self.0.caught_up.load(Ordering::Relaxed)
    }

    /// Asks the quorum for one decision, which is in the archive afterwards if it was found. Once
    /// caught up, a process seldom lacks one that exists, so it asks only now and then.
    pub async fn look_up(&self, instance: &Instance) {
        let caught_up = self.is_caught_up();
        if caught_up && self.0.lookup_rate.check().is_err() {
            return;
        }
        let Ok(_turn) = self.0.lookups.acquire().await else { return };
        let asked = if caught_up { 1 } else { SOURCES_PER_LOOKUP.min(self.0.sources) };
        for source in self.rotation().take(asked as usize) {
            if let Ok(Ok(true)) = timeout(CALL_TIMEOUT, self.ask(source, instance.name())).await {
                return;
            }
        }
    }

    /// Verifies and keeps a decision that `source` gave in passing.
    pub async fn offer(
        &self,
        source: Process,
        decision: &v1::LoggedDecision,
    ) -> Result<(), Status> {
        self.adopt(source, std::slice::from_ref(decision), None).await.map(drop)
    }

    pub(crate) async fn run(self) {
        let mut rest = self.0.interval / HASTE;
        let mut failures = 0;
        for source in self.rotation() {
            sleep(jittered(rest)).await;
            let visited = self.visit(source).await;
            failures = if visited.is_err() { failures + 1 } else { 0 }.min(HASTE);
            rest = match visited {
                Ok(true) => self.0.interval,
                Ok(false) => self.0.interval / HASTE,
                Err(failure) => {
                    tracing::debug!(%source, ?failure, "catch-up failed");
                    // One dead source costs little time, and a quorum that is not up few calls.
                    (self.0.interval / HASTE)
                        .saturating_mul(1 << (failures - 1))
                        .min(self.0.interval)
                }
            };
        }
    }

    /// The other quorum processes, round and round, from a random one.
    fn rotation(&self) -> impl Iterator<Item = Process> + use<> {
        let Shared { me, sources, .. } = *self.0;
        let first = rand::random_range(0..sources.max(1));
        let lap =
            (first..sources).chain(0..first).map(|index| Process { role: Role::Quorum, index });
        lap.filter(move |source| *source != me).cycle()
    }

    /// Reads the log of `source`, and returns whether it has nothing more to give for now.
    async fn visit(&self, source: Process) -> Result<bool, Status> {
        let mut client = self.client(source)?;
        let mut cursor =
            self.0.engine.call(1, move |state| state.store.cursor(source.index)).await?;
        let (ends, mut learnt) = (Instant::now() + LONGEST_VISIT, 0);
        while Instant::now() < ends {
            let request =
                v1::ReadLogRequest { cursor: cursor.clone(), held: self.0.archive.held() };
            let page = timeout(CALL_TIMEOUT, client.read_log(request)).await;
            let page = page.map_err(|_| Status::deadline_exceeded("no answer"))??.into_inner();
            if page.cursor.len() > MOST_CURSOR_BYTES {
                return Err(Status::data_loss("the cursor is too long"));
            }
            if page.cursor != cursor {
                cursor = page.cursor.to_vec().into();
                match self.adopt(source, &page.decisions, Some(cursor.clone())).await? {
                    Some(new) => learnt += new,
                    None => return Ok(true),
                }
            }
            if !page.more {
                if learnt > 0 {
                    tracing::debug!(%source, decisions = learnt, "caught up");
                }
                self.0.caught_up.store(true, Ordering::Relaxed);
                return Ok(true);
            }
            sleep(PAGE_PAUSE).await;
        }
        Ok(false)
    }

    async fn ask(&self, source: Process, name: &str) -> Result<bool, Status> {
        let found =
            self.client(source)?.look_up(v1::LookUpRequest { instance: name.into() }).await?;
        match found.into_inner().decision.filter(|decision| decision.instance == name) {
            Some(decision) => self.offer(source, &decision).await.map(|()| true),
            None => Ok(false),
        }
    }

    /// Returns how many were new, or `None` if some must be fetched again. The cursor is stored with
    /// the decisions before it, so a crash cannot separate them.
    async fn adopt(
        &self,
        source: Process,
        logged: &[v1::LoggedDecision],
        cursor: Option<bytes::Bytes>,
    ) -> Result<Option<usize>, Status> {
        if !logged.is_empty() {
            let bytes = logged.iter().map(Message::encoded_len).sum::<usize>();
            self.0.metrics.received("catch_up", logged.len() as u64, bytes as u64);
        }
        let decisions: Option<Vec<_>> = logged.iter().map(Decision::decode).collect();
        let adoption = self.0.engine.call(1, move |state| {
            let Some(decisions) = decisions else { return Ok(Adoption::Forged) };
            let adoption = state.adopt(source, decisions)?;
            if let (Adoption::Complete(_), Some(cursor)) = (adoption, cursor) {
                state.store.set_cursor(source.index, cursor);
            }
            Ok(adoption)
        });
        match adoption.await? {
            Adoption::Complete(new) => Ok(Some(new)),
            Adoption::Deferred => Ok(None),
            Adoption::Forged => {
                self.0.metrics.misbehaved(Offence::BadProof.into());
                tracing::warn!(%source, "a quorum process served a certificate that does not verify");
                Err(Status::data_loss("a certificate does not verify"))
            }
        }
    }

    fn client(&self, source: Process) -> Result<QuorumServiceClient<Channel>, Status> {
        let channel =
            self.0.dialer.channel(source).map_err(|error| Status::internal(error.to_string()))?;
        Ok(QuorumServiceClient::new(channel).max_decoding_message_size(RESPONSE_BYTES))
    }
}
