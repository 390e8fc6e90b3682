//! A whole cluster in memory, as its dealer sees it.

use std::ops::Range;

use quorate_crypto::{BlsDealer, KeyDirectory, SecretKeys};
use quorate_protocol::{Manifest, MemberId, Params, Role};

use crate::{Authority, ConfigError};

/// Everything public and everything secret about a cluster.
pub struct Deal {
    /// The manifest.
    pub manifest: Manifest,
    /// Every member's public keys.
    pub directory: KeyDirectory,
    /// Every member's secret keys, in order of id.
    pub secrets: Vec<SecretKeys>,
    /// The issuer of TLS identities.
    pub authority: Authority,
}

impl Deal {
    /// A new cluster, from the operating system's randomness. Only one made for `trials` can be
    /// told to misbehave.
    pub fn new(params: Params, trials: bool) -> Result<Self, ConfigError> {
        let (manifest, directory, secrets) = Manifest::deal(params, trials, &BlsDealer)?;
        let authority = Authority::new(manifest.id())?;
        Ok(Self { manifest, directory, secrets, authority })
    }

    /// What a process needs to host `members` in `role`. Only the quorum role gets key shares.
    pub fn secrets_for(&self, role: Role, members: Range<MemberId>) -> Vec<SecretKeys> {
        let secrets = self.secrets.iter().take(members.end as usize).skip(members.start as usize);
        secrets.map(|secret| for_role(secret, role)).collect()
    }
}

/// Only the quorum role gets what votes.
pub(crate) fn for_role(secret: &SecretKeys, role: Role) -> SecretKeys {
    match role {
        Role::Quorum => secret.clone(),
        Role::Relayer | Role::Party => secret.without_shares(),
    }
}
