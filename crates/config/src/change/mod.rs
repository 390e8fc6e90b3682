//! A change of members, as operators pass it around.

mod amendment;
mod approvals;
mod effect;
pub mod history;
mod revocation;

use std::sync::Arc;

use quorate_crypto::PublicKey;
use quorate_protocol::{Blob, Change, Cluster, Manifest, MemberId, Role};

pub use self::{
    amendment::Amendment, approvals::Approvals, effect::Effect, revocation::Revocation,
};
use crate::{Card, ConfigError, Settings, Topology, armor::Armor, card::CARD};

const CHANGE: Armor = Armor { name: "change", version: 1 };
const REVOCATION: Armor = Armor { name: "revocation", version: 1 };

/// A change, with the cards from which it takes keys, addresses or an authority.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ChangeFile {
    /// What approvals sign.
    pub change: Change,
    /// Unverified.
    pub cards: Vec<Card>,
    /// The certificates that it revokes, so that nobody approves a bare hash.
    pub revocations: Vec<Revocation>,
}

impl From<Change> for ChangeFile {
    fn from(change: Change) -> Self {
        Self { change, cards: Vec::new(), revocations: Vec::new() }
    }
}

impl ChangeFile {
    /// The text to hand out. Only what is between its markers counts.
    pub fn to_text(&self) -> String {
        let manifest = self.change.manifest();
        let heading = format!(
            "A change of members for epoch {} of Quorate cluster {:.16}.\n\
             `quorate members show` says what it does.\n\n",
            manifest.epoch_number(),
            manifest.id().to_string(),
        );
        let cards =
            self.cards.iter().map(|it| CARD.wrap(&postcard::to_stdvec(it).unwrap_or_default()));
        let revocations = self.revocations.iter().map(|it| REVOCATION.wrap(&it.der));
        heading + &CHANGE.wrap(self.change.blob()) + &cards.chain(revocations).collect::<String>()
    }

    /// The one change in a file, whatever mail and editors have made of it.
    pub fn find(file: &[u8]) -> Result<Self, ConfigError> {
        let Ok([bytes]) = <[_; 1]>::try_from(CHANGE.unwrap(file)?) else {
            return Err(ConfigError::Invalid(
                "it holds several changes: save each by itself".into(),
            ));
        };
        let blob = Blob::new(bytes).map_err(|error| ConfigError::Invalid(error.to_string()))?;
        let cards = CARD.unwrap_any(file)?.into_iter().map(|block| CARD.parse(&block));
        let revocations = REVOCATION.unwrap_any(file)?.into_iter().map(Revocation::of);
        Ok(Self {
            change: Change::decode(blob)?,
            cards: cards.collect::<Result<_, _>>()?,
            revocations: revocations.collect::<Result<_, _>>()?,
        })
    }

    /// What operators compare before they approve.
    pub fn fingerprint(&self) -> String {
        self.change.blob().digest().to_string()
    }

    /// Drafts it again from its cards, so that nothing is in it that their operators did not sign.
    pub(crate) fn check(&self, cluster: &Cluster) -> Result<(), ConfigError> {
        self.change.check(cluster)?;
        let (now, next) = (cluster.manifest(), self.change.manifest());
        let Effect { revoked, unrevoked, .. } = Effect::of(now, &self.change);
        let is_shown = |entry| self.revocations.iter().any(|it| it.entry == entry);
        if !revoked.into_iter().all(is_shown) || !unrevoked.is_empty() {
            let reason =
                "the change revokes a certificate that it does not show, or undoes a revocation";
            return Err(ConfigError::Invalid(reason.into()));
        }
        if now.operators.is_empty() && next.operators.is_empty() {
            return Ok(());
        }
        let (again, _) = Amendment::behind(self, now).draft(cluster, |_| None)?;
        // Another release may find a better plan.
        let again_manifest =
            Manifest { plan: next.plan.clone(), ..again.change.manifest().clone() };
        if again_manifest != *next || again.change.new_keys() != self.change.new_keys() {
            let reason = "the change is not what its cards say: draft it again";
            return Err(ConfigError::Invalid(reason.into()));
        }
        Ok(())
    }

    /// Fails unless every process has an address of its own, with these settings and on the cards.
    pub(crate) fn check_fits(&self, settings: &Settings) -> Result<(), ConfigError> {
        let next = self.change.manifest();
        if !next.operators.is_empty() {
            Topology::new(next, &Settings::of_operators(settings.delta))?.check_distinct()?;
        }
        Topology::new(next, settings)?.check_distinct()
    }

    /// The epoch for which it was drafted, if that is `cluster` or one before.
    pub fn drafted_in<'a>(
        &self,
        cluster: &'a Arc<Cluster>,
    ) -> Result<&'a Arc<Cluster>, ConfigError> {
        let epoch = self.change.manifest().epoch_number().saturating_sub(1);
        let drafted = cluster.of_epoch(epoch).unwrap_or(cluster);
        self.change.check_follows(drafted)?;
        Ok(drafted)
    }
}

/// The key with which `member` votes, if it is in the quorum of a cluster with own keys.
pub(crate) fn voting_key(manifest: &Manifest, member: MemberId) -> Option<PublicKey> {
    let rank = manifest.rank_of(member).filter(|_| manifest.has_role(Role::Quorum, member))?;
    manifest.keys.voters().get(rank as usize).map(|proven| proven.key)
}
