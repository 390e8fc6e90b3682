//! The coordinator's side.

use std::{convert::Infallible, error, sync::Arc, time::Duration};

use hyper::server::conn::http2;
use hyper_util::{
    rt::{TokioExecutor, TokioIo},
    service::TowerToHyperService,
};
use quorate_config::{Access, Credentials, Process};
use quorate_proto::v1::{
    EnrolRequest, EnrolResponse, OfferedKey,
    enrolment_service_server::{EnrolmentService, EnrolmentServiceServer},
};
use quorate_protocol::Role;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use tokio::{net::TcpListener, task::JoinSet, time};
use tokio_rustls::TlsAcceptor;
use tonic::{Request, Response, Status};
use tracing::{debug, warn};

use super::{offer, review::review, voting::GONE};
use crate::{Dealer, Error};

/// With one call on each connection, this also bounds the load on the API server. Pods beyond it
/// wait in the listen queue, or back off.
const MAX_CONNECTIONS: usize = 64;
const MAX_REQUEST_BYTES: usize = 16 * 1024;
const HANDSHAKE_TIME: Duration = Duration::from_secs(5);
const CONNECTION_TIME: Duration = Duration::from_secs(30);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// Enrols pods until the future is dropped.
pub async fn serve(listener: TcpListener, dealer: Arc<Dealer>) -> Result<(), Error> {
    let Access { credentials, settings, .. } = dealer.access();
    let offer_bytes = offer::most_bytes(&dealer.install, settings);
    let service = Arc::new(Enrolment(Arc::clone(&dealer)));
    match accept(&listener, credentials, offer_bytes, service).await? {}
}

pub(super) async fn accept(
    listener: &TcpListener,
    credentials: &Credentials,
    offer_bytes: usize,
    service: Arc<impl EnrolmentService>,
) -> Result<Infallible, Error> {
    let tls = acceptor(credentials).map_err(|error| {
        Error::Refused(format!("cannot use the coordinator's TLS identity: {error}"))
    })?;
    let service = EnrolmentServiceServer::from_arc(service)
        .max_decoding_message_size(MAX_REQUEST_BYTES + offer_bytes);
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
        let (tls, service) = (tls.clone(), TowerToHyperService::new(service.clone()));
        connections.spawn(async move {
            stream.set_nodelay(true).ok()?;
            let stream = time::timeout(HANDSHAKE_TIME, tls.accept(stream)).await.ok()?.ok()?;
            let mut http = http2::Builder::new(TokioExecutor::new());
            let connection =
                http.max_concurrent_streams(1).serve_connection(TokioIo::new(stream), service);
            time::timeout(CONNECTION_TIME, connection).await.ok()?.ok()
        });
    }
}

fn acceptor(credentials: &Credentials) -> Result<TlsAcceptor, Box<dyn error::Error>> {
    let chain = vec![CertificateDer::from_pem_slice(credentials.certificate.as_bytes())?];
    #[allow(deprecated, reason = "ring is the provider that tonic and kube are built with")]
    let provider = rustls::crypto::ring::default_provider();
    let mut config = rustls::ServerConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, PrivateKeyDer::from_pem_slice(credentials.key.as_bytes())?)?;
    config.alpn_protocols = vec![b"h2".into()];
    Ok(Arc::new(config).into())
}

struct Enrolment(Arc<Dealer>);

#[tonic::async_trait]
impl EnrolmentService for Enrolment {
    async fn enrol(
        &self,
        request: Request<EnrolRequest>,
    ) -> Result<Response<EnrolResponse>, Status> {
        let (dealer, EnrolRequest { token, volume, voting_keys }) = (&self.0, request.into_inner());
        let process = review(&dealer.client, &dealer.install, token).await?;
        dealer
            .access()
            .topology
            .check(process)
            .map_err(|error| Status::permission_denied(error.to_string()))?;
        let refuse = |error: Error| {
            warn!("cannot enrol {process}: {error}");
            match error {
                Error::WrongVolume(reason) => Status::failed_precondition(reason),
                Error::Refused(reason) => Status::permission_denied(reason),
                other => Status::unavailable(other.to_string()),
            }
        };
        if process.role == Role::Quorum {
            if volume.len() != 32 || !volume.bytes().all(|byte| byte.is_ascii_hexdigit()) {
                return Err(Status::invalid_argument(
                    "a quorum pod names its volume in 32 hex digits",
                ));
            }
            if dealer.install.params.has_own_keys() {
                check_voting_keys(dealer.access(), process, &voting_keys)
                    .inspect_err(|status| warn!("cannot enrol {process}: {}", status.message()))?;
            }
            dealer
                .volumes
                .bind(dealer.access().cluster.id(), process, &volume)
                .await
                .map_err(refuse)?;
        }
        let grant = dealer.grant(process).and_then(|grant| grant.encode()).map_err(refuse)?;
        debug!("enrolled {process}");
        Ok(Response::new(EnrolResponse { grant: tonic::codegen::Bytes::from_owner(grant) }))
    }
}

fn check_voting_keys(
    access: &Access,
    process: Process,
    offered: &[OfferedKey],
) -> Result<(), Status> {
    let members = access.topology.members(process);
    let listed = access.cluster.manifest().keys.voters().iter().skip(members.start as usize);
    if offer::decode(offered, &members)?.iter().eq(listed.take(members.len())) {
        return Ok(());
    }
    Err(Status::failed_precondition(format!(
        "{process} has run before, on another volume, and its voting key is gone with that. {GONE}"
    )))
}
