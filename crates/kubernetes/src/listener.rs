//! The small gRPC server behind enrolment and approvals.

use std::{convert::Infallible, error, sync::Arc, time::Duration};

use hyper::server::conn::http2;
use hyper_util::{
    rt::{TokioExecutor, TokioIo},
    service::TowerToHyperService,
};
use quorate_config::{Credentials, Identity};
use rustls::{
    RootCertStore,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
};
use tokio::{net::TcpListener, task::JoinSet, time};
use tokio_rustls::TlsAcceptor;
use tonic::service::Routes;
use tower::util::MapRequest;

use crate::Error;

/// With one call on each connection, this also bounds the load on the API server. Pods beyond it
/// wait in the listen queue, or back off.
const MAX_CONNECTIONS: usize = 64;
const HANDSHAKE_TIME: Duration = Duration::from_secs(5);
const CONNECTION_TIME: Duration = Duration::from_secs(30);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// Who may connect.
#[derive(Clone, Copy)]
pub(crate) enum Callers {
    Anyone,
    /// Those with a certificate whose identity passes. Each request then has it as an extension.
    Only(fn(&Identity) -> bool),
}

/// Serves until the future is dropped.
pub(crate) async fn accept(
    listener: &TcpListener,
    credentials: &Credentials,
    callers: Callers,
    routes: Routes,
) -> Result<Infallible, Error> {
    let tls = acceptor(credentials, callers)
        .map_err(|error| Error::Refused(format!("cannot use this pod's TLS identity: {error}")))?;
    let mut connections = JoinSet::new();
    loop {
        if connections.len() >= MAX_CONNECTIONS {
            connections.join_next().await;
        }
        let Ok((stream, _)) = listener.accept().await else {
            time::sleep(ACCEPT_RETRY).await;
            continue;
        };
        while connections.try_join_next().is_some() {}
        let (tls, routes) = (tls.clone(), routes.clone());
        connections.spawn(async move {
            stream.set_nodelay(true).ok()?;
            let stream = time::timeout(HANDSHAKE_TIME, tls.accept(stream)).await.ok()?.ok()?;
            let caller = match callers {
                Callers::Anyone => None,
                Callers::Only(passes) => {
                    let certificate = stream.get_ref().1.peer_certificates()?.first()?;
                    Some(Identity::from_certificate(certificate).ok().filter(passes)?)
                }
            };
            let named = MapRequest::new(routes, move |mut request: http::Request<_>| {
                caller.clone().map(|caller| request.extensions_mut().insert(caller));
                request
            });
            let mut http = http2::Builder::new(TokioExecutor::new());
            let connection = http
                .max_concurrent_streams(1)
                .serve_connection(TokioIo::new(stream), TowerToHyperService::new(named));
            time::timeout(CONNECTION_TIME, connection).await.ok()?.ok()
        });
    }
}

fn acceptor(
    credentials: &Credentials,
    callers: Callers,
) -> Result<TlsAcceptor, Box<dyn error::Error>> {
    let chain = vec![CertificateDer::from_pem_slice(credentials.certificate.as_bytes())?];
    #[allow(deprecated, reason = "ring is the provider that tonic and kube are built with")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let verifier = match callers {
        Callers::Anyone => WebPkiClientVerifier::no_client_auth(),
        Callers::Only(_) => {
            let mut roots = RootCertStore::empty();
            roots.add(CertificateDer::from_pem_slice(credentials.ca.as_bytes())?)?;
            WebPkiClientVerifier::builder_with_provider(roots.into(), Arc::clone(&provider))
                .build()?
        }
    };
    let mut config = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_client_cert_verifier(verifier)
        .with_single_cert(chain, PrivateKeyDer::from_pem_slice(credentials.key.as_bytes())?)?;
    config.alpn_protocols = vec![b"h2".into()];
    Ok(Arc::new(config).into())
}
