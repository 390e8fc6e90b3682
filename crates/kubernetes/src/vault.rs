//! A cluster's keys, in as many Secrets as their size needs.
//!
//! The chart creates the Secrets empty, so that the coordinator needs no right to create any. The
//! first Secret is written last, and says how many there are: the keys exist whole or not at all.
//! Until own keys are assembled, it holds the TLS authority alone.

use std::collections::BTreeMap;

use k8s_openapi::{ByteString, api::core::v1::Secret};
use kube::{Api, Client, ResourceExt, api::PostParams};
use quorate_config::{Authority, Deal};
use quorate_protocol::ClusterId;
use zeroize::Zeroizing;

use crate::{
    Error, Install, Keys,
    archive::{self, damaged},
    error::cannot,
    install::describe,
};

/// A Secret holds 1 MiB at most. The chart counts its Secrets by the same number.
const PART_BYTES: usize = 900_000;
const BYTES: &str = "keys";
const PARTS: &str = "parts";
const AUTHORITY: &str = "authority";
const CLAIM: &str = "quorate.dev/dealing";

pub(crate) const NOT_BROUGHT: &str = "own keys cannot be brought, since a Secret would then hold \
    what votes: install with keys.own=true alone, or bring dealt keys";

/// The Secrets that hold one cluster's keys.
pub struct Vault {
    secrets: Api<Secret>,
    keys: Keys,
}

impl Vault {
    /// The vault of a release.
    pub fn new(client: Client, install: &Install) -> Self {
        Self { secrets: Api::namespaced(client, &install.namespace), keys: install.keys.clone() }
    }

    /// The keys; `None` if none have been stored.
    pub async fn load(&self) -> Result<Option<Deal>, Error> {
        let first = self.part(0).await?;
        let Some(count) = field(&first, PARTS) else { return Ok(None) };
        let count: usize =
            str::from_utf8(count).ok().and_then(|count| count.parse().ok()).ok_or_else(damaged)?;
        let mut parts = vec![first];
        for index in 1..count {
            parts.push(self.part(index).await?);
        }
        let bytes: Option<Vec<_>> = parts.iter().map(|part| field(part, BYTES)).collect();
        archive::decode_deal(&Zeroizing::new(bytes.ok_or_else(damaged)?.concat())).map(Some)
    }

    pub(crate) async fn is_filled(&self) -> Result<bool, Error> {
        Ok(field(&self.part(0).await?, PARTS).is_some())
    }

    /// The authority of a cluster that has no keys yet. The first call makes and stores it.
    pub(crate) async fn authority(&self) -> Result<Authority, Error> {
        let mut first = self.part(0).await?;
        self.check_vacant(&first)?;
        if let Some(bytes) = field(&first, AUTHORITY) {
            return archive::decode_authority(bytes);
        }
        // The id only names the authority, and the cluster has none yet.
        let authority = Authority::new(ClusterId(rand::random()))?;
        let bytes = ByteString(archive::encode_authority(&authority)?.to_vec());
        first.data = Some(BTreeMap::from([(AUTHORITY.into(), bytes)]));
        self.replace(&first).await?;
        Ok(authority)
    }

    /// Stores new keys, unless some are there. It fails if another coordinator is doing the same.
    pub async fn store(&self, deal: &Deal) -> Result<(), Error> {
        let contents = split(deal)?;
        if contents.len() > self.keys.parts {
            let (needed, made) = (contents.len(), self.keys.parts);
            return Err(Error::Refused(format!(
                "the keys need {needed} Secrets, and the chart made {made}"
            )));
        }
        // Every write is conditional on a version read before the claim, and a later claim voids
        // this one. So of two coordinators at most one finishes, and with its own parts only.
        let mut parts = Vec::new();
        for index in 0..contents.len() {
            parts.push(self.part(index).await?);
        }
        self.check_vacant(&parts[0])?;
        parts[0].annotations_mut().insert(CLAIM.into(), deal.manifest.id().to_string());
        parts[0] = self.replace(&parts[0]).await?;
        for (part, data) in parts.iter_mut().zip(contents).rev() {
            part.data = Some(data);
            *part = self.replace(part).await?;
        }
        Ok(())
    }

    /// Makes the stored keys immutable, so that no forced upgrade can put empty Secrets in their place.
    pub async fn seal(&self) -> Result<(), Error> {
        for index in 0..self.keys.parts {
            let part = self.part(index).await?;
            if part.immutable != Some(true) && field(&part, BYTES).is_some() {
                self.replace(&Secret { immutable: Some(true), ..part }).await?;
            }
        }
        Ok(())
    }

    /// The Secrets for keys that the user brings, as YAML.
    pub fn manifests(name: &str, deal: &Deal) -> Result<String, Error> {
        if deal.manifest.params.has_own_keys() {
            return Err(Error::Refused(NOT_BROUGHT.into()));
        }
        let values = describe(&deal.manifest.params, deal.manifest.trials);
        let mut yaml = format!("# Install with: --set {values},keys.existingSecret={name}\n");
        for (index, data) in split(deal)?.into_iter().enumerate() {
            let mut secret =
                Secret { data: Some(data), immutable: Some(true), ..Secret::default() };
            secret.metadata.name = Some(format!("{name}-{index}"));
            yaml += "---\n";
            yaml += &serde_yaml_ng::to_string(&secret)
                .map_err(|error| Error::Refused(error.to_string()))?;
        }
        Ok(yaml)
    }

    fn check_vacant(&self, first: &Secret) -> Result<(), Error> {
        match field(first, PARTS) {
            Some(_) => Err(Error::Refused(format!("{}-0 holds keys already", self.keys.name))),
            None => Ok(()),
        }
    }

    async fn part(&self, index: usize) -> Result<Secret, Error> {
        let name = format!("{}-{index}", self.keys.name);
        self.secrets.get(&name).await.map_err(cannot(format!("read the Secret {name}")))
    }

    async fn replace(&self, part: &Secret) -> Result<Secret, Error> {
        let name = part.name_any();
        let written = self.secrets.replace(&name, &PostParams::default(), part).await;
        written.map_err(cannot(format!("write the Secret {name}")))
    }
}

/// The data of each Secret. There is at least one.
fn split(deal: &Deal) -> Result<Vec<BTreeMap<String, ByteString>>, Error> {
    let bytes = archive::encode_deal(deal)?;
    let mut parts: Vec<_> = bytes
        .chunks(PART_BYTES)
        .map(|chunk| BTreeMap::from([(BYTES.into(), ByteString(chunk.into()))]))
        .collect();
    let count = ByteString(parts.len().to_string().into());
    parts[0].insert(PARTS.into(), count);
    Ok(parts)
}

pub(crate) fn field<'a>(secret: &'a Secret, key: &str) -> Option<&'a [u8]> {
    Some(&secret.data.as_ref()?.get(key)?.0)
}
