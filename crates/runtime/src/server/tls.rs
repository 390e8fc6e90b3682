//! The server's side of mutual TLS.

use std::{io, sync::Arc};

use quorate_config::{Credentials, Trust};
use tokio::net::TcpStream;
use tokio_rustls::{
    LazyConfigAcceptor,
    rustls::{
        self, CertificateError, DigitallySignedStruct, DistinguishedName, NamedGroup, OtherError,
        RootCertStore, ServerConfig, SignatureScheme,
        client::danger::HandshakeSignatureValid,
        crypto::{CryptoProvider, ring},
        pki_types::{CertificateDer, PrivateKeyDer, UnixTime, pem::PemObject},
        server::{
            NoServerSessionStorage, WebPkiClientVerifier,
            danger::{ClientCertVerified, ClientCertVerifier},
        },
        version::TLS13,
    },
    server::TlsStream,
};

use crate::Error;

/// The key exchange that is chosen wherever it is offered. rustls would take P-384, which makes a
/// handshake several times dearer at both ends, and is stronger than the certificates are.
const EXCHANGE: NamedGroup = NamedGroup::X25519;

/// Has this process dial with the key exchange that servers choose. Call it before anything dials.
pub fn prefer_x25519() {
    let mut provider = provider();
    provider.kx_groups.sort_by_key(|group| group.name() != EXCHANGE);
    // A provider that is there already was somebody's choice.
    let _ = provider.install_default();
}

#[allow(deprecated, reason = "tonic dials with ring too, so no peer offers more")]
fn provider() -> CryptoProvider {
    ring::default_provider()
}

/// Accepts TLS 1.3. Clones are cheap.
#[derive(Clone)]
pub(super) struct Acceptor {
    /// It has [`EXCHANGE`] alone, since rustls goes by an order of its own among several.
    preferred: Arc<ServerConfig>,
    otherwise: Arc<ServerConfig>,
}

impl Acceptor {
    /// For those whom `trust` admits.
    pub fn new(credentials: &Credentials, trust: &Arc<Trust>) -> Result<Self, Error> {
        let (clients, mut preferred) = (Admitting::new(trust)?, provider());
        preferred.kx_groups.retain(|group| group.name() == EXCHANGE);
        Ok(Self {
            preferred: config(preferred, credentials, Arc::clone(&clients))?,
            otherwise: config(provider(), credentials, clients)?,
        })
    }

    pub async fn accept(self, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        let start = LazyConfigAcceptor::new(Default::default(), stream).await?;
        let is_offered =
            start.client_hello().named_groups().is_some_and(|it| it.contains(&EXCHANGE));
        start.into_stream(if is_offered { self.preferred } else { self.otherwise }).await
    }
}

fn config(
    provider: CryptoProvider,
    credentials: &Credentials,
    clients: Arc<Admitting>,
) -> Result<Arc<ServerConfig>, Error> {
    let certificate = CertificateDer::from_pem_slice(credentials.certificate.as_bytes());
    let key = PrivateKeyDer::from_pem_slice(credentials.key.as_bytes()).map_err(Error::tls)?;
    let mut config = ServerConfig::builder_with_provider(Arc::new(provider))
        .with_protocol_versions(&[&TLS13])
        .map_err(Error::tls)?
        .with_client_cert_verifier(clients)
        .with_single_cert(vec![certificate.map_err(Error::tls)?], key)
        .map_err(Error::tls)?;
    config.alpn_protocols = vec![b"h2".to_vec()];
    // Links last for minutes, so resumption would only cost memory.
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    Ok(Arc::new(config))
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

impl Admitting {
    fn new(trust: &Arc<Trust>) -> Result<Arc<Self>, Error> {
        let mut roots = RootCertStore::empty();
        for authority in trust.authorities() {
            roots.add(authority.into()).map_err(Error::tls)?;
        }
        let is_alone = roots.len() == 1;
        let chains = WebPkiClientVerifier::builder_with_provider(roots.into(), provider().into());
        // Naming every operator would make each handshake grow with them.
        let chains = if is_alone { chains } else { chains.clear_root_hint_subjects() };
        Ok(Arc::new(Self { chains: chains.build().map_err(Error::tls)?, trust: Arc::clone(trust) }))
    }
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
