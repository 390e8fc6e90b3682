//! A client's folder, for a release.

use std::path::Path;

use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::{Api, Client};
use quorate_config::{Credentials, Folder, Identity, Settings};
use quorate_protocol::{Manifest, MemberId};

use crate::{
    Error, Install, Vault,
    error::cannot,
    install::{self, SETTINGS_FILE, check_is_first},
    vault::field,
};

/// Writes a folder from which the client commands act as the operator of `release`, or as one
/// `member`. The first needs the right to read the operator's Secret, the second the keys'.
/// The folder has the first manifest, from which the commands follow the history by themselves.
pub async fn login(
    client: Client,
    namespace: &str,
    release: &str,
    member: Option<MemberId>,
    folder: &Path,
) -> Result<Folder, Error> {
    let name = format!("{release}-operator");
    let secret = Api::<Secret>::namespaced(client.clone(), namespace).get(&name).await;
    let secret =
        secret.map_err(cannot(format!("read the Secret {name} in the namespace {namespace}")))?;
    let text = |key| {
        field(&secret, key).and_then(|bytes| str::from_utf8(bytes).ok()).ok_or_else(not_started)
    };
    let manifest = Manifest::from_json(text("manifest.json")?)?;
    check_is_first(&manifest)?;
    let credentials = match member {
        None => Credentials {
            ca: text("ca.pem")?.to_owned(),
            certificate: text("operator.pem")?.to_owned(),
            key: text("operator.key")?.to_owned().into(),
        },
        Some(member) => issue(client, namespace, release, member).await?,
    };
    Ok(Folder::create_for_client(
        folder,
        &manifest,
        &Settings::from_toml(text(SETTINGS_FILE)?)?,
        &credentials,
    )?)
}

async fn issue(
    client: Client,
    namespace: &str,
    release: &str,
    member: MemberId,
) -> Result<Credentials, Error> {
    let name = format!("{release}-config");
    let config = Api::<ConfigMap>::namespaced(client.clone(), namespace).get(&name).await;
    let files =
        config.map_err(cannot(format!("read the ConfigMap {name}")))?.data.unwrap_or_default();
    let install = Install::from_json(files.get(install::FILE).ok_or_else(not_started)?)?;
    if member >= install.params.n() {
        let last = install.params.n() - 1;
        return Err(Error::Refused(format!("there is no member {member}: the last is {last}")));
    }
    let deal = Vault::new(client, &install).load().await?.ok_or_else(not_started)?;
    Ok(deal.authority.issue(&Identity::Member(member))?)
}

fn not_started() -> Error {
    Error::Refused(
        "the release's coordinator has not started yet: wait for the pods to be ready".into(),
    )
}
