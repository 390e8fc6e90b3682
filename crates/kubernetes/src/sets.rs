//! The StatefulSets of a role, and which process each of their pods is.
//!
//! An Endpoints object holds 1,000 addresses, and kube-dns knows no pod beyond them. So the chart
//! splits a larger role into shards, each a StatefulSet with a Service of its own.

use k8s_openapi::api::apps::v1::StatefulSet;
use kube::{
    Api, Client,
    api::{Patch, PatchParams},
};
use quorate_config::{Process, Settings};
use quorate_protocol::Role;
use serde::Deserialize;
use serde_json::json;
use tracing::info;

use crate::{Error, Install, error::cannot};

/// How a role is split: `NAME-ROLE-0` has its first pods, `NAME-ROLE-1` the next, and so on.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Shards {
    /// How many StatefulSets there are.
    pub count: u32,
    /// The most pods in each.
    pub pods: u32,
}

/// How many pods a role is to have.
#[derive(Clone, Copy)]
pub(crate) enum Pods {
    AtLeast(u32),
    Exactly(u32),
}

/// How many pods host so many `members` of `role`.
pub(crate) fn pods_for(settings: &Settings, role: Role, members: u32) -> u32 {
    members.div_ceil(settings.placement(role).members_per_process.max(1))
}

pub(crate) struct Set {
    pub name: String,
    role: Role,
    first: u32,
    capacity: u32,
}

impl Set {
    /// Its share of a role's `processes`.
    pub fn replicas(&self, processes: u32) -> u32 {
        processes.saturating_sub(self.first).min(self.capacity)
    }

    async fn scale(&self, api: &Api<StatefulSet>) -> Result<u32, Error> {
        let scale = api.get_scale(&self.name).await;
        let scale = scale.map_err(cannot(format!("read the scale of {}", self.name)))?;
        Ok(scale.spec.and_then(|spec| spec.replicas).unwrap_or(0).unsigned_abs())
    }

    /// The process of its pod with this ordinal.
    pub fn process(&self, ordinal: u32) -> Process {
        Process { role: self.role, index: self.first.saturating_add(ordinal) }
    }
}

impl Install {
    /// The process that runs in `pod`; `None` if no pod of `role` has that name.
    pub fn process(&self, role: Role, pod: &str) -> Option<Process> {
        let (name, digits) = pod.rsplit_once('-')?;
        let ordinal = digits.parse().ok().filter(|ordinal: &u32| ordinal.to_string() == digits)?;
        let set = self.sets(role).find(|set| set.name == name && ordinal < set.capacity)?;
        Some(set.process(ordinal))
    }

    /// How many pods the sets of `role` are to have now.
    pub(crate) async fn scaled(&self, client: &Client, role: Role) -> Result<u32, Error> {
        let (api, mut pods) = (Api::namespaced(client.clone(), &self.namespace), 0_u32);
        for set in self.sets(role) {
            pods = pods.saturating_add(set.scale(&api).await?);
        }
        Ok(pods)
    }

    pub(crate) async fn scale(&self, client: &Client, role: Role, pods: Pods) -> Result<(), Error> {
        let api = Api::<StatefulSet>::namespaced(client.clone(), &self.namespace);
        for set in self.sets(role) {
            let name = &set.name;
            let found = set.scale(&api).await?;
            let needed = match pods {
                Pods::AtLeast(pods) => set.replicas(pods).max(found),
                Pods::Exactly(pods) => set.replicas(pods),
            };
            if needed != found {
                let patch = Patch::Merge(json!({"spec": {"replicas": needed}}));
                api.patch_scale(name, &PatchParams::default(), &patch)
                    .await
                    .map_err(cannot(format!("scale {name}")))?;
                info!("scaled {name} to {needed} pods");
            }
        }
        Ok(())
    }

    pub(crate) fn sets(&self, role: Role) -> impl Iterator<Item = Set> + use<> {
        let (name, shards) = (self.object(role.into()), self.shards.get(&role).copied());
        let Shards { count, pods } = shards.unwrap_or(Shards { count: 1, pods: u32::MAX });
        (0..count).map(move |shard| Set {
            name: if shards.is_some() { format!("{name}-{shard}") } else { name.clone() },
            role,
            first: shard.saturating_mul(pods),
            capacity: pods,
        })
    }
}
