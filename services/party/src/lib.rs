//! The party service: a member's front door.
//!
//! Over its links it decides and acknowledges. To clients it serves decisions from its own store,
//! and passes their proposals on to the member's quorum role. It appends their entries to the log, and
//! serves that too. The store is only a copy: a party
//! that starts without one fetches every decision from the quorum again.

mod api;
mod forwarder;
mod log;
mod pending;
mod places;
mod waiters;
mod watch;

use std::sync::Arc;

use quorate_client::AnyDecision;
use quorate_config::{Home, Identity};
use quorate_engine::Decision;
use quorate_proto::v1::{
    log_service_server::{self, LogServiceServer},
    party_service_server::{self, PartyServiceServer},
};
use quorate_protocol::{Blob, MemberId, Session};
use quorate_runtime::{CLIENT_REQUEST_BYTES, Caller, Error, Node, Service, check_is_readable};
use tokio_util::sync::CancellationToken;
use tonic::{Status, service::Routes};

/// Runs a party process until `shutdown`, or until its store fails.
pub async fn serve(home: Arc<dyn Home>, shutdown: CancellationToken) -> Result<(), Error> {
    let routes = |node: Node| {
        // The server holds the methods that carry no value to less.
        Routes::new(
            PartyServiceServer::new(api::Api::new(node.clone()))
                .max_decoding_message_size(CLIENT_REQUEST_BYTES + Blob::MAX_BYTES),
        )
        .add_service(LogServiceServer::new(log::LogApi::new(node)))
    };
    let names = &[party_service_server::SERVICE_NAME, log_service_server::SERVICE_NAME];
    Service { names, routes }.run(home, shutdown).await
}

/// The member that a request is about, if `may` lets its caller act for it.
fn acting_member(
    node: &Node,
    caller: &Identity,
    named: Option<MemberId>,
    may: fn(&Identity, MemberId) -> bool,
) -> Result<MemberId, Status> {
    let member = named.unwrap_or(match *caller {
        Identity::Member(member) => member,
        _ => node.members.start,
    });
    if !may(caller, member) {
        return Err(Status::permission_denied(match caller {
            Identity::Operator => {
                "the operator proposes through the coordinator, and appends as a member".into()
            }
            other => format!("{other} may not act for member {member}"),
        }));
    }
    node.check_hosts(member).map(|()| member)
}

fn stopping() -> Status {
    Status::unavailable("the party is stopping")
}

/// A stored decision as `caller` gets it: with its value's bytes, and the signed bytes and the key
/// spelt out.
async fn present(
    node: &Node,
    decision: Decision,
    caller: &Caller,
    any_value: bool,
) -> Result<quorate_proto::v1::Decision, Status> {
    check_is_readable(decision.certificate.value, any_value)?;
    let Decision { instance, certificate, blob, epoch } = node.load(decision, caller).await?;
    let cluster = node.access.cluster.of_epoch(epoch);
    let session = cluster.and_then(|cluster| Session::new(Arc::clone(cluster), instance).ok());
    session
        .and_then(|session| AnyDecision::new(&session, certificate, blob))
        .map(|decision| decision.to_proto())
        .ok_or_else(|| Status::internal("a decision does not fit this cluster"))
}
