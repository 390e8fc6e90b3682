//! Proof that members have signed twice at one step, and its check.

mod document;
mod wire;

use std::{collections::BTreeSet, sync::Arc};

use quorate_proto::v1;
use quorate_protocol::{ClusterId, Instance, InstanceError, MemberId, Session, Step, ValueId};
use tonic::Status;

pub use self::wire::evidence_to_proto;
use crate::{Error, HistoryError, PartyClient, Verifier};

/// As the protos promise.
const LONGEST_PAGE: usize = 8;

/// Two signatures on different values at one step, which convict every member who is in both. There
/// is no way to get one that is not verified.
///
/// It serializes to the JSON that [`Verifier::verify_evidence_json`] reads.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Evidence {
    cluster: ClusterId,
    proved: quorate_protocol::Evidence,
    culprits: Vec<MemberId>,
    messages: [Vec<u8>; 2],
}

/// Why evidence convicts nobody.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EvidenceError {
    /// It cannot be read.
    #[error("not evidence: {0}")]
    Malformed(String),
    /// Written by a later release.
    #[error("evidence version {0} is unknown to this release, which reads version 2")]
    Version(u32),
    /// It names another cluster.
    #[error("the evidence is of cluster {0:.16}, and the manifest of cluster {1:.16}")]
    OtherCluster(String, String),
    /// The verifier has no manifest for its epoch.
    #[error(transparent)]
    History(#[from] HistoryError),
    /// Its instance cannot exist in this cluster.
    #[error(transparent)]
    Instance(#[from] InstanceError),
    /// The cluster has dealt keys, or its honest members may sign twice at that step.
    #[error("in this cluster, two signatures at that step prove no fault")]
    Step,
    /// The signatures do not conflict.
    #[error("both signatures are on the same value")]
    SameValue,
    /// Each member has signed one of the two at most.
    #[error("no member is among the signers of both")]
    NoCommonSigner,
    /// The signed bytes say something else.
    #[error("a message is not the statement of its value at this step of this instance")]
    Message,
    /// A signature is not its signers'.
    #[error("a signature does not verify under its signers' keys in the manifest")]
    Signature,
    /// The JSON lists other members than those that it convicts.
    #[error("its culprits are not the members who signed both")]
    Culprits,
}

fn malformed(reason: impl ToString) -> EvidenceError {
    EvidenceError::Malformed(reason.to_string())
}

impl Evidence {
    /// The members that it proves faulty, in ascending order. There is at least one.
    pub fn culprits(&self) -> impl Iterator<Item = MemberId> + '_ {
        self.culprits.iter().copied()
    }

    /// The epoch in which they signed, with the keys that they had then.
    pub fn epoch(&self) -> u32 {
        self.proved.epoch
    }

    /// The name, or the block of the log, in which they signed twice.
    pub fn instance(&self) -> &Instance {
        &self.proved.instance
    }

    /// The step at which they did.
    pub fn step(&self) -> Step {
        self.proved.step
    }

    /// The two values that they signed.
    pub fn values(&self) -> [ValueId; 2] {
        self.proved.pair.each_ref().map(|testimony| testimony.value)
    }

    /// Adds its culprits to `convicted`, and returns whether any was new there.
    pub fn adds_to(&self, convicted: &mut BTreeSet<MemberId>) -> bool {
        let known = convicted.len();
        convicted.extend(self.culprits());
        convicted.len() > known
    }
}

impl Verifier {
    /// Checks evidence from the wire.
    pub fn verify_evidence(&self, given: &v1::Evidence) -> Result<Evidence, EvidenceError> {
        let (claimed, messages) = wire::parse(given)?;
        let quorate_protocol::Evidence { epoch, instance, step, pair } = &claimed;
        let cluster = self.cluster_of(*epoch)?;
        let (notary, culprits) =
            (self.notary(&cluster), Vec::from_iter(claimed.culprits(&cluster)));
        let require = |holds: bool, error| holds.then_some(()).ok_or(error);
        require(cluster.params().has_own_keys(), EvidenceError::Step)?;
        require(pair[0].value != pair[1].value, EvidenceError::SameValue)?;
        require(!culprits.is_empty(), EvidenceError::NoCommonSigner)?;
        let session = Session::new(Arc::clone(&cluster), instance.clone())?;
        for (testimony, message) in pair.iter().zip(&messages) {
            let payload = session.payload(step.statement(testimony.value));
            require(payload.as_bytes() == message, EvidenceError::Message)?;
            require(testimony.holds(*step, &session, &notary), EvidenceError::Signature)?;
        }
        // The protocol has the last word. The checks above only find the reason for a refusal.
        require(claimed.holds(&cluster, &notary), EvidenceError::Step)?;
        Ok(Evidence { cluster: cluster.id(), proved: claimed, culprits, messages })
    }
}

impl PartyClient {
    /// The evidence that the member's quorum process holds. Each piece convicts someone that those
    /// before it do not. An answer that does not verify is an error with the code `DataLoss`.
    pub async fn evidence(&self) -> Result<Vec<Evidence>, Error> {
        let distrust = |reason: &dyn std::fmt::Display| {
            let message = format!("the server's evidence is not to be trusted: {reason}");
            Error::Refused(Status::data_loss(message))
        };
        let send = |request| async { self.stub().list_evidence(request).await };
        let (mut found, mut convicted, mut from) = (Vec::new(), BTreeSet::new(), 0);
        let mut retry = self.retry();
        loop {
            let request = v1::ListEvidenceRequest { member: self.member, from };
            let page = retry.call(&request, send).await?;
            let end = page.next.unwrap_or(MemberId::MAX);
            let disorder = || distrust(&"its pages are out of order, or too long");
            if page.evidence.len() > LONGEST_PAGE {
                return Err(disorder());
            }
            // A page that leads on must convict someone of its own span, so no liar goes on for ever.
            let mut has_advanced = false;
            for given in &page.evidence {
                self.connection.learn(given.epoch).await?;
                let evidence =
                    self.verifier().verify_evidence(given).map_err(|it| distrust(&it))?;
                has_advanced |= evidence.culprits().any(|culprit| (from..end).contains(&culprit));
                if evidence.adds_to(&mut convicted) {
                    found.push(evidence);
                }
            }
            match page.next {
                Some(next) if has_advanced => from = next,
                Some(_) => return Err(disorder()),
                None => return Ok(found),
            }
        }
    }
}
