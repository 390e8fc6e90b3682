//! Which volume each quorum pod has voted from.
//!
//! A member that came back with its keys but without its votes could sign against itself. So a
//! quorum pod names its volume at random before it first enrols, and its keys go to that volume only.
//! The record is a ConfigMap that outlives the release, as the keys and the volumes do.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::ConfigMap;
use kube::{Api, Client, api::PostParams};
use quorate_config::Process;
use quorate_protocol::ClusterId;
use tokio::sync::Mutex;

use crate::{Error, Install, error::cannot};

const CLUSTER: &str = "cluster";
const PACKING: &str = "members-per-pod";

pub(crate) struct Volumes {
    /// The lock spares the API server conflicts; the record's version is what makes a write safe.
    api: Mutex<Api<ConfigMap>>,
    name: String,
}

impl Volumes {
    pub fn new(client: Client, install: &Install) -> Self {
        Self {
            api: Mutex::new(Api::namespaced(client, &install.namespace)),
            name: install.object("volumes"),
        }
    }

    /// The id of the cluster to which the volumes belong, if any has run.
    pub async fn cluster(&self) -> Result<Option<String>, Error> {
        let record = self.read(&*self.api.lock().await).await?;
        Ok(record.data.and_then(|mut data| data.remove(CLUSTER)))
    }

    /// Records whose the volumes are, or checks it.
    pub async fn belong_to(&self, cluster: ClusterId, members_per_pod: u32) -> Result<(), Error> {
        let recorded = self.settle(CLUSTER, &cluster.to_string()).await?;
        if recorded != cluster.to_string() {
            return Err(Error::Refused(format!(
                "the quorum's volumes belong to cluster {recorded}, and the keys to {cluster}: restore that \
                 cluster's keys, or delete the volumes and the ConfigMap {}",
                self.name
            )));
        }
        match self.settle(PACKING, &members_per_pod.to_string()).await? {
            recorded if recorded == members_per_pod.to_string() => Ok(()),
            recorded => Err(Error::Refused(format!(
                "each quorum volume holds the votes of {recorded} members, so quorum.membersPerPod must stay {recorded}"
            ))),
        }
    }

    /// Ties `process` to `volume`, unless it is tied to another.
    pub async fn bind(&self, process: Process, volume: &str) -> Result<(), Error> {
        if self.settle(&process.to_string(), volume).await? == volume {
            return Ok(());
        }
        Err(Error::Refused(format!(
            "{process} has run before, on another volume. Without its votes it could sign against itself, so it \
             gets no keys. Restore that volume; or see \"A lost volume\" in docs/kubernetes.md"
        )))
    }

    /// The first value that was ever offered for `key`.
    async fn settle(&self, key: &str, offer: &str) -> Result<String, Error> {
        let api = self.api.lock().await;
        let mut record = self.read(&api).await?;
        let data = record.data.get_or_insert_with(BTreeMap::new);
        if let Some(settled) = data.get(key) {
            return Ok(settled.clone());
        }
        data.insert(key.into(), offer.into());
        let written = api.replace(&self.name, &PostParams::default(), &record).await;
        written.map_err(cannot(format!("write the ConfigMap {}", self.name)))?;
        Ok(offer.into())
    }

    async fn read(&self, api: &Api<ConfigMap>) -> Result<ConfigMap, Error> {
        api.get(&self.name).await.map_err(cannot(format!("read the ConfigMap {}", self.name)))
    }
}
