//! A decision with all that it takes to check it.

use quorate_crypto::{PublicKey, Signature, Signers};
use quorate_proto::v1;
use quorate_protocol::{AnyValue, Blob, Certificate, ClusterId, Instance, Session, Value, ValueId};

use crate::{CertificateError, certificate::SpeltOut, value::to_fields};

/// An instance's outcome, where that is a bit, and its certificate. Those that a client returns are
/// verified.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decision {
    certificate: Certificate<Value, Signature>,
    pub(crate) any: AnyDecision,
}

/// An instance's outcome of any kind, and its certificate. Those that a client returns are verified.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AnyDecision {
    pub(crate) cluster: ClusterId,
    epoch: u32,
    instance: Instance,
    value: AnyValue,
    pub(crate) proof: SpeltOut,
}

impl Decision {
    /// Spells out a certificate's message and key, without checking its signature. `None` if the
    /// cluster cannot decide on its basis.
    pub fn new(session: &Session, certificate: Certificate<Value, Signature>) -> Option<Self> {
        let any =
            AnyDecision::new(session, certificate.with_value(certificate.value.into()), None)?;
        Some(Self { certificate, any })
    }

    /// What was decided on.
    pub fn instance(&self) -> &Instance {
        self.any.instance()
    }

    /// What was decided.
    pub fn value(&self) -> Value {
        self.certificate.value
    }

    /// The basis and the signature. With own keys, [`AnyDecision::signers`] says whose it is.
    pub fn certificate(&self) -> &Certificate<Value, Signature> {
        &self.certificate
    }

    /// The exact bytes that were signed.
    pub fn message(&self) -> &[u8] {
        self.any.message()
    }

    /// The key that they were signed under: the manifest's, or the sum of the signers' there.
    pub fn public_key(&self) -> &PublicKey {
        self.any.public_key()
    }

    /// The decision as the protos carry it.
    pub fn to_proto(&self) -> v1::Decision {
        self.any.to_proto()
    }
}

impl From<Decision> for AnyDecision {
    fn from(decision: Decision) -> Self {
        decision.any
    }
}

impl TryFrom<AnyDecision> for Decision {
    type Error = CertificateError;

    fn try_from(any: AnyDecision) -> Result<Self, CertificateError> {
        let Certificate { value, basis, ref signature } = *any.certificate();
        let bit = value.bit().ok_or_else(|| {
            CertificateError::Malformed(format!(
                "it is {}, and this call reads only bits: use its twin for any value",
                value.kind()
            ))
        })?;
        Ok(Self {
            certificate: Certificate { value: bit, basis, signature: signature.signature },
            any,
        })
    }
}

impl AnyDecision {
    /// Spells out a certificate's message and key, without checking its signature. `None` if the
    /// cluster cannot decide that value on that basis, or if `blob` is not the certificate's bytes.
    pub fn new(session: &Session, certificate: Certificate, blob: Option<Blob>) -> Option<Self> {
        let value = match (certificate.value, blob) {
            (ValueId::Bytes(digest), Some(blob)) if blob.digest() == digest => blob.into(),
            (ValueId::None, None) => AnyValue::None,
            (other, None) => other.bit()?.into(),
            (_, Some(_)) => return None,
        };
        Some(Self::spelt_out(session, value, SpeltOut::new(session, certificate).ok()?))
    }

    pub(crate) fn spelt_out(session: &Session, value: AnyValue, proof: SpeltOut) -> Self {
        let (cluster, epoch) = (session.cluster().id(), session.cluster().epoch());
        Self { cluster, epoch, instance: session.instance().clone(), value, proof }
    }

    /// The epoch whose quorum signed it. It is 0 until the members change.
    pub fn epoch(&self) -> u32 {
        self.epoch
    }

    /// What was decided on.
    pub fn instance(&self) -> &Instance {
        &self.instance
    }

    /// What was decided.
    pub fn value(&self) -> &AnyValue {
        &self.value
    }

    /// The basis and the signature. It names bytes by their digest.
    pub fn certificate(&self) -> &Certificate {
        &self.proof.certificate
    }

    /// With own keys, the members that signed, each by its place among its epoch's ids. With dealt
    /// keys nobody can tell, and there are none.
    pub fn signers(&self) -> &Signers {
        &self.proof.signers
    }

    /// The exact bytes that were signed.
    pub fn message(&self) -> &[u8] {
        self.proof.claim.payload.as_bytes()
    }

    /// The key that they were signed under: the manifest's, or the sum of the signers' there.
    pub fn public_key(&self) -> &PublicKey {
        &self.proof.public_key
    }

    /// The decision as the protos carry it.
    pub fn to_proto(&self) -> v1::Decision {
        let (value, data) = to_fields(&self.value);
        v1::Decision {
            instance: self.instance.name().to_owned(),
            start_ms: self.instance.start_ms(),
            value,
            data,
            none: self.value == AnyValue::None,
            certificate: Some(self.proof.to_proto()),
            epoch: self.epoch,
        }
    }
}
