//! Runs each generation of each `Trial` once, one trial at a time.

use std::{sync::Arc, time::Duration};

use futures::{StreamExt, future::BoxFuture};
use kube::{
    Api, Client, Resource, ResourceExt,
    api::{Patch, PatchParams},
    runtime::{
        self, WatchStreamExt,
        controller::{Action, Config},
        events::{Event, EventType, Recorder},
        predicates, reflector, watcher,
    },
};
use quorate_report::Report;
use serde_json::json;
use tracing::{info, warn};

use super::{Phase, Run, Trial, TrialStatus};
use crate::Install;

/// A trial that brings the coordinator down must not do so for ever.
const MAX_ATTEMPTS: i64 = 3;
const RETRY: Duration = Duration::from_secs(5);
const WITHDRAWAL_CHECK: Duration = Duration::from_secs(5);
const MAX_EVENT_BYTES: usize = 1024;

/// Runs a trial on the cluster, with instances that no earlier run has used. Dropping the future
/// abandons the trial.
pub type Runner = Box<dyn Fn(Run) -> BoxFuture<'static, Result<Report, Setback>> + Send + Sync>;

/// Why a run gave no report.
#[derive(Clone, Debug)]
pub enum Setback {
    /// A trial that was asked for over gRPC is running.
    Busy,
    /// The cluster cannot run such a trial.
    Refused(String),
    /// A pod was down, or restarted and lost its counters.
    Interrupted(String),
}

/// The controller of one release.
pub struct Controller {
    trials: Api<Trial>,
    events: Recorder,
    install: Install,
    runner: Runner,
}

impl Controller {
    /// A controller for the trials in the release's namespace.
    pub fn new(client: Client, install: Install, runner: Runner) -> Self {
        let events = Recorder::new(client.clone(), install.object("coordinator").into());
        Self { trials: Api::namespaced(client, &install.namespace), events, install, runner }
    }

    /// Watches and reconciles until the future is dropped.
    pub async fn run(self) {
        let (store, writer) = reflector::store();
        // Writing a status leaves the generation alone, and so wakes nobody.
        let changes = watcher(self.trials.clone(), watcher::Config::default())
            .default_backoff()
            .reflect(writer)
            .applied_objects()
            .predicate_filter(predicates::generation, Default::default());
        let reconcile = |trial: Arc<Trial>, this: Arc<Self>| async move {
            this.reconcile(&trial.name_any()).await
        };
        runtime::Controller::for_stream(changes, store)
            .with_config(Config::default().concurrency(1))
            .run(reconcile, |_, _, _| Action::requeue(RETRY), Arc::new(self))
            .for_each(async |outcome| match outcome {
                Err(runtime::controller::Error::ReconcilerFailed(error, trial)) => {
                    warn!("{trial}: {error}")
                }
                Err(runtime::controller::Error::QueueError(error)) => {
                    warn!("cannot watch trials: {error}")
                }
                _ => {}
            })
            .await;
    }

    /// Brings one trial to its end. On one that has reached it, it writes nothing.
    pub async fn reconcile(&self, name: &str) -> Result<Action, kube::Error> {
        // Not the cached copy: it may predate the status that was written last.
        let Some(mut trial) = self.trials.get_opt(name).await? else {
            return Ok(Action::await_change());
        };
        let Some(mut status) = self.unfinished(&trial) else { return Ok(Action::await_change()) };
        match self.admit(&trial) {
            Err(reason) => status.enter(Phase::Refused, reason),
            Ok(_) if status.attempts >= MAX_ATTEMPTS => {
                status.enter(
                    Phase::Failed,
                    format!("interrupted {MAX_ATTEMPTS} times: see the coordinator's log"),
                );
            }
            Ok(run) => {
                status.attempts += 1;
                status.enter(Phase::Running, format!("attempt {}", status.attempts));
                trial = self.record(&trial, &status).await?;
                let outcome = tokio::select! {
                    outcome = (self.runner)(run) => outcome,
                    () = self.withdrawn(&trial) => return Ok(Action::await_change()),
                };
                conclude(&mut status, outcome);
                // A label may have changed meanwhile, which must not cost the result.
                match self.trials.get_opt(name).await? {
                    Some(latest) if is_same_request(&latest, &trial) => trial = latest,
                    _ => return Ok(Action::await_change()),
                }
            }
        }
        self.record(&trial, &status).await?;
        Ok(if status.phase.is_final() { Action::await_change() } else { Action::requeue(RETRY) })
    }

    /// The status to go on from, if this release has work to do on the trial.
    fn unfinished(&self, trial: &Trial) -> Option<TrialStatus> {
        let observed_generation = trial.metadata.generation.unwrap_or(0);
        let cluster = self.install.name.clone();
        if trial.spec.cluster.as_ref().is_some_and(|wanted| *wanted != cluster) {
            return None;
        }
        match trial
            .status
            .clone()
            .filter(|status| status.observed_generation == observed_generation)
        {
            Some(status) => {
                (status.cluster == cluster && !status.phase.is_final()).then_some(status)
            }
            None => Some(TrialStatus { cluster, observed_generation, ..TrialStatus::default() }),
        }
    }

    fn admit(&self, trial: &Trial) -> Result<Run, String> {
        if !self.install.trials {
            return Err(format!(
                "trials are off on {}. They let members misbehave, so they are fixed when keys are dealt: \
                 install a new release with --set trials.enabled=true",
                self.install.name
            ));
        }
        trial.spec.check(&self.install.params)
    }

    /// Returns once the trial has been deleted or changed.
    async fn withdrawn(&self, trial: &Trial) {
        loop {
            tokio::time::sleep(WITHDRAWAL_CHECK).await;
            if let Ok(latest) = self.trials.get_opt(&trial.name_any()).await
                && !latest.is_some_and(|latest| is_same_request(&latest, trial))
            {
                return;
            }
        }
    }

    /// Writes the status unless the trial has changed since it was read, which is also how one of
    /// several releases claims it.
    async fn record(&self, trial: &Trial, status: &TrialStatus) -> Result<Trial, kube::Error> {
        let (name, TrialStatus { phase, summary, .. }) = (trial.name_any(), status);
        let patch =
            json!({"metadata": {"resourceVersion": trial.resource_version()}, "status": status});
        let written =
            self.trials.patch_status(&name, &PatchParams::default(), &Patch::Merge(patch)).await?;
        info!("trial {name} is {phase}: {summary}");
        let event = Event {
            type_: if matches!(phase, Phase::Failed | Phase::Refused) {
                EventType::Warning
            } else {
                EventType::Normal
            },
            reason: phase.to_string(),
            note: Some(summary[..summary.floor_char_boundary(MAX_EVENT_BYTES)].into()),
            action: "Run".into(),
            secondary: None,
        };
        if let Err(error) = self.events.publish(&event, &written.object_ref(&())).await {
            warn!("cannot record an event for trial {name}: {error}");
        }
        Ok(written)
    }
}

fn conclude(status: &mut TrialStatus, outcome: Result<Report, Setback>) {
    match outcome {
        Ok(report) => status.finish(report),
        Err(Setback::Refused(reason)) => status.enter(Phase::Refused, reason),
        Err(Setback::Interrupted(reason)) if status.attempts < MAX_ATTEMPTS => {
            status.enter(Phase::Pending, reason)
        }
        Err(Setback::Interrupted(reason)) => status.enter(Phase::Failed, reason),
        Err(Setback::Busy) => {
            status.attempts -= 1;
            status.enter(Phase::Pending, "waiting for another trial to end".into());
        }
    }
}

fn is_same_request(one: &Trial, other: &Trial) -> bool {
    (one.uid(), one.metadata.generation) == (other.uid(), other.metadata.generation)
}
