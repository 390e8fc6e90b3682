//! A decision with all that it takes to check it.

use quorate_crypto::{Claim, PublicKey};
use quorate_proto::v1;
use quorate_protocol::{Basis, Certificate, ClusterId, Instance, Session, Value};

use crate::value_to_proto;

/// An instance's outcome and its certificate. Those that a client returns are verified.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decision {
    pub(crate) cluster: ClusterId,
    instance: Instance,
    certificate: Certificate,
    pub(crate) claim: Claim,
    public_key: PublicKey,
}

impl Decision {
    /// Spells out a certificate's message and key, without checking its signature. `None` if the
    /// cluster cannot decide on its basis.
    pub fn new(session: &Session, certificate: Certificate) -> Option<Self> {
        let claim = certificate.claim(session)?;
        let public_key = session.cluster().manifest().keys.public_key(claim.key)?;
        let (cluster, instance) = (session.cluster().id(), session.instance().clone());
        Some(Self { cluster, instance, certificate, claim, public_key })
    }

    /// What was decided on.
    pub fn instance(&self) -> &Instance {
        &self.instance
    }

    /// What was decided.
    pub fn value(&self) -> Value {
        self.certificate.value
    }

    /// The basis and the signature.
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
        let (basis, view) = match self.certificate.basis {
            Basis::Unanimous => (v1::Basis::Unanimous, 0),
            Basis::Commit(view) => (v1::Basis::Commit, view),
            Basis::MainVote(round) => (v1::Basis::MainVote, round),
            Basis::Fallback => (v1::Basis::Fallback, 0),
        };
        v1::Decision {
            instance: self.instance.name().to_owned(),
            start_ms: self.instance.start_ms(),
            value: Some(value_to_proto(self.value())),
            certificate: Some(v1::Certificate {
                basis: basis.into(),
                view,
                message: self.message().to_vec().into(),
                signature: self.certificate.signature.0.to_vec().into(),
                public_key: self.public_key.0.to_vec().into(),
            }),
        }
    }
}
