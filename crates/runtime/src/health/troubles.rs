//! The troubles that a process has now.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use quorate_proto::v1::{self, process_service_server::ProcessService};
use quorate_protocol::{Absent, Duty, Manifest, MemberId, Process};
use quorate_telemetry::Metrics;
use strum::VariantArray;
use tonic::{Request, Response, Status};

use crate::clock::Throttle;

const LISTED: usize = 16;
/// How often the log repeats a trouble that goes on.
const REMINDER: Duration = Duration::from_secs(60);
/// How long a trouble whose end cannot be seen is shown after its last sign.
const MEMORY: Duration = Duration::from_secs(300);

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr, strum::VariantArray,
)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Cause {
    StoreStalled,
    StoreReplaced,
    Isolated,
    Duplicate,
    DeltaMismatch,
}

/// What a process reports as wrong. Clones share it.
#[derive(Clone)]
pub struct Troubles {
    me: Process,
    metrics: Metrics,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    /// By the process that each is about.
    current: BTreeMap<Cause, BTreeMap<Process, Trouble>>,
    /// A peer can raise and clear some troubles at will.
    warnings: BTreeMap<Cause, Throttle>,
    absent: Vec<MemberId>,
}

struct Trouble {
    explanation: String,
    seen: Instant,
    logged: Option<Instant>,
}

impl Troubles {
    pub(crate) fn new(me: Process, metrics: Metrics) -> Self {
        Cause::VARIANTS.iter().for_each(|cause| metrics.troubles(cause.into(), 0));
        Self { me, metrics, state: Arc::default() }
    }

    /// The gravest first.
    pub fn list(&self) -> Vec<v1::Trouble> {
        let state = self.state.lock();
        let all = state.current.iter().flat_map(|(cause, troubles)| {
            troubles.values().map(move |trouble| v1::Trouble {
                reporter: self.me.to_string(),
                cause: <&str>::from(cause).into(),
                explanation: trouble.explanation.clone(),
            })
        });
        all.take(LISTED).collect()
    }

    /// Reports a trouble, or that it goes on.
    pub(crate) fn raise(&self, cause: Cause, about: Process, explanation: String) {
        let State { current, warnings, .. } = &mut *self.state.lock();
        let (troubles, name) = (current.entry(cause).or_default(), <&str>::from(cause));
        let mut logged = troubles.get(&about).and_then(|trouble| trouble.logged);
        if logged.is_none_or(|last| last.elapsed() >= REMINDER)
            && warnings.entry(cause).or_default().allows()
        {
            tracing::warn!(cause = name, "{explanation}");
            logged = Some(Instant::now());
        }
        troubles.insert(about, Trouble { explanation, seen: Instant::now(), logged });
        self.metrics.troubles(name, troubles.len());
    }

    /// Ends a trouble, if there is one. `news` is a warning too, so that whoever saw one sees both.
    pub(crate) fn clear(&self, cause: Cause, about: Process, news: impl std::fmt::Display) {
        let mut state = self.state.lock();
        let Some(troubles) = state.current.get_mut(&cause) else { return };
        let Some(ended) = troubles.remove(&about) else { return };
        self.metrics.troubles(cause.into(), troubles.len());
        if ended.logged.is_some() {
            tracing::warn!(ended = <&str>::from(cause), "{news}");
        }
    }

    pub(crate) fn forget_old(&self) {
        for (cause, troubles) in &mut self.state.lock().current {
            // A peer says its delta only when it links.
            if *cause != Cause::DeltaMismatch {
                troubles.retain(|_, trouble| trouble.seen.elapsed() < MEMORY);
                self.metrics.troubles(cause.into(), troubles.len());
            }
        }
    }

    /// A new epoch has other peers, and finds out about them anew.
    pub(crate) fn forget_peers(&self) {
        let mut state = self.state.lock();
        for cause in [Cause::Isolated, Cause::DeltaMismatch] {
            state.current.remove(&cause);
            self.metrics.troubles(cause.into(), 0);
        }
    }

    /// Takes the engine's word on who is down.
    pub(crate) fn set_absent(&self, absent: &Absent, manifest: &Manifest) {
        let mut all = Vec::new();
        for (duty, name) in [(Duty::Lead, "lead"), (Duty::Relay, "relay")] {
            self.metrics.absent_members(name, absent.members(duty).len());
            all.extend(absent.members(duty).filter_map(|rank| manifest.id_of(rank)));
        }
        all.sort_unstable();
        all.dedup();
        self.state.lock().absent = all;
    }
}

#[tonic::async_trait]
impl ProcessService for Troubles {
    async fn get_troubles(
        &self,
        _: Request<v1::GetTroublesRequest>,
    ) -> Result<Response<v1::GetTroublesResponse>, Status> {
        let absent_members = self.state.lock().absent.clone();
        Ok(Response::new(v1::GetTroublesResponse { troubles: self.list(), absent_members }))
    }
}
