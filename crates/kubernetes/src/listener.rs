//! The small gRPC server behind enrolment and approvals.

use std::{
    collections::{HashMap, VecDeque},
    convert::Infallible,
    error,
    net::IpAddr,
    sync::Arc,
    time::Duration,
};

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
use tokio::{
    net::{TcpListener, TcpStream},
    task::{AbortHandle, JoinSet},
    time,
};
use tokio_rustls::{TlsAcceptor, server::TlsStream};
use tonic::service::Routes;
use tower::util::MapRequest;

use crate::Error;

/// The oldest of so many gives way, so that silent callers cannot keep others out.
const MOST_HANDSHAKES: usize = 256;
/// Beyond so many, whoever holds most loses its newest. Pods that are turned away back off.
const MOST_CONNECTIONS: usize = 512;
/// One identity makes one call at a time, and each may be of a megabyte.
const MOST_FOR_AN_IDENTITY: usize = 4;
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

/// Whom a connection counts against.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Holder {
    Known(Identity),
    At(IpAddr),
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
    let (mut handshakes, mut shaking) = (JoinSet::new(), VecDeque::new());
    let (mut connections, mut open) = (JoinSet::new(), Vec::new());
    loop {
        tokio::select! {
            accepted = listener.accept() => {
                let Ok((stream, peer)) = accepted else {
                    time::sleep(ACCEPT_RETRY).await;
                    continue;
                };
                shaking.retain(|task: &AbortHandle| !task.is_finished());
                shaking.push_back(handshakes.spawn(shake(tls.clone(), stream, peer.ip(), callers)));
                if shaking.len() > MOST_HANDSHAKES && let Some(oldest) = shaking.pop_front() {
                    oldest.abort();
                }
            }
            Some(shaken) = handshakes.join_next() => if let Ok(Some((stream, holder))) = shaken {
                open.push((holder.clone(), connections.spawn(serve(stream, holder, routes.clone()))));
                make_room(&mut open);
            },
            Some(_) = connections.join_next() => {}
        }
    }
}

async fn shake(
    tls: TlsAcceptor,
    stream: TcpStream,
    peer: IpAddr,
    callers: Callers,
) -> Option<(TlsStream<TcpStream>, Holder)> {
    stream.set_nodelay(true).ok()?;
    let stream = time::timeout(HANDSHAKE_TIME, tls.accept(stream)).await.ok()?.ok()?;
    let Callers::Only(passes) = callers else { return Some((stream, Holder::At(peer))) };
    let certificate = stream.get_ref().1.peer_certificates()?.first()?;
    let identity = Identity::from_certificate(certificate).ok().filter(passes)?;
    Some((stream, Holder::Known(identity)))
}

async fn serve(stream: TlsStream<TcpStream>, holder: Holder, routes: Routes) {
    let named = MapRequest::new(routes, move |mut request: http::Request<_>| {
        if let Holder::Known(identity) = &holder {
            request.extensions_mut().insert(identity.clone());
        }
        request
    });
    let mut http = http2::Builder::new(TokioExecutor::new());
    let connection = http
        .max_concurrent_streams(1)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(named));
    time::timeout(CONNECTION_TIME, connection).await.ok();
}

/// `open` is oldest first, and has just gained one.
fn make_room(open: &mut Vec<(Holder, AbortHandle)>) {
    open.retain(|(_, task)| !task.is_finished());
    let mut held = HashMap::<_, usize>::new();
    open.iter().for_each(|(holder, _)| *held.entry(holder).or_default() += 1);
    let count = |place: &usize| held[&open[*place].0];
    let is_greedy = |place: &usize| {
        matches!(open[*place].0, Holder::Known(_)) && count(place) > MOST_FOR_AN_IDENTITY
    };
    let surplus = || (0..open.len()).max_by_key(count).filter(|_| open.len() > MOST_CONNECTIONS);
    if let Some(place) = (0..open.len()).find(is_greedy).or_else(surplus) {
        open.remove(place).1.abort();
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
