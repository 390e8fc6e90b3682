//! Replaces outdated pods, with no more than t members down at once.
//!
//! Kubernetes cannot do this itself. It rolls each StatefulSet on its own, one pod at a time, and
//! goes on past a pod that is already down. So the chart makes the sets `OnDelete`, and this
//! deletes their pods. It holds no keys, and no state but what the API server has.

mod budget;
mod survey;

use std::{convert::Infallible, time::Duration};

use k8s_openapi::api::core::v1::Pod;
use kube::{
    Api, Client,
    api::{DeleteParams, Preconditions},
};
use quorate_config::Settings;
use tokio::time::{Instant, sleep, timeout};
use tracing::{info, warn};

use crate::{Error, Install, error::cannot, members};

const BUSY_PAUSE: Duration = Duration::from_secs(1);
const IDLE_PAUSE: Duration = Duration::from_secs(10);
const STEP_TIME: Duration = Duration::from_secs(300);
/// How many pods a message names.
const NAMED: usize = 5;

/// The rollout of one release.
pub struct Rollout {
    /// The way to the API server.
    pub client: Client,
    /// The release.
    pub install: Install,
    /// Which members each pod hosts.
    pub settings: Settings,
    /// What the StatefulSets are annotated with once the chart that started this has been applied.
    pub revision: String,
    /// The most members that may be down, whatever the cause. It counts as t if it is more.
    pub max_unavailable: u32,
    /// How long a pod still counts as down once it is ready: DNS may give its old address.
    pub settle: Duration,
}

/// Where a rollout stands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Progress {
    /// Every pod is up to date and ready.
    Done,
    /// No pod that runs may be replaced until this is ready.
    Awaiting(String),
    /// Some pods are outdated.
    Rolling(String),
}

impl Rollout {
    /// Runs until the future is dropped. `on_done` hears `true` when a rollout ends, and `false`
    /// when the next begins.
    pub async fn run(&self, mut on_done: impl FnMut(bool)) -> Infallible {
        let mut last = None;
        loop {
            let began = Instant::now();
            let mut pause = IDLE_PAUSE;
            match timeout(STEP_TIME, self.step()).await {
                Ok(Ok(progress)) => {
                    let news = match &progress {
                        Progress::Done => {
                            on_done(true);
                            "every pod is up to date".into()
                        }
                        Progress::Awaiting(what) => format!("waiting for {what}"),
                        Progress::Rolling(news) => {
                            on_done(false);
                            news.clone()
                        }
                    };
                    if progress != Progress::Done {
                        pause = BUSY_PAUSE;
                    }
                    if last.replace(progress.clone()) != Some(progress) {
                        info!("{news}");
                    }
                }
                Ok(Err(error)) => warn!("{error}"),
                Err(_) => warn!("the API server does not answer"),
            }
            // Listing thousands of pods is work for the API server, so it gets time to spare.
            sleep(pause.max(began.elapsed() * 2)).await;
        }
    }

    /// Deletes as many outdated pods as may go now.
    pub async fn step(&self) -> Result<Progress, Error> {
        // Before the survey, which must see the sets as the coordinator has left them.
        let unsettled = members::unsettled(&self.client, &self.install).await?;
        let pods = match self.survey().await? {
            Ok(pods) => pods,
            Err(awaited) => return Ok(Progress::Awaiting(awaited)),
        };
        if let Some(news) = unsettled {
            // The declared t may not be the cluster's yet, and the change needs every pod that runs.
            let broken = pods.iter().filter(|pod| pod.health == budget::Health::Down);
            for pod in broken.filter(|pod| pod.outdated.is_some()) {
                self.delete(pod).await?;
            }
            return Ok(Progress::Awaiting(format!("the members: {news}")));
        }
        let outdated = pods.iter().filter(|pod| pod.outdated.is_some()).count();
        if outdated == 0 {
            let unready: Vec<_> =
                pods.iter().filter(|pod| pod.health == budget::Health::Down).collect();
            return Ok(match unready.is_empty() {
                true => Progress::Done,
                false => Progress::Awaiting(names(&unready)),
            });
        }
        let limit = self.max_unavailable.min(self.install.params.t());
        let chosen = budget::choose(&pods, limit as usize);
        for pod in &chosen {
            self.delete(pod).await?;
        }
        let down: Vec<_> = pods.iter().filter(|pod| pod.health != budget::Health::Up).collect();
        Ok(Progress::Rolling(match chosen.is_empty() {
            true => format!(
                "{outdated} pods are outdated, and wait for {}: only {limit} members may be down",
                names(&down)
            ),
            false => format!("{outdated} pods are outdated; replacing {}", names(&chosen)),
        }))
    }

    async fn delete(&self, pod: &budget::Pod) -> Result<(), Error> {
        let pods = Api::<Pod>::namespaced(self.client.clone(), &self.install.namespace);
        let preconditions = Preconditions { uid: pod.outdated.clone(), resource_version: None };
        let params = DeleteParams::default().preconditions(preconditions);
        match pods.delete(&pod.name, &params).await {
            // Someone else has just replaced it.
            Err(kube::Error::Api(status)) if matches!(status.code, 404 | 409) => Ok(()),
            outcome => outcome.map(drop).map_err(cannot(format!("delete the pod {}", pod.name))),
        }
    }
}

fn names(pods: &[&budget::Pod]) -> String {
    some_of(pods.iter().map(|pod| pod.name.clone()).collect())
}

/// The first few of some pods' names.
pub(crate) fn some_of(mut names: Vec<String>) -> String {
    match names.split_off(NAMED.min(names.len())).len() {
        0 => names.join(", "),
        more => format!("{} and {more} more", names.join(", ")),
    }
}
