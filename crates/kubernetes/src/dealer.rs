//! The coordinator as the release's dealer.

use std::{convert::Infallible, ops::Range, sync::Arc, time::Duration};

use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::{
    Api, Client,
    api::{Patch, PatchParams},
};
use parking_lot::Mutex;
use quorate_config::{Access, Authority, Deal, Identity, Process, Settings};
use quorate_crypto::SecretKeys;
use quorate_protocol::{Cluster, MemberId, Role};
use serde_json::json;
use sha2::{Digest, Sha256};
use tracing::{info, warn};
use zeroize::Zeroizing;

use crate::{
    Error, Install, Vault,
    archive::Grant,
    error::cannot,
    install::{SETTINGS_FILE, slot},
    sets::Pods,
    vault::{NOT_BROUGHT, field},
    volumes::Volumes,
};

const MEND_INTERVAL: Duration = Duration::from_secs(5);

/// Holds a release's keys, and hands them out.
pub struct Dealer {
    pub(crate) client: Client,
    pub(crate) install: Install,
    pub(crate) volumes: Volumes,
    pub(crate) settings: Arc<Settings>,
    deal: Deal,
    access: Mutex<Access>,
}

impl Dealer {
    /// Loads the keys, or on the very first start deals and stores them. Own keys must have been
    /// [assembled](crate::enrolment::assemble).
    pub async fn open(client: Client, install: Install, settings: Settings) -> Result<Self, Error> {
        if install.keys.brought && install.params.has_own_keys() {
            return Err(Error::Refused(NOT_BROUGHT.into()));
        }
        let (vault, volumes) =
            (Vault::new(client.clone(), &install), Volumes::new(client.clone(), &install));
        let deal = match vault.load().await? {
            Some(deal) => deal,
            None => first_deal(&install, &vault, &volumes).await?,
        };
        install.check(&deal.manifest)?;
        volumes.belong_to(deal.manifest.id(), settings.quorum.members_per_process).await?;
        if !install.keys.brought {
            vault.seal().await?;
        }
        let cluster = Cluster::new(deal.manifest.clone(), Some(deal.directory.clone()))?;
        let access = Access::new(cluster, settings, deal.authority.issue(&Identity::Coordinator)?)?;
        for role in [Role::Quorum, Role::Relayer, Role::Party] {
            let (hosted, t) =
                (access.topology.members(Process { role, index: 0 }).len(), install.params.t());
            if hosted > t.max(1) as usize {
                warn!(
                    "a {role} pod hosts {hosted} members and t is {t}: losing one pod exceeds the tolerance"
                );
            }
        }
        let settings = Arc::clone(&access.settings);
        Ok(Self { client, install, volumes, settings, deal, access: Mutex::new(access) })
    }

    /// The cluster at the latest epoch that it knows, with the coordinator's identity.
    pub fn access(&self) -> Access {
        self.access.lock().clone()
    }

    /// Scales the relayers, then publishes the operator's credentials and the authority's
    /// certificate. Pods wait for the last of these before they start.
    pub async fn publish(&self) -> Result<(), Error> {
        self.scale_relayers().await?;
        let (client, namespace, params) =
            (&self.client, &self.install.namespace, PatchParams::default());
        let operator = self.deal.authority.issue(&Identity::Operator)?;
        let files = json!({"stringData": {
            "manifest.json": self.deal.manifest.to_json(),
            SETTINGS_FILE: self.settings.to_toml()?,
            "ca.pem": operator.ca,
            "operator.pem": operator.certificate,
            "operator.key": *operator.key,
        }});
        let name = self.install.object("operator");
        let secrets = Api::<Secret>::namespaced(client.clone(), namespace);
        secrets
            .patch(&name, &params, &Patch::Merge(files))
            .await
            .map_err(cannot(format!("write the Secret {name}")))?;
        publish_authority(client, &self.install, &self.deal.authority).await
    }

    /// Mends the release again and again, until the future is dropped.
    pub async fn keep(&self) -> Infallible {
        loop {
            tokio::time::sleep(MEND_INTERVAL).await;
            if let Err(error) = self.mend().await {
                warn!("{error}");
            }
        }
    }

    /// Puts back what the chart does not know, and a forced upgrade therefore removes: the record
    /// of the volumes, the number of relayers, and what [`Self::publish`] wrote.
    pub async fn mend(&self) -> Result<(), Error> {
        let packing = self.settings.quorum.members_per_process;
        self.volumes.belong_to(self.deal.manifest.id(), packing).await?;
        if self.is_published().await? {
            return self.scale_relayers().await;
        }
        warn!("the authority's certificate or the operator's Secret was emptied: publishing again");
        self.publish().await
    }

    async fn is_published(&self) -> Result<bool, Error> {
        let (client, namespace) = (&self.client, &self.install.namespace);
        let name = self.install.object("operator");
        let secret = Api::<Secret>::namespaced(client.clone(), namespace).get(&name).await;
        let secret = secret.map_err(cannot(format!("read the Secret {name}")))?;
        let name = self.install.object("authority");
        let map = Api::<ConfigMap>::namespaced(client.clone(), namespace).get(&name).await;
        let map = map.map_err(cannot(format!("read the ConfigMap {name}")))?;
        Ok(field(&secret, "operator.key").is_some()
            && map.data.is_some_and(|files| files.contains_key("ca.pem")))
    }

    /// The keys of the members that `process` hosts, and a new TLS identity for it. Where members
    /// can change, both serve it in every epoch.
    pub(crate) fn grant(&self, process: Process) -> Result<Grant, Error> {
        let topology = self.access().topology;
        let members = match self.install.members {
            Some(_) => slot(&self.settings, process),
            None => topology.members(process),
        };
        let secrets = match process.role {
            Role::Quorum if self.install.params.has_own_keys() => Vec::new(),
            _ if self.install.members.is_some() => self.member_keys(members.clone()),
            role => self.deal.secrets_for(role, members.clone()),
        };
        Ok(Grant {
            manifest: self.deal.manifest.clone(),
            directory: (process.role != Role::Party).then(|| self.deal.directory.clone()),
            secrets,
            credentials: self
                .deal
                .authority
                .issue(&Identity::Peer { role: process.role, members })?,
        })
    }

    /// The keys that cast no vote. Those of members that came later follow from the authority's key,
    /// so they were stored before their first use, and the Secrets never change.
    pub(crate) fn member_keys(&self, members: Range<MemberId>) -> Vec<SecretKeys> {
        let root = Sha256::new_with_prefix("quorate member key")
            .chain_update(self.deal.authority.key_pem());
        let derive = |member: MemberId| {
            let seed =
                Zeroizing::new(root.clone().chain_update(member.to_be_bytes()).finalize().into());
            SecretKeys::derive(member, &seed)
        };
        let first = |member| self.deal.secrets.get(member as usize).cloned();
        members.map(|member| first(member).unwrap_or_else(|| derive(member))).collect()
    }

    /// Moves on to `cluster`, which must follow from the epoch that it is in.
    pub(crate) fn advance(&self, cluster: Arc<Cluster>) -> Result<(), Error> {
        let mut access = self.access.lock();
        *access = access.in_epoch(cluster)?;
        Ok(())
    }

    /// Where members can change, [`Reconciler`](crate::members::Reconciler) scales every role.
    async fn scale_relayers(&self) -> Result<(), Error> {
        if self.install.members.is_some() {
            return Ok(());
        }
        let pods = self.access().topology.process_count(Role::Relayer);
        self.install.scale(&self.client, Role::Relayer, Pods::Exactly(pods)).await
    }
}

pub(crate) async fn publish_authority(
    client: &Client,
    install: &Install,
    authority: &Authority,
) -> Result<(), Error> {
    let name = install.object("authority");
    let files = Patch::Merge(json!({"data": {"ca.pem": authority.certificate_pem()}}));
    let maps = Api::<ConfigMap>::namespaced(client.clone(), &install.namespace);
    let written = maps.patch(&name, &PatchParams::default(), &files).await;
    written.map(drop).map_err(cannot(format!("write the ConfigMap {name}")))
}

/// With no keys stored, fails unless it is right to make some.
pub(crate) async fn check_first_start(install: &Install, volumes: &Volumes) -> Result<(), Error> {
    let name = &install.keys.name;
    if install.keys.brought {
        return Err(Error::Refused(format!(
            "{name}-0 holds no keys: make it with `quorate kubernetes secrets`"
        )));
    }
    if let Some(cluster) = volumes.cluster().await? {
        return Err(Error::Refused(format!(
            "cluster {cluster} has run here, but {name}-0 is empty: restore the Secrets from a backup, or start \
             afresh by uninstalling and deleting the quorum's volumes and the ConfigMap {}",
            install.object("volumes")
        )));
    }
    Ok(())
}

async fn first_deal(install: &Install, vault: &Vault, volumes: &Volumes) -> Result<Deal, Error> {
    check_first_start(install, volumes).await?;
    if install.params.has_own_keys() {
        return Err(Error::Refused("the quorum's own keys have not been assembled".into()));
    }
    let deal = Deal::new(install.params, install.trials)?;
    vault.store(&deal).await?;
    info!("dealt the keys of cluster {}", deal.manifest.id());
    Ok(deal)
}
