//! Connections to the cluster's processes.

use std::{sync::Arc, time::Duration};

use quorate_config::{Credentials, Process, Topology};
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};

use crate::{Error, server::KEEPALIVE};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Generous, because a peer's cores may be busy with a thousand other handshakes.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(15);

/// Makes channels under one TLS identity.
#[derive(Clone)]
pub struct Dialer {
    credentials: Arc<Credentials>,
    topology: Topology,
}

impl Dialer {
    /// A dialler that trusts, for each process, only the authority that may vouch for it.
    pub fn new(credentials: &Credentials, topology: Topology) -> Self {
        Self { credentials: Arc::new(credentials.clone()), topology }
    }

    /// A channel that connects on first use, and resolves the address again each time it does. It
    /// accepts only the certificate of `process`, whoever answers at that address.
    pub fn channel(&self, process: Process) -> Result<Channel, Error> {
        let Self { credentials, topology } = self;
        let authority = topology.authority_for(topology.members(process).start, credentials);
        let tls = ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(authority))
            .identity(Identity::from_pem(&credentials.certificate, credentials.key.as_bytes()))
            .domain_name(topology.identity(process).server_name())
            .timeout(HANDSHAKE_TIMEOUT);
        let endpoint = Endpoint::from_shared(format!("https://{}", self.topology.address(process)))
            .map_err(Error::internal)?
            .tls_config(tls)
            .map_err(Error::tls)?
            .connect_timeout(CONNECT_TIMEOUT)
            .tcp_nodelay(true)
            .tcp_keepalive(Some(KEEPALIVE))
            .http2_keep_alive_interval(KEEPALIVE)
            .keep_alive_while_idle(true)
            .keep_alive_timeout(KEEPALIVE);
        Ok(endpoint.connect_lazy())
    }
}
