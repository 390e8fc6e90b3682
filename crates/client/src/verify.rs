//! Checking a decision against the manifest of its epoch.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;
use quorate_crypto::Notary;
use quorate_proto::v1;
use quorate_protocol::{AnyValue, Cluster, Handover, Instance, Session};

use crate::{
    AnyDecision, CertificateError, Decision, HistoryError, certificate::SpeltOut, document,
    history, input_from_proto, log::ProvenBlock,
};

/// How many signatures are checked in one pairing product.
const BATCH: usize = 256;
/// For how many epochs the signatures that were checked are remembered.
const NOTARIES: usize = 4;

/// Checks decisions, entries and evidence offline. It rebuilds each message and takes each key from
/// the manifest; the copies in a certificate only have to match.
///
/// It trusts one manifest, and each that a chain of hand-overs leads to from there. Clones share
/// what they learn.
#[derive(Clone)]
pub struct Verifier {
    latest: Arc<Mutex<Arc<Cluster>>>,
    notaries: Arc<Mutex<BTreeMap<u32, Arc<Notary>>>>,
    /// The block of the last entry, which is mostly that of the next.
    pub(crate) last_block: Arc<Mutex<Option<Arc<ProvenBlock>>>>,
}

impl Verifier {
    /// A verifier for one cluster, with the epochs that it has followed. If that started from a later
    /// manifest than the first, what earlier epochs signed is refused.
    pub fn new(cluster: Arc<Cluster>) -> Self {
        let (notaries, last_block) = Default::default();
        Self { latest: Arc::new(Mutex::new(cluster)), notaries, last_block }
    }

    /// The cluster at the latest epoch that it knows.
    pub fn cluster(&self) -> Arc<Cluster> {
        Arc::clone(&self.latest.lock())
    }

    /// The cluster at `epoch`.
    pub fn cluster_of(&self, epoch: u32) -> Result<Arc<Cluster>, HistoryError> {
        let cluster = self.cluster();
        cluster.of_epoch(epoch).cloned().ok_or_else(|| match cluster.epoch() {
            latest if latest < epoch => HistoryError::Later { epoch, latest },
            latest => {
                HistoryError::Earlier { epoch, first: latest - cluster.handovers().len() as u32 }
            }
        })
    }

    /// Learns the next epoch. A hand-over to one that it knows must agree with that.
    pub fn follow(&self, handover: Handover) -> Result<(), HistoryError> {
        let height = handover.last.block.header().height;
        self.follow_from(self.cluster().of_height(height), handover)
    }

    pub(crate) fn follow_from(
        &self,
        before: &Arc<Cluster>,
        handover: Handover,
    ) -> Result<(), HistoryError> {
        let (epoch, known) = (before.epoch(), self.cluster_of(before.epoch() + 1).ok());
        if known.as_ref().is_some_and(|known| known.handover() == Some(&handover)) {
            return Ok(());
        }
        // Members may hold different certificates for one last block.
        let after = history::follow(before, handover)?;
        let start = |cluster: &Cluster| (cluster.digest(), cluster.first_height());
        if known.is_some_and(|known| start(&known) != start(&after)) {
            let reason = "another hand-over has ended that epoch, so its keys have leaked".into();
            return Err(HistoryError::Unproved { epoch, reason });
        }
        self.adopt(&after);
        Ok(())
    }

    /// Moves on to a cluster that has followed on from the latest. Of two forks, the first stays.
    pub(crate) fn adopt(&self, later: &Arc<Cluster>) {
        let mut latest = self.latest.lock();
        let is_same = |it: &Arc<Cluster>| it.digest() == latest.digest();
        if later.epoch() > latest.epoch() && later.of_epoch(latest.epoch()).is_some_and(is_same) {
            *latest = Arc::clone(later);
        }
    }

    pub(crate) fn notary(&self, cluster: &Cluster) -> Arc<Notary> {
        let mut notaries = self.notaries.lock();
        if notaries.len() >= NOTARIES && !notaries.contains_key(&cluster.epoch()) {
            notaries.pop_first();
        }
        Arc::clone(notaries.entry(cluster.epoch()).or_insert_with(|| Arc::new(cluster.notary())))
    }

    /// Checks a decision from the wire, which must be a bit.
    pub fn verify(&self, decision: &v1::Decision) -> Result<Decision, CertificateError> {
        self.verify_any(decision)?.try_into()
    }

    /// Checks a decision of any kind from the wire, with its bytes.
    pub fn verify_any(&self, decision: &v1::Decision) -> Result<AnyDecision, CertificateError> {
        self.check_signature(self.rebuild(decision)?)
    }

    /// Checks many, for much less than the cost of each alone.
    pub fn verify_all(
        &self,
        decisions: &[v1::Decision],
    ) -> Vec<Result<Decision, CertificateError>> {
        self.verify_all_any(decisions).into_iter().map(|each| each?.try_into()).collect()
    }

    /// The same, for decisions of any kind.
    pub fn verify_all_any(
        &self,
        decisions: &[v1::Decision],
    ) -> Vec<Result<AnyDecision, CertificateError>> {
        let epochs = decisions.chunk_by(|one, next| one.epoch == next.epoch);
        let batches = epochs.flat_map(|epoch| epoch.chunks(BATCH)).flat_map(|batch| {
            let rebuilt: Vec<_> = batch.iter().map(|decision| self.rebuild(decision)).collect();
            let claims: Vec<_> =
                rebuilt.iter().flatten().map(|each| each.proof.claim.clone()).collect();
            if let Ok(cluster) = self.cluster_of(batch[0].epoch) {
                // If the batch fails, each is checked alone below.
                let _ = self.notary(&cluster).verify_batch(&claims);
            }
            rebuilt.into_iter().map(|decision| self.check_signature(decision?))
        });
        batches.collect()
    }

    /// Checks a decision in the JSON that [`Decision`] serializes to.
    pub fn verify_json(&self, json: &serde_json::Value) -> Result<Decision, CertificateError> {
        self.verify_json_any(json)?.try_into()
    }

    /// Checks a decision in the JSON that [`AnyDecision`] serializes to.
    pub fn verify_json_any(
        &self,
        json: &serde_json::Value,
    ) -> Result<AnyDecision, CertificateError> {
        let (cluster, decision) = document::parse(json)?;
        let ours = self.cluster().id();
        if cluster != ours {
            return Err(CertificateError::OtherCluster(cluster.to_string(), ours.to_string()));
        }
        self.follow_json(json)?;
        self.verify_any(&decision)
    }

    fn rebuild(&self, wire: &v1::Decision) -> Result<AnyDecision, CertificateError> {
        let malformed = |reason: &str| CertificateError::Malformed(reason.to_owned());
        let proof = wire.certificate.as_ref().ok_or_else(|| malformed("it has no certificate"))?;
        let value = match (wire.none, wire.value, wire.data.as_deref()) {
            (true, None, None) => AnyValue::None,
            (true, ..) => return Err(malformed("it is none, and has a value")),
            (false, bit, data) => {
                input_from_proto(bit, data).map_err(|refusal| malformed(refusal.message()))?
            }
        };
        let instance = Instance::new(&wire.instance, wire.start_ms)?;
        let session = Session::new(self.cluster_of(wire.epoch)?, instance)?;
        let proof = SpeltOut::from_proto(&session, value.id(), proof)?;
        Ok(AnyDecision::spelt_out(&session, value, proof))
    }

    fn check_signature(&self, decision: AnyDecision) -> Result<AnyDecision, CertificateError> {
        let cluster = self.cluster_of(decision.epoch())?;
        let holds = self.notary(&cluster).holds(&decision.proof.claim);
        if holds { Ok(decision) } else { Err(CertificateError::Signature) }
    }
}
