//! Connections, with mutual TLS.

use std::time::Duration;

use quorate_config::{Access, Credentials, Identity, Process};
use tonic::transport::{self, Certificate, Channel, ClientTlsConfig, Endpoint};
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

use crate::Error;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const KEEPALIVE: Duration = Duration::from_secs(15);

/// A server: where it is, and the name that it must prove.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    /// `host:port`.
    pub address: String,
    /// A name in its TLS certificate.
    pub server_name: String,
}

impl Target {
    /// One of the cluster's processes.
    pub fn process(access: &Access, process: Process) -> Self {
        let server_name = access.topology.identity(process).server_name();
        Self { address: access.topology.address(process), server_name }
    }

    /// The cluster's coordinator.
    pub fn coordinator(access: &Access) -> Self {
        let server_name = Identity::Coordinator.server_name();
        Self { address: access.topology.coordinator_address(), server_name }
    }

    /// A channel that connects on first use, and again whenever it breaks. Call it within tokio.
    /// Another operator's server takes [`Access::credentials_for`] one of its members.
    pub fn channel(&self, credentials: &Credentials) -> Result<Channel, Error> {
        let authority = Certificate::from_pem(&credentials.ca);
        let tls = tls(credentials).domain_name(&self.server_name).ca_certificate(authority);
        lazily(&self.address, |endpoint| endpoint.tls_config(tls))
    }
}

/// The client's own side of TLS.
pub(crate) fn tls(credentials: &Credentials) -> ClientTlsConfig {
    let identity = transport::Identity::from_pem(&credentials.certificate, &*credentials.key);
    ClientTlsConfig::new().timeout(CONNECT_TIMEOUT).identity(identity)
}

pub(crate) fn lazily(
    address: &str,
    secure: impl FnOnce(Endpoint) -> Result<Endpoint, transport::Error>,
) -> Result<Channel, Error> {
    let endpoint =
        Endpoint::from_shared(format!("https://{address}")).and_then(secure).map_err(|error| {
            let cause = std::error::Error::source(&error).unwrap_or(&error);
            Error::Setup(address.to_owned(), cause.to_string())
        })?;
    Ok(endpoint
        .connect_timeout(CONNECT_TIMEOUT)
        .tcp_nodelay(true)
        .http2_keep_alive_interval(KEEPALIVE)
        .keep_alive_timeout(KEEPALIVE)
        .connect_lazy())
}

/// Whether the server's health service says that it is serving. It asks once.
pub async fn is_serving(channel: Channel) -> bool {
    let mut health = HealthClient::new(channel);
    let answer = tokio::time::timeout(CONNECT_TIMEOUT, health.check(HealthCheckRequest::default()));
    matches!(answer.await, Ok(Ok(answer)) if answer.get_ref().status() == ServingStatus::Serving)
}
