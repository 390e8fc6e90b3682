//! The server's side of mutual TLS.

use std::sync::Arc;

use quorate_config::{Credentials, Trust};
use tokio_rustls::{
    TlsAcceptor,
    rustls::{
        RootCertStore, ServerConfig,
        crypto::ring,
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
        server::{NoServerSessionStorage, WebPkiClientVerifier},
        version::TLS13,
    },
};

use crate::Error;

/// Accepts TLS 1.3 from holders of a certificate from one of the trusted authorities.
pub(super) fn acceptor(credentials: &Credentials, trust: &Trust) -> Result<TlsAcceptor, Error> {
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
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&TLS13])
        .map_err(Error::tls)?
        .with_client_cert_verifier(clients.build().map_err(Error::tls)?)
        .with_single_cert(vec![read(&credentials.certificate)?], key)
        .map_err(Error::tls)?;
    config.alpn_protocols = vec![b"h2".to_vec()];
    // Links last for minutes, so resumption would only cost memory.
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    Ok(TlsAcceptor::from(Arc::new(config)))
}
