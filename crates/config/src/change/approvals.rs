//! One operator's approvals of a change, as a file of their own.

use std::sync::Arc;

use quorate_crypto::Signature;
use quorate_protocol::{Approval, Change, Cluster, ClusterId, MemberId, Operator, ids};
use serde::{Deserialize, Serialize};

use crate::{ConfigError, armor::Armor};

const APPROVAL: Armor = Armor { name: "approval", version: 1 };

/// Unverified. What it says besides the signatures only serves to explain a refusal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Approvals {
    cluster: ClusterId,
    epoch: u32,
    change: [u8; 32],
    signatures: Vec<(MemberId, Signature)>,
}

impl Approvals {
    pub(crate) fn new(change: &Change, approvals: Vec<Approval>) -> Self {
        Self {
            cluster: change.manifest().id(),
            epoch: change.manifest().epoch_number().saturating_sub(1),
            change: change.blob().digest().0,
            signatures: approvals.into_iter().map(|it| (it.member, it.signature)).collect(),
        }
    }

    /// Whose they say that they are: `members 0-3`.
    pub fn describe(&self) -> String {
        let members = self.signatures.iter().map(|(id, _)| *id..id.saturating_add(1));
        Operator::describe(&ids::union(members))
    }

    /// The text to hand out. Only what is between its markers counts.
    pub fn to_text(&self) -> String {
        format!(
            "The approval of {} for a change to epoch {} of Quorate cluster {:.16}.\n\n{}",
            self.describe(),
            self.epoch + 1,
            self.cluster.to_string(),
            APPROVAL.wrap(&postcard::to_stdvec(self).unwrap_or_default())
        )
    }

    /// Those in a file, whatever mail and editors have made of it.
    pub fn find_all(file: &[u8]) -> Result<Vec<Self>, ConfigError> {
        APPROVAL.unwrap(file)?.iter().map(|block| APPROVAL.parse(block)).collect()
    }

    /// The approvals, if all hold for `change` in the epoch of `cluster`.
    pub fn verify(
        &self,
        cluster: &Arc<Cluster>,
        change: &Change,
    ) -> Result<Vec<Approval>, ConfigError> {
        let refuse = |reason: String| Err(ConfigError::Invalid(reason));
        let (theirs, ours) = (self.epoch, cluster.epoch());
        if self.cluster != cluster.id() {
            return refuse(format!("the approval is for another cluster, {}", self.cluster));
        } else if theirs < ours {
            return refuse(format!(
                "the approval is stale: it was given in epoch {theirs}, not {ours}"
            ));
        } else if theirs > ours || self.change != change.blob().digest().0 {
            return refuse("the approval is for another change".into());
        }
        let approvals = self.signatures.iter().map(|&(member, signature)| {
            let approval =
                Some(Approval { member, signature }).filter(|it| it.holds(cluster, change));
            approval.ok_or(quorate_protocol::ChangeError::BadApproval(member).into())
        });
        approvals.collect()
    }
}
