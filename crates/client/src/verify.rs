//! Checking a decision against a manifest.

use std::sync::Arc;

use parking_lot::Mutex;
use quorate_crypto::Notary;
use quorate_proto::v1;
use quorate_protocol::{AnyValue, Cluster, Instance, Session};

use crate::{
    AnyDecision, CertificateError, Decision, certificate::SpeltOut, document, input_from_proto,
    log::ProvenBlock,
};

/// How many signatures are checked in one pairing product.
const BATCH: usize = 256;

/// Checks decisions, entries and evidence offline. It rebuilds each message and takes each key from
/// the manifest; the copies in a certificate only have to match.
#[derive(Clone)]
pub struct Verifier {
    pub(crate) cluster: Arc<Cluster>,
    pub(crate) notary: Arc<Notary>,
    /// The block of the last entry, which is mostly that of the next.
    pub(crate) last_block: Arc<Mutex<Option<Arc<ProvenBlock>>>>,
}

impl Verifier {
    /// A verifier for one cluster.
    pub fn new(cluster: Arc<Cluster>) -> Self {
        Self { notary: Arc::new(cluster.notary()), cluster, last_block: Arc::default() }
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
        let batches = decisions.chunks(BATCH).flat_map(|batch| {
            let rebuilt: Vec<_> = batch.iter().map(|decision| self.rebuild(decision)).collect();
            let claims: Vec<_> =
                rebuilt.iter().flatten().map(|each| each.proof.claim.clone()).collect();
            // If the batch fails, each is checked alone below.
            let _ = self.notary.verify_batch(&claims);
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
        if cluster != self.cluster.id() {
            let ours = self.cluster.id().to_string();
            return Err(CertificateError::OtherCluster(cluster.to_string(), ours));
        }
        self.verify_any(&decision)
    }

    /// A valid certificate of another instance is no answer.
    pub(crate) fn verify_answer(
        &self,
        name: &str,
        decision: &v1::Decision,
    ) -> Result<AnyDecision, CertificateError> {
        if decision.instance != name {
            return Err(CertificateError::OtherInstance(decision.instance.clone()));
        }
        self.verify_any(decision)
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
        let session = Session::new(Arc::clone(&self.cluster), instance)?;
        let proof = SpeltOut::from_proto(&session, value.id(), proof)?;
        Ok(AnyDecision::spelt_out(&session, value, proof))
    }

    fn check_signature(&self, decision: AnyDecision) -> Result<AnyDecision, CertificateError> {
        let holds = self.notary.holds(&decision.proof.claim);
        if holds { Ok(decision) } else { Err(CertificateError::Signature) }
    }
}
