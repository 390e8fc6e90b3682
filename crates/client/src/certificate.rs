//! A certificate between the protos and the protocol, for decisions and blocks alike.

use quorate_crypto::{Claim, Combined, PublicKey, Signature, Signers};
use quorate_proto::v1;
use quorate_protocol::{Basis, Certificate, Params, Session, ValueId};

use crate::CertificateError;

/// A certificate with the bytes that it signs and the key that must verify it. Both come from the
/// manifest. Its signature is not checked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SpeltOut {
    pub certificate: Certificate,
    pub claim: Claim,
    pub public_key: PublicKey,
    /// As the protos have them: a unanimous certificate needs no bitmap, but a reader expects one.
    pub signers: Signers,
}

fn everyone(params: &Params) -> Signers {
    Signers::of(0..params.quorum(), if params.has_own_keys() { params.quorum() } else { 0 })
}

impl SpeltOut {
    pub fn new(session: &Session, certificate: Certificate) -> Result<Self, CertificateError> {
        let (cluster, claim) = (session.cluster(), certificate.claim(session));
        let claim = claim.ok_or(CertificateError::Basis)?;
        let public_key = cluster.keys().key_of(&claim).ok_or(CertificateError::Key)?;
        let signers = match certificate.basis {
            Basis::Unanimous => everyone(cluster.params()),
            _ => claim.signers.clone(),
        };
        Ok(Self { certificate, claim, public_key, signers })
    }

    /// Rebuilds the certificate for `value`. The copies of the message and the key only have to match.
    pub fn from_proto(
        session: &Session,
        value: ValueId,
        wire: &v1::Certificate,
    ) -> Result<Self, CertificateError> {
        let basis = match (wire.basis(), wire.view) {
            (v1::Basis::Unanimous, 0) => Basis::Unanimous,
            (v1::Basis::Commit, view) => Basis::Commit(view),
            (v1::Basis::MainVote, round) => Basis::MainVote(round),
            (v1::Basis::Fallback, 0) => Basis::Fallback,
            _ => return Err(CertificateError::Basis),
        };
        let signature = wire.signature[..].try_into().map(Signature);
        let signature = signature
            .map_err(|_| CertificateError::Malformed("its signature is not 48 bytes".into()))?;
        let signers =
            Signers::from_bytes(if basis == Basis::Unanimous { &[] } else { &wire.signers });
        let rebuilt = Self::new(
            session,
            Certificate { value, basis, signature: Combined { signature, signers } },
        )?;
        if wire.message != rebuilt.claim.payload.as_bytes() {
            return Err(CertificateError::Message);
        }
        if wire.signers != rebuilt.signers.as_bytes() || wire.public_key != rebuilt.public_key.0[..]
        {
            return Err(CertificateError::Key);
        }
        Ok(rebuilt)
    }

    pub fn to_proto(&self) -> v1::Certificate {
        let (basis, view) = match self.certificate.basis {
            Basis::Unanimous => (v1::Basis::Unanimous, 0),
            Basis::Commit(view) => (v1::Basis::Commit, view),
            Basis::MainVote(round) => (v1::Basis::MainVote, round),
            Basis::Fallback => (v1::Basis::Fallback, 0),
        };
        v1::Certificate {
            basis: basis.into(),
            view,
            message: self.claim.payload.as_bytes().to_vec().into(),
            signature: self.claim.signature.0.to_vec().into(),
            public_key: self.public_key.0.to_vec().into(),
            signers: self.signers.as_bytes().to_vec().into(),
        }
    }
}
