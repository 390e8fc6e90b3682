//! The server's side of mutual TLS.

use std::{io, sync::Arc};

use quorate_config::{Credentials, Trust};
use tokio_rustls::{
    TlsAcceptor,
    rustls::{
        self, CertificateError, DigitallySignedStruct, DistinguishedName, OtherError,
        RootCertStore, ServerConfig, SignatureScheme,
        client::danger::HandshakeSignatureValid,
        crypto::ring,
        pki_types::{CertificateDer, PrivateKeyDer, UnixTime, pem::PemObject},
        server::{
            NoServerSessionStorage, WebPkiClientVerifier,
            danger::{ClientCertVerified, ClientCertVerifier},
        },
        version::TLS13,
    },
};

use crate::Error;

/// Accepts TLS 1.3 from those whom `trust` admits.
pub(super) fn acceptor(
    credentials: &Credentials,
    trust: &Arc<Trust>,
) -> Result<TlsAcceptor, Error> {
    let read = |pem: &str| CertificateDer::from_pem_slice(pem.as_bytes()).map_err(Error::tls);
    let key = PrivateKeyDer::from_pem_slice(credentials.key.as_bytes()).map_err(Error::tls)?;
    let mut roots = RootCertStore::empty();
    for authority in trust.authorities() {
        roots.add(authority.into()).map_err(Error::tls)?;
    }
    let is_alone = roots.len() == 1;

    #[allow(deprecated, reason = "tonic dials with ring too, so no peer offers more")]
    let provider = Arc::new(ring::default_provider());
    let clients =
        WebPkiClientVerifier::builder_with_provider(Arc::new(roots), Arc::clone(&provider));
    // Naming every operator would make each handshake grow with them.
    let clients = if is_alone { clients } else { clients.clear_root_hint_subjects() };
    let chains = clients.build().map_err(Error::tls)?;
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&TLS13])
        .map_err(Error::tls)?
        .with_client_cert_verifier(Arc::new(Admitting { chains, trust: Arc::clone(trust) }))
        .with_single_cert(vec![read(&credentials.certificate)?], key)
        .map_err(Error::tls)?;
    config.alpn_protocols = vec![b"h2".to_vec()];
    // Links last for minutes, so resumption would only cost memory.
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    Ok(TlsAcceptor::from(Arc::new(config)))
}

/// Why a handshake has failed, in the words of [`Trust::admit`] if that refused it.
pub(super) fn reason(failure: &io::Error) -> String {
    match failure.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(CertificateError::Other(why))) => why.0.to_string(),
        _ => failure.to_string(),
    }
}

/// Refuses within the handshake, with an alert, so that the caller can tell that from a restart.
#[derive(Debug)]
struct Admitting {
    chains: Arc<dyn ClientCertVerifier>,
    trust: Arc<Trust>,
}

impl ClientCertVerifier for Admitting {
    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        let verified = self.chains.verify_client_cert(certificate, intermediates, now)?;
        let refuse = |reason| CertificateError::Other(OtherError(Arc::new(reason))).into();
        self.trust.admit(certificate).map(|_| verified).map_err(refuse)
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.chains.root_hint_subjects()
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.chains.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.chains.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.chains.supported_verify_schemes()
    }
}
