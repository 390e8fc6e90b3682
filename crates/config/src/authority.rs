//! The certificate authority of a cluster, or of one of its operators.

use std::fmt;

use base64::{Engine, prelude::BASE64_STANDARD};
use quorate_protocol::ClusterId;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose, PKCS_ECDSA_P256_SHA256, SanType, SigningKey,
};
use ring::signature::{ECDSA_P256_SHA256_ASN1, UnparsedPublicKey};
use rustls::RootCertStore;
use x509_parser::{parse_x509_certificate, pem::parse_x509_pem};
use zeroize::Zeroizing;

use crate::{ConfigError, Identity, text};

/// Five times what `keygen` makes.
const MOST_CERTIFICATE_BYTES: usize = 2048;

/// Issues the TLS identities of one cluster, or of one operator.
pub struct Authority {
    certificate: String,
    issuer: Issuer<'static, KeyPair>,
}

/// One end of mutual TLS, in PEM.
#[derive(Clone)]
pub struct Credentials {
    /// The certificate of the holder's authority: the only one that these credentials trust.
    pub ca: String,
    /// The holder's certificate.
    pub certificate: String,
    /// The holder's private key.
    pub key: Zeroizing<String>,
}

impl Authority {
    /// A new authority, from the operating system's randomness.
    pub fn new(cluster: ClusterId) -> Result<Self, ConfigError> {
        Self::named(format!("Quorate {:.16}", cluster.to_string()))
    }

    /// The same for one operator, before there is a cluster.
    pub fn of_operator(name: &str) -> Result<Self, ConfigError> {
        Self::named(common_name(name))
    }

    fn named(name: String) -> Result<Self, ConfigError> {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, name);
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

    /// Signs a card's digest. No certificate is 32 bytes long, so this cannot issue one.
    pub(crate) fn sign(&self, digest: &[u8; 32]) -> Result<Vec<u8>, ConfigError> {
        Ok(self.issuer.key().sign(digest)?)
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

fn common_name(operator: &str) -> String {
    format!("Quorate operator {operator}")
}

pub(crate) fn to_der(pem: &str) -> Result<Vec<u8>, ConfigError> {
    let (_, pem) = parse_x509_pem(pem.as_bytes())
        .map_err(|_| ConfigError::Invalid("not a certificate in PEM".into()))?;
    Ok(pem.contents)
}

/// What stands for a certificate in a revocation: the part that its authority signed. Anyone can
/// turn an ECDSA signature into another valid one, and so make a certificate with another hash.
pub(crate) fn signed_part(der: &[u8]) -> Vec<u8> {
    parse_x509_certificate(der).map_or(der.to_vec(), |(_, it)| it.tbs_certificate.as_ref().to_vec())
}

pub(crate) fn to_pem(der: &[u8]) -> String {
    text::between_markers("CERTIFICATE", &BASE64_STANDARD.encode(der))
}

/// Checks that `der` is an authority's certificate, and bears this operator's name and no other.
pub(crate) fn check_is_of(der: &[u8], operator: &str) -> Result<(), String> {
    // Every server loads every authority, so one that TLS refuses would stop them all.
    if der.len() > MOST_CERTIFICATE_BYTES || RootCertStore::empty().add(der.into()).is_err() {
        return Err("its authority is not one that TLS can use".into());
    }
    let subject = format!("CN={}", common_name(operator));
    match parse_x509_certificate(der) {
        Ok(([], found)) if found.is_ca() && found.subject().to_string() == subject => Ok(()),
        _ => Err(format!("its TLS authority is not one named for {operator}")),
    }
}

/// Whether the certificate says that this operator issued it.
pub(crate) fn names_issuer(der: &[u8], operator: &str) -> bool {
    let issuer = format!("CN={}", common_name(operator));
    parse_x509_certificate(der).is_ok_and(|(_, it)| it.issuer().to_string() == issuer)
}

/// Whether `signature` came from [`Authority::sign`].
pub(crate) fn has_signed(authority: &[u8], digest: &[u8; 32], signature: &[u8]) -> bool {
    parse_x509_certificate(authority).is_ok_and(|(_, authority)| {
        let key = &authority.public_key().subject_public_key.data;
        UnparsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, key).verify(digest, signature).is_ok()
    })
}

/// Whether the authority's own key signed `certificate`, with no other authority between them.
pub(crate) fn has_issued(authority: &[u8], certificate: &[u8]) -> bool {
    match (parse_x509_certificate(authority), parse_x509_certificate(certificate)) {
        (Ok((_, authority)), Ok((_, certificate))) => {
            certificate.issuer().as_raw() == authority.subject().as_raw()
                && certificate.verify_signature(Some(authority.public_key())).is_ok()
        }
        _ => false,
    }
}

impl Credentials {
    /// Whose they are.
    pub fn identity(&self) -> Result<Identity, ConfigError> {
        Identity::from_certificate(&to_der(&self.certificate)?)
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let identity = self.identity().ok();
        formatter.debug_struct("Credentials").field("identity", &identity).finish_non_exhaustive()
    }
}
