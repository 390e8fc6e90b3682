//! The members' pods, as the API server has them.

use std::{collections::HashMap, time::SystemTime};

use k8s_openapi::api::{
    apps::v1::{Deployment, StatefulSet},
    core::v1,
};
use kube::{Api, ResourceExt, api::ListParams};
use quorate_protocol::Role;
use strum::VariantArray;

use super::{
    Rollout,
    budget::{Health, Pod},
};
use crate::{Error, error::cannot, sets::Set};

const REVISION: &str = "quorate.dev/revision";
/// On the sets whose pods are ours to replace. The others have an `updateStrategy` of the user's.
const MANAGED: &str = "quorate.dev/rollout";
const PAGE: u32 = 500;

/// What matters of a pod that exists.
struct Seen {
    health: Health,
    /// Its UID and its revision, unless it is terminating.
    alive: Option<(String, String)>,
}

impl Rollout {
    /// Every pod that should exist, or none if the sets say that all is well; or else what has to
    /// happen first.
    pub(super) async fn survey(&self) -> Result<Result<Vec<Pod>, String>, Error> {
        // New pods need it for their keys, and it has scaled the relayers by the time it is ready.
        if !self.has_coordinator().await? {
            return Ok(Err(self.install.object("coordinator")));
        }
        let api = Api::<StatefulSet>::namespaced(self.client.clone(), &self.install.namespace);
        let found = api.list(&self.of_release()).await.map_err(cannot("list the StatefulSets"))?;
        let mut found: HashMap<_, _> = found.into_iter().map(|set| (set.name_any(), set)).collect();
        let mut sets = Vec::new();
        for set in Role::VARIANTS.iter().flat_map(|role| self.install.sets(*role)) {
            match found.remove(&set.name).filter(|object| self.is_applied(object)) {
                Some(object) => sets.push((set, object)),
                None => return Ok(Err(format!("the StatefulSet {} to be updated", set.name))),
            }
        }
        if sets.iter().all(|(_, object)| is_complete(object)) {
            return Ok(Ok(Vec::new()));
        }
        let seen = self.pods().await?;
        Ok(Ok(sets.iter().flat_map(|(set, object)| self.pods_of(set, object, &seen)).collect()))
    }

    async fn has_coordinator(&self) -> Result<bool, Error> {
        let name = self.install.object("coordinator");
        let api = Api::<Deployment>::namespaced(self.client.clone(), &self.install.namespace);
        let found = api.get(&name).await.map_err(cannot(format!("read the Deployment {name}")))?;
        let status = found.status.unwrap_or_default();
        Ok(status.observed_generation >= found.metadata.generation
            && status.updated_replicas == status.replicas
            && status.ready_replicas > Some(0))
    }

    fn is_applied(&self, set: &StatefulSet) -> bool {
        let observed = set.status.as_ref().and_then(|status| status.observed_generation);
        set.annotations().get(REVISION) == Some(&self.revision)
            && observed >= set.metadata.generation
    }

    fn of_release(&self) -> ListParams {
        let labels = self.install.labels().into_iter().map(|(key, value)| format!("{key}={value}"));
        ListParams::default().labels(&labels.collect::<Vec<_>>().join(","))
    }

    /// A list rather than a watch: it is never behind our own deletions.
    async fn pods(&self) -> Result<HashMap<String, Seen>, Error> {
        let api = Api::<v1::Pod>::namespaced(self.client.clone(), &self.install.namespace);
        let (mut params, mut seen) = (self.of_release().limit(PAGE), HashMap::new());
        loop {
            let page = api.list(&params).await.map_err(cannot("list the pods"))?;
            seen.extend(page.iter().map(|pod| (pod.name_any(), self.see(pod))));
            params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
            if params.continue_token.is_none() {
                return Ok(seen);
            }
        }
    }

    fn see(&self, pod: &v1::Pod) -> Seen {
        if pod.metadata.deletion_timestamp.is_some() {
            return Seen { health: Health::Down, alive: None };
        }
        let mut conditions = pod.status.iter().flat_map(|status| &status.conditions).flatten();
        let ready = conditions.find(|found| found.type_ == "Ready" && found.status == "True");
        let health = ready.map_or(Health::Down, |ready| {
            let since = ready.last_transition_time.as_ref().map(|time| SystemTime::from(time.0));
            let age = since.and_then(|since| since.elapsed().ok()).unwrap_or_default();
            if age < self.settle { Health::Settling } else { Health::Up }
        });
        let revision = pod.labels().get("controller-revision-hash").cloned().unwrap_or_default();
        Seen { health, alive: pod.uid().map(|uid| (uid, revision)) }
    }

    fn pods_of(&self, set: &Set, object: &StatefulSet, seen: &HashMap<String, Seen>) -> Vec<Pod> {
        let status = object.status.as_ref().filter(|_| is_managed(object));
        let wanted = status.and_then(|status| status.update_revision.as_ref());
        let pod = |ordinal| {
            let name = format!("{}-{ordinal}", set.name);
            let seen = seen.get(&name);
            let outdated = (seen.and_then(|seen| seen.alive.as_ref()))
                .filter(|(_, revision)| wanted.is_some_and(|wanted| wanted != revision))
                .map(|(uid, _)| uid.clone());
            let members = self.install.hosted(&self.settings, set.process(ordinal));
            Pod { name, members, health: seen.map_or(Health::Down, |seen| seen.health), outdated }
        };
        (0..replicas(object).unsigned_abs()).map(pod).collect()
    }
}

fn is_managed(set: &StatefulSet) -> bool {
    set.annotations().contains_key(MANAGED)
}

fn replicas(set: &StatefulSet) -> i32 {
    set.spec.as_ref().and_then(|spec| spec.replicas).unwrap_or_default()
}

fn is_complete(set: &StatefulSet) -> bool {
    let is_all = |count: Option<i32>| count.unwrap_or_default() == replicas(set);
    set.status.as_ref().is_some_and(|status| {
        status.replicas == replicas(set)
            && is_all(status.ready_replicas)
            && (is_all(status.updated_replicas) || !is_managed(set))
    })
}
