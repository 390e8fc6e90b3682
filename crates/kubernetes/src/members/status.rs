//! The ConfigMap in which the coordinator says how far a change has come. The rollout and the owner
//! read it. Nothing that the coordinator or a member does depends on it.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::ConfigMap;
use kube::{
    Api, Client,
    api::{Patch, PatchParams},
};
use quorate_protocol::Cluster;
use serde_json::json;
use tracing::info;

use crate::{Error, Install, error::cannot};

/// The revision of the declaration once the cluster and its sets are as declared, and empty until then.
const SETTLED: &str = "settled";
const STATUS: &str = "status";

/// `awaited` is what stands between `cluster` and the declaration, if anything does.
pub(super) async fn report(
    client: &Client,
    install: &Install,
    cluster: &Cluster,
    awaited: Option<&str>,
) -> Result<(), Error> {
    let settled = install.members.as_ref().filter(|_| awaited.is_none());
    let status = awaited.unwrap_or("the members are as declared");
    let data = [
        (SETTLED, settled.map(|it| it.revision.clone()).unwrap_or_default()),
        (STATUS, status.to_owned()),
        ("epoch", cluster.epoch().to_string()),
        ("parties", cluster.params().n().to_string()),
        ("tolerate", cluster.params().t().to_string()),
    ];
    let data = BTreeMap::from(data.map(|(key, value)| (key.to_owned(), value)));
    if read(client, install).await? != data {
        info!("epoch {}: {status}", cluster.epoch());
        let (name, patch) = (install.object("members"), Patch::Merge(json!({"data": data})));
        let written = maps(client, install).patch(&name, &PatchParams::default(), &patch).await;
        written.map_err(cannot(format!("write the ConfigMap {name}")))?;
    }
    Ok(())
}

/// What the members wait for; `None` if they are as `install` declares, or cannot change.
pub(crate) async fn unsettled(client: &Client, install: &Install) -> Result<Option<String>, Error> {
    let Some(declared) = &install.members else { return Ok(None) };
    let mut data = read(client, install).await?;
    Ok(match data.remove(SETTLED) {
        Some(revision) if revision == declared.revision => None,
        Some(revision) if revision.is_empty() => Some(data.remove(STATUS).unwrap_or_default()),
        _ => Some("the coordinator has not begun".into()),
    })
}

async fn read(client: &Client, install: &Install) -> Result<BTreeMap<String, String>, Error> {
    let name = install.object("members");
    let found = maps(client, install).get(&name).await;
    Ok(found.map_err(cannot(format!("read the ConfigMap {name}")))?.data.unwrap_or_default())
}

fn maps(client: &Client, install: &Install) -> Api<ConfigMap> {
    Api::namespaced(client.clone(), &install.namespace)
}
