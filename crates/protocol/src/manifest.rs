//! A cluster's public description.

use std::{fmt, ops::Range};

use quorate_committees::{Params, Plan};
use quorate_crypto::{
    CryptoError, Dealer, KeyDirectory, KeySpec, KeySummary, MemberId, SecretKeys,
};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::{ChangeError, Epoch, Operator, Revoked, Role, groups, ids};

/// A cluster with dealt keys has the first version, which release 0.1.0 reads.
const DEALT_KEYS: u32 = 1;
const OWN_KEYS: u32 = 2;

/// The parameters, the plan and the keys that certificates verify under.
///
/// It is small whatever n is. The members' own keys are in a [`KeyDirectory`], whose hash it holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    /// The format's version.
    pub version: u32,
    /// n, t, the model and the kind of plan.
    pub params: Params,
    /// Whether the cluster was created for trials. Only then may its services misbehave.
    pub trials: bool,
    /// The phases of dissemination.
    pub plan: Plan,
    /// The group keys, and the hash of the key directory.
    pub keys: KeySummary,
    /// Who runs which members, if the cluster was assembled from cards. Otherwise one authority
    /// vouches for all, and the field is left out, so that those clusters' ids stay as they are.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub operators: Vec<Operator>,
    /// What a change of members adds. A cluster's first manifest leaves it out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub epoch: Option<Epoch>,
}

/// The hash of a manifest. Every signature is bound to that of its epoch, and the first names the cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ClusterId(#[serde(with = "hex::serde")] pub [u8; 32]);

impl fmt::Display for ClusterId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&hex::encode(self.0))
    }
}

/// A manifest that cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum ManifestError {
    /// Written by a later release.
    #[error(
        "manifest version {0} is unknown to this release, which reads up to version {OWN_KEYS}"
    )]
    Version(u32),
    /// Not the JSON of a manifest.
    #[error("not a manifest: {0}")]
    Json(#[from] serde_json::Error),
    /// The plan does not give the guarantees that it claims.
    #[error("the manifest's plan is unsound: {0}")]
    Plan(String),
    /// The keys were dealt for other parameters.
    #[error("the manifest's keys do not have the thresholds that its parameters need")]
    Thresholds,
    /// The operators do not share the members out between them.
    #[error("the manifest's operators are unsound: {0}")]
    Operators(String),
    /// Its epoch's members do not fit its parameters.
    #[error("the manifest's epoch is unsound: {0}")]
    Epoch(String),
    /// The keys could not be made or read.
    #[error(transparent)]
    Keys(#[from] CryptoError),
}

impl Manifest {
    /// Creates a cluster: searches its plan, and has `dealer` make its keys.
    pub fn deal(
        params: Params,
        trials: bool,
        dealer: &dyn Dealer,
    ) -> Result<(Self, KeyDirectory, Vec<SecretKeys>), ManifestError> {
        let dealt = dealer.deal(&Self::key_spec(&params))?;
        Ok((Self::new(params, trials, dealt.summary), dealt.directory, dealt.secrets))
    }

    /// The cluster that has these keys, with the plan that a search finds for it.
    pub fn new(params: Params, trials: bool, keys: KeySummary) -> Self {
        let (version, plan) = (version_for(&params), Plan::search(&params));
        Self { version, params, trials, plan, keys, operators: Vec::new(), epoch: None }
    }

    /// What the seeded committees are drawn from. Whoever hands in the last of own keys could try
    /// many cluster ids until the committees suit it, so there the keys have no part in the seed.
    pub(crate) fn seed(&self) -> [u8; 32] {
        let sizes = [self.params.n(), self.params.t()].map(u32::to_be_bytes);
        if self.params.has_own_keys() {
            Sha256::digest(sizes.as_flattened()).into()
        } else {
            self.id().0
        }
    }

    /// The keys that a cluster with these parameters needs.
    pub fn key_spec(params: &Params) -> KeySpec {
        groups::key_spec(params)
    }

    /// How many members have `role`. They have the lowest ids.
    pub fn members_with(&self, role: Role) -> u32 {
        match role {
            Role::Quorum => self.params.quorum(),
            Role::Relayer => self.plan.relayers(),
            Role::Party => self.params.n(),
        }
    }

    /// The members' ids, as ascending ranges.
    pub fn members(&self) -> Vec<Range<MemberId>> {
        self.ids_with(Role::Party)
    }

    /// The ids of those that have `role`.
    pub fn ids_with(&self, role: Role) -> Vec<Range<MemberId>> {
        let all = 0..self.params.n();
        let members = self.epoch.as_ref().map_or(std::slice::from_ref(&all), |it| &it.members);
        ids::first(members, self.members_with(role)).collect()
    }

    /// Whether the member with this id has `role`.
    pub fn has_role(&self, role: Role, member: MemberId) -> bool {
        self.rank_of(member).is_some_and(|rank| rank < self.members_with(role))
    }

    /// How many members have a lower id than `member`, if that is one. Machines know members by rank.
    pub fn rank_of(&self, member: MemberId) -> Option<MemberId> {
        match &self.epoch {
            Some(epoch) => ids::rank_of(&epoch.members, member),
            None => (member < self.params.n()).then_some(member),
        }
    }

    /// The id of the member that has `rank`.
    pub fn id_of(&self, rank: MemberId) -> Option<MemberId> {
        match &self.epoch {
            Some(epoch) => ids::id_of(&epoch.members, rank),
            None => self.rank_of(rank),
        }
    }

    /// How many changes of members have led to it.
    pub fn epoch_number(&self) -> u32 {
        self.epoch.as_ref().map_or(0, |epoch| epoch.number)
    }

    /// The TLS certificates that no server admits.
    pub fn revoked(&self) -> &[Revoked] {
        self.epoch.as_ref().map_or(&[], |epoch| &epoch.revoked)
    }

    /// Fails, with the reason, if this cluster's members are fixed.
    pub fn check_changeable(&self) -> Result<(), ChangeError> {
        crate::Change::check_supported(&self.params)
    }

    /// The cluster id, which no change of members alters: the [digest](Self::digest) of its first manifest.
    pub fn id(&self) -> ClusterId {
        self.epoch.as_ref().map_or_else(|| self.digest(), |epoch| epoch.cluster)
    }

    /// The hash of its content, so reformatting the JSON does not change it.
    pub fn digest(&self) -> ClusterId {
        let content = postcard::to_stdvec(self).unwrap_or_default();
        // Fields that are left out could make a later manifest read like a first.
        let tag = if self.epoch.is_some() { "quorate epoch" } else { "quorate manifest" };
        ClusterId(Sha256::new().chain_update(tag).chain_update(content).finalize().into())
    }

    /// The manifest as its file holds it.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).unwrap_or_default() + "\n"
    }

    /// Reads a manifest, and recomputes its plan's bounds.
    pub fn from_json(text: &str) -> Result<Self, ManifestError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        match serde_json::from_str::<Versioned>(text)?.version {
            DEALT_KEYS | OWN_KEYS => {}
            other => return Err(ManifestError::Version(other)),
        }
        let manifest: Self = serde_json::from_str(text)?;
        if manifest.version != version_for(&manifest.params) {
            return Err(ManifestError::Version(manifest.version));
        }
        manifest.check_plan()?;
        manifest.check_members()?;
        Ok(manifest)
    }

    pub(crate) fn check_members(&self) -> Result<(), ManifestError> {
        if let Some(epoch) = &self.epoch {
            self.check_changeable().map_err(|reason| ManifestError::Epoch(reason.to_string()))?;
            epoch.check(self.params.n()).map_err(ManifestError::Epoch)?;
        }
        self.check_operators().map_err(ManifestError::Operators)
    }

    fn check_operators(&self) -> Result<(), String> {
        match self.operators[..] {
            [] => Ok(()),
            _ if self.trials || !self.params.has_own_keys() => {
                Err("they need own keys, and allow no trials".into())
            }
            _ => Operator::check_all(&self.operators, &self.members()),
        }
    }

    pub(crate) fn check_plan(&self) -> Result<(), ManifestError> {
        self.plan.verify(&self.params).map_err(|error| ManifestError::Plan(error.to_string()))
    }
}

fn version_for(params: &Params) -> u32 {
    if params.has_own_keys() { OWN_KEYS } else { DEALT_KEYS }
}
