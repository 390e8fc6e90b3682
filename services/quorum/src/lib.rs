//! The quorum service: agreement, then the sender's side of dissemination.
//!
//! It is the only role with votes to keep. Beside its links it takes inputs from its members'
//! parties, and serves its log of decisions to processes that are catching up.

mod api;
mod standing;
mod submit;

use std::sync::Arc;

use quorate_config::{Home, Identity};
use quorate_proto::v1::quorum_service_server::{QuorumServiceServer, SERVICE_NAME};
use quorate_protocol::Blob;
use quorate_runtime::{Error, Node, Service, caller};
use tokio_util::sync::CancellationToken;
use tonic::{
    Request, Status,
    service::{Routes, interceptor::InterceptedService},
};

/// Runs a quorum process until `shutdown`, or until its store fails.
pub async fn serve(home: Arc<dyn Home>, shutdown: CancellationToken) -> Result<(), Error> {
    let routes = |node: Node| {
        // The server holds the methods that carry no value to less.
        let message_bytes = node.access.settings.limits.message_bytes + Blob::MAX_BYTES;
        let service =
            QuorumServiceServer::new(api::Api(node)).max_decoding_message_size(message_bytes);
        Routes::new(InterceptedService::new(service, refuse_clients))
    };
    Service { names: &[SERVICE_NAME], routes }.run(home, shutdown).await
}

/// Runs before a request is read, so that a client cannot make the process buffer large ones.
fn refuse_clients(request: Request<()>) -> Result<Request<()>, Status> {
    match &*caller(&request)? {
        Identity::Peer { .. } | Identity::Coordinator => Ok(request),
        client => Err(Status::permission_denied(format!(
            "{client} must call a party, or the coordinator"
        ))),
    }
}
