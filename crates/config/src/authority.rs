//! The cluster's certificate authority.

use std::fmt;

use quorate_protocol::ClusterId;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose, PKCS_ECDSA_P256_SHA256, SanType,
};
use x509_parser::pem::parse_x509_pem;
use zeroize::Zeroizing;

use crate::{ConfigError, Identity};

/// Issues the TLS identities of one cluster.
pub struct Authority {
    certificate: String,
    issuer: Issuer<'static, KeyPair>,
}

/// One end of mutual TLS, in PEM.
#[derive(Clone)]
pub struct Credentials {
    /// The authority's certificate: the only one to trust.
    pub ca: String,
    /// The holder's certificate.
    pub certificate: String,
    /// The holder's private key.
    pub key: Zeroizing<String>,
}

impl Authority {
    /// A new authority, from the operating system's randomness.
    pub fn new(cluster: ClusterId) -> Result<Self, ConfigError> {
        let mut params = CertificateParams::default();
        params
            .distinguished_name
            .push(DnType::CommonName, format!("Quorate {:.16}", cluster.to_string()));
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        let key = new_key()?;
        let certificate = params.self_signed(&key)?.pem();
        Ok(Self { certificate, issuer: Issuer::new(params, key) })
    }

    /// An authority that was saved as [`Self::certificate_pem`] and [`Self::key_pem`].
    pub fn from_pem(certificate: &str, key: &str) -> Result<Self, ConfigError> {
        let issuer = Issuer::from_ca_cert_pem(certificate, KeyPair::from_pem(key)?)?;
        Ok(Self { certificate: certificate.to_owned(), issuer })
    }

    /// The certificate that all of the cluster trusts.
    pub fn certificate_pem(&self) -> &str {
        &self.certificate
    }

    /// The private key. Whoever has it can pose as anyone.
    pub fn key_pem(&self) -> Zeroizing<String> {
        Zeroizing::new(self.issuer.key().serialize_pem())
    }

    /// Makes a key and a certificate for `identity`. A client's cannot serve.
    pub fn issue(&self, identity: &Identity) -> Result<Credentials, ConfigError> {
        let mut names = match identity {
            Identity::Peer { role, .. } => {
                vec![identity.server_name(), Identity::role_server_name(*role)]
            }
            Identity::Coordinator => vec![identity.server_name()],
            Identity::Member(_) | Identity::Operator => Vec::new(),
        };
        let mut usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
        if !names.is_empty() {
            // For stock gRPC clients, on this machine or through a forwarded port.
            names.extend(["localhost", "127.0.0.1", "::1"].map(String::from));
            usages.push(ExtendedKeyUsagePurpose::ServerAuth);
        }
        let mut params = CertificateParams::new(names)?;
        params.subject_alt_names.push(SanType::URI(identity.uri().try_into()?));
        params.distinguished_name.push(DnType::CommonName, identity.label());
        params.is_ca = IsCa::ExplicitNoCa;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = usages;
        params.use_authority_key_identifier_extension = true;
        let key = new_key()?;
        Ok(Credentials {
            ca: self.certificate.clone(),
            certificate: params.signed_by(&key, &self.issuer)?.pem(),
            key: Zeroizing::new(key.serialize_pem()),
        })
    }
}

/// Every gRPC stack accepts P-256, and its handshakes cost a fraction of P-384's, rcgen's default.
fn new_key() -> Result<KeyPair, rcgen::Error> {
    KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)
}

impl Credentials {
    /// Whose they are.
    pub fn identity(&self) -> Result<Identity, ConfigError> {
        let (_, pem) = parse_x509_pem(self.certificate.as_bytes())
            .map_err(|_| ConfigError::Invalid("not a certificate in PEM".into()))?;
        Identity::from_certificate(&pem.contents)
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let identity = self.identity().ok();
        formatter.debug_struct("Credentials").field("identity", &identity).finish_non_exhaustive()
    }
}
