//! The gRPC server that every service runs: mutual TLS, limits, health and reflection.

mod accept;
mod account;
mod admission;
mod pace;
mod room;
mod sizes;
mod tls;

use std::{
    net::{SocketAddr, TcpListener},
    sync::Arc,
    time::Duration,
};

pub use admission::{Caller, caller};
use futures::future::BoxFuture;
use quorate_config::{Access, Trust};
use quorate_proto::FILE_DESCRIPTOR_SET;
use quorate_telemetry::Metrics;
pub use sizes::check_beside_value;
pub use tls::prefer_x25519;
use tokio_util::sync::CancellationToken;
use tonic::{Status, service::Routes};
use tonic_health::{
    ServingStatus,
    pb::health_server::HealthServer,
    server::{HealthReporter, HealthService},
};

use crate::{Error, members::Follower};

/// How long a connection may be quiet before it is probed, and how long the probe may take.
pub(crate) const KEEPALIVE: Duration = Duration::from_secs(10);
/// How long calls in flight get to finish once the server drains.
const GRACE: Duration = Duration::from_secs(5);
/// How long connections outlast their server, so that the last answers reach their callers.
const LINGER: Duration = Duration::from_millis(250);
/// HTTP/2's own 16 KiB would cost a block a system call for each such piece.
const FRAME_BYTES: u32 = 128 << 10;
/// How many calls a connection may cancel before the server has seen them.
const CANCELLED_CALLS: usize = 4096;

/// A bound socket, ready to serve.
pub struct Server {
    door: accept::Door,
    accounts: Arc<account::Accounts>,
    pub(crate) health: HealthReporter,
}

impl Server {
    /// Listens for those whom the cluster of `access` admits.
    pub fn bind(address: SocketAddr, access: &Access, metrics: Metrics) -> Result<Self, Error> {
        Self::on(listen(address)?, access, metrics)
    }

    pub(crate) fn on(
        listener: TcpListener,
        access: &Access,
        metrics: Metrics,
    ) -> Result<Self, Error> {
        let trust = Arc::new(Trust::of(access).map_err(Error::tls)?);
        let tls = tls::Acceptor::new(&access.credentials, &trust)?;
        let accounts = Arc::new(account::Accounts::new(access.settings.limits.clone(), metrics));
        let listener = listener.try_into().map_err(Error::internal)?;
        let door = accept::Door::new(listener, tls, trust, Arc::clone(&accounts));
        Ok(Self { door, accounts, health: HealthReporter::new() })
    }

    /// Tells `follower` of each handshake that fails: the caller may be of a later epoch.
    pub(crate) fn doubting(mut self, follower: Follower) -> Self {
        self.door.follower = Some(follower);
        self
    }

    /// Serves `routes`, which hold the named `services`, until `shutdown`; then drains.
    /// Dropping the future ends every call with UNAVAILABLE, and soon every connection.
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
        let (health, ended) = (self.health, CancellationToken::new());
        let _end = ended.clone().drop_guard();
        let (cut, lingering) = (self.door.cut.clone(), ended.clone().cancelled_owned());
        tokio::spawn(async move {
            lingering.await;
            tokio::time::sleep(LINGER).await;
            cut.cancel();
        });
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
            .layer(admission::AdmissionLayer { accounts: self.accounts, ended })
            .add_routes(routes)
            .serve_with_incoming_shutdown(self.door.connections(), draining);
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
    quorate_config::bind(address).map_err(|reason| Error::Listen { address, reason })
}

pub(crate) fn stopping() -> Status {
    Status::unavailable("the process is stopping")
}
