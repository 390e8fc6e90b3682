//! A decision with all that it takes to check it.

use quorate_crypto::{Claim, PublicKey};
use quorate_proto::v1;
use quorate_protocol::{
    AnyValue, Basis, Blob, Certificate, ClusterId, Instance, Session, Value, ValueId,
};

use crate::{CertificateError, value::to_fields};

/// An instance's outcome, where that is a bit, and its certificate. Those that a client returns are
/// verified.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decision {
    certificate: Certificate<Value>,
    pub(crate) any: AnyDecision,
}

/// An instance's outcome of any kind, and its certificate. Those that a client returns are verified.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AnyDecision {
    pub(crate) cluster: ClusterId,
    instance: Instance,
    value: AnyValue,
    certificate: Certificate,
    pub(crate) claim: Claim,
    public_key: PublicKey,
}

impl Decision {
    /// Spells out a certificate's message and key, without checking its signature. `None` if the
    /// cluster cannot decide on its basis.
    pub fn new(session: &Session, certificate: Certificate<Value>) -> Option<Self> {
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

    /// The basis and the signature.
    pub fn certificate(&self) -> &Certificate<Value> {
        &self.certificate
    }

    /// The exact bytes that were signed.
    pub fn message(&self) -> &[u8] {
        self.any.message()
    }

    /// The manifest's key that they were signed under.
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
        let value = any.certificate.value;
        let bit = value.bit().ok_or_else(|| {
            CertificateError::Malformed(format!(
                "it is {}, and this call reads only bits: use its twin for any value",
                value.kind()
            ))
        })?;
        Ok(Self { certificate: any.certificate.with_value(bit), any })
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
        let claim = certificate.claim(session)?;
        let public_key = session.cluster().manifest().keys.public_key(claim.key)?;
        let (cluster, instance) = (session.cluster().id(), session.instance().clone());
        Some(Self { cluster, instance, value, certificate, claim, public_key })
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
        &self.certificate
    }

    /// The exact bytes that were signed.
    pub fn message(&self) -> &[u8] {
        self.claim.payload.as_bytes()
    }

    /// The manifest's key that they were signed under.
    pub fn public_key(&self) -> &PublicKey {
        &self.public_key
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
            certificate: Some(certificate_to_proto(
                &self.certificate,
                self.message(),
                &self.public_key,
            )),
        }
    }
}

pub(crate) fn certificate_to_proto(
    certificate: &Certificate,
    message: &[u8],
    public_key: &PublicKey,
) -> v1::Certificate {
    let (basis, view) = match certificate.basis {
        Basis::Unanimous => (v1::Basis::Unanimous, 0),
        Basis::Commit(view) => (v1::Basis::Commit, view),
        Basis::MainVote(round) => (v1::Basis::MainVote, round),
        Basis::Fallback => (v1::Basis::Fallback, 0),
    };
    v1::Certificate {
        basis: basis.into(),
        view,
        message: message.to_vec().into(),
        signature: certificate.signature.0.to_vec().into(),
        public_key: public_key.0.to_vec().into(),
    }
}
