//! The coordinator's side.

use std::{convert::Infallible, sync::Arc};

use quorate_config::{Access, Credentials, Process};
use quorate_proto::v1::{
    EnrolRequest, EnrolResponse,
    enrolment_service_server::{EnrolmentService, EnrolmentServiceServer},
};
use quorate_protocol::Role;
use tokio::{net::TcpListener, sync::Semaphore};
use tonic::{Request, Response, Status, service::Routes};
use tracing::{debug, warn};

use super::{offer, review::review};
use crate::{
    Dealer, Error,
    listener::{self, Callers},
};

/// It bounds the load on the API server.
const CALLS_AT_ONCE: usize = 64;
const MAX_REQUEST_BYTES: usize = 16 * 1024;
/// What the record has for the volume of a pod with own keys. A blank volume has no key to vote with,
/// and one that gets new keys takes the old one's place, so the record need not tell them apart.
const ANY_VOLUME: &str = "own-keys";

/// Enrols pods until the future is dropped.
pub async fn serve(listener: TcpListener, dealer: Arc<Dealer>) -> Result<(), Error> {
    let offer_bytes = offer::most_bytes(&dealer.install, &dealer.settings);
    let credentials = dealer.access().credentials;
    match accept(&listener, &credentials, offer_bytes, Arc::new(Enrolment(dealer))).await? {}
}

pub(super) async fn accept(
    listener: &TcpListener,
    credentials: &Credentials,
    offer_bytes: usize,
    service: Arc<impl EnrolmentService>,
) -> Result<Infallible, Error> {
    let service = EnrolmentServiceServer::new(InTurn(service, Semaphore::new(CALLS_AT_ONCE)))
        .max_decoding_message_size(MAX_REQUEST_BYTES + offer_bytes);
    listener::accept(listener, credentials, Callers::Anyone, Routes::new(service)).await
}

/// A call takes its turn only once it has been read, so a slow caller holds up no other.
struct InTurn<S>(Arc<S>, Semaphore);

#[tonic::async_trait]
impl<S: EnrolmentService> EnrolmentService for InTurn<S> {
    async fn enrol(
        &self,
        request: Request<EnrolRequest>,
    ) -> Result<Response<EnrolResponse>, Status> {
        let _turn = self.1.acquire().await;
        self.0.enrol(request).await
    }
}

struct Enrolment(Arc<Dealer>);

impl Enrolment {
    /// A pod is enrolled before it joins, so that it then needs no coordinator; and after it has
    /// retired, so that it learns of that.
    fn check_is_known(&self, access: &Access, process: Process) -> Result<(), Status> {
        let Dealer { install, settings, .. } = &*self.0;
        match access.topology.check(process) {
            Ok(()) => Ok(()),
            Err(error) if install.members.is_none() => {
                Err(Status::permission_denied(error.to_string()))
            }
            Err(_) if !install.hosted(settings, process).is_empty() => Ok(()),
            Err(_) if access.former().is_some_and(|former| former.contains(process)) => Ok(()),
            // The coordinator may have yet to learn the epoch that has it.
            Err(error) => Err(Status::unavailable(error.to_string())),
        }
    }
}

#[tonic::async_trait]
impl EnrolmentService for Enrolment {
    async fn enrol(
        &self,
        request: Request<EnrolRequest>,
    ) -> Result<Response<EnrolResponse>, Status> {
        let (dealer, EnrolRequest { token, volume, epoch, .. }) = (&self.0, request.into_inner());
        let process = review(&dealer.client, &dealer.install, token).await?;
        let access = dealer.access();
        self.check_is_known(&access, process)?;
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
            let volume = if dealer.install.params.has_own_keys() { ANY_VOLUME } else { &volume };
            dealer.volumes.bind(access.cluster.id(), process, volume).await.map_err(refuse)?;
        }
        let grant = dealer.grant(process).and_then(|grant| grant.encode()).map_err(refuse)?;
        let handovers = access.cluster.handovers_since(epoch).into_iter();
        let handovers = handovers.map(|handover| handover.encode().into()).collect();
        debug!("enrolled {process}");
        Ok(Response::new(EnrolResponse {
            grant: tonic::codegen::Bytes::from_owner(grant),
            handovers,
        }))
    }
}
