//! The gRPC server that every service runs: mutual TLS, limits, health and reflection.

mod accept;
mod account;
mod admission;
mod pace;
mod room;
mod sizes;
mod tls;

use std::{net::SocketAddr, sync::Arc, time::Duration};

pub use admission::{Caller, caller};
use futures::future::BoxFuture;
use quorate_config::{Access, Credentials, Limits, Trust};
use quorate_proto::FILE_DESCRIPTOR_SET;
use quorate_telemetry::Metrics;
pub use sizes::check_beside_value;
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;
use tonic_health::{
    ServingStatus,
    pb::health_server::HealthServer,
    server::{HealthReporter, HealthService},
};

use crate::Error;

/// How long a connection may be quiet before it is probed, and how long the probe may take.
pub(crate) const KEEPALIVE: Duration = Duration::from_secs(10);
/// How long calls in flight get to finish once the server drains.
const GRACE: Duration = Duration::from_secs(5);
/// HTTP/2's own 16 KiB would cost a block a system call for each such piece.
const FRAME_BYTES: u32 = 128 << 10;
/// How many calls a connection may cancel before the server has seen them.
const CANCELLED_CALLS: usize = 4096;

/// A bound socket, ready to serve.
pub struct Server {
    listener: TcpListener,
    tls: TlsAcceptor,
    trust: Trust,
    accounts: Arc<account::Accounts>,
    pub(crate) health: HealthReporter,
}

impl Server {
    /// Listens for holders of a certificate from the authority in `credentials`.
    pub fn bind(
        address: SocketAddr,
        credentials: &Credentials,
        limits: &Limits,
        metrics: Metrics,
    ) -> Result<Self, Error> {
        let trust = Trust::single(credentials).map_err(Error::tls)?;
        Self::trusting(trust, address, credentials, limits, metrics)
    }

    /// Listens for the whole cluster, where each operator's authority vouches for its own members.
    pub fn for_cluster(
        address: SocketAddr,
        access: &Access,
        metrics: Metrics,
    ) -> Result<Self, Error> {
        let trust = Trust::of(access).map_err(Error::tls)?;
        Self::trusting(trust, address, &access.credentials, &access.settings.limits, metrics)
    }

    fn trusting(
        trust: Trust,
        address: SocketAddr,
        credentials: &Credentials,
        limits: &Limits,
        metrics: Metrics,
    ) -> Result<Self, Error> {
        Ok(Self {
            tls: tls::acceptor(credentials, &trust)?,
            trust,
            listener: listen(address)?,
            accounts: Arc::new(account::Accounts::new(limits.clone(), metrics)),
            health: HealthReporter::new(),
        })
    }

    /// Serves `routes`, which hold the named `services`, until `shutdown`; then drains.
    pub fn serve<'a>(
        self,
        routes: Routes,
        services: &'a [&'a str],
        shutdown: CancellationToken,
    ) -> BoxFuture<'a, Result<(), Error>> {
        // Boxed here, or each crate that awaits it would compile the whole server again.
        Box::pin(self.serve_unboxed(routes, services, shutdown))
    }

    async fn serve_unboxed(
        self,
        routes: Routes,
        services: &[&str],
        shutdown: CancellationToken,
    ) -> Result<(), Error> {
        let health = self.health;
        let health_service = HealthServer::new(HealthService::from_health_reporter(health.clone()));
        for service in services {
            health.set_service_status(service, ServingStatus::Serving).await;
        }
        let reflection = || {
            let builder = tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(FILE_DESCRIPTOR_SET)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
            let served = services.iter().chain(&["grpc.health.v1.Health"]);
            served.fold(builder, |builder, service| builder.with_service_name(*service))
        };
        let routes = routes
            .add_service(health_service)
            .add_service(reflection().build_v1().map_err(Error::internal)?)
            .add_service(reflection().build_v1alpha().map_err(Error::internal)?);

        // Above the limit on calls, so that one call too many is refused rather than queued.
        let streams = self.accounts.limits.concurrent_requests.saturating_mul(2);
        let draining = async {
            shutdown.cancelled().await;
            for service in services.iter().chain(&[""]) {
                health.set_service_status(service, ServingStatus::NotServing).await;
            }
        };
        let serving = tonic::transport::Server::builder()
            .http2_keepalive_interval(Some(KEEPALIVE))
            .http2_keepalive_timeout(Some(KEEPALIVE))
            .max_frame_size(FRAME_BYTES)
            .max_concurrent_streams(u32::try_from(streams).ok())
            // A client whose calls all time out together is no attacker.
            .http2_max_pending_accept_reset_streams(Some(streams.min(CANCELLED_CALLS)))
            .layer(admission::AdmissionLayer(Arc::clone(&self.accounts)))
            .add_routes(routes)
            .serve_with_incoming_shutdown(
                accept::connections(self.listener, self.tls, self.trust, self.accounts),
                draining,
            );
        let overdue = async {
            shutdown.cancelled().await;
            tokio::time::sleep(GRACE).await;
        };
        tokio::select! {
            served = serving => served.map_err(Error::internal),
            () = overdue => Ok(()),
        }
    }
}

pub(crate) fn listen(address: SocketAddr) -> Result<TcpListener, Error> {
    let listener = quorate_config::bind(address).and_then(TcpListener::from_std);
    listener.map_err(|reason| Error::Listen { address, reason })
}
