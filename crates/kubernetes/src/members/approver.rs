//! A quorum pod's side: it names its keys, and approves what the owner has declared.

use std::{convert::Infallible, path::PathBuf, sync::Arc};

use quorate_config::{Home, Identity};
use quorate_proto::v1::{
    ApproveChangeRequest, ApproveChangeResponse, GetVotingKeysRequest, GetVotingKeysResponse,
    voting_service_server::{VotingService, VotingServiceServer},
};
use quorate_protocol::{Blob, Change, Cluster, Draft, Role};
use tokio::{net::TcpListener, sync::Mutex};
use tonic::{Request, Response, Status, service::Routes};
use tracing::info;

use super::quorum::Voters;
use crate::{
    Error, Install,
    enrolment::{Enrolled, offer},
    install::slot,
    listener::{Callers, accept},
};

/// What a request may have beside a change.
const FRAMING_BYTES: usize = 1024;

/// Serves until the future is dropped. The release's ConfigMap is mounted at `config`, and is read
/// for each call, since the kubelet renews it in place.
pub async fn serve(
    listener: TcpListener,
    home: Arc<Enrolled>,
    config: PathBuf,
) -> Result<Infallible, Error> {
    let credentials = home.credentials.clone();
    let service = VotingServiceServer::new(Approver { home, config, turn: Mutex::new(()) })
        .max_decoding_message_size(Blob::MAX_BYTES + FRAMING_BYTES);
    let callers = Callers::Only(|caller| {
        matches!(caller, Identity::Coordinator | Identity::Peer { role: Role::Quorum, .. })
    });
    accept(&listener, &credentials, callers, Routes::new(service)).await
}

struct Approver {
    home: Arc<Enrolled>,
    config: PathBuf,
    /// The coordinator's calls are costly, so they go one at a time.
    turn: Mutex<()>,
}

impl Approver {
    fn declared(&self) -> Result<Install, Status> {
        Install::read(&self.config).map(|(install, _)| install).map_err(unavailable)
    }

    /// Fails unless `change` leads to just the declared members, whose keys come from their pods.
    async fn check_is_declared(&self, present: &Cluster, change: &Change) -> Result<(), Status> {
        let Enrolled { settings, credentials, .. } = &*self.home;
        let (install, next) = (&self.declared()?, change.manifest());
        let undeclared = |what| {
            Status::failed_precondition(format!(
                "{what} not what the ConfigMap in this pod declares"
            ))
        };
        let difference = install.difference(settings, present.manifest());
        let difference = difference.ok_or_else(|| undeclared("a change is"))?;
        let Draft { members, operators, revoked, .. } = &difference.draft;
        if next.params != install.params
            || next.members() != *members
            || next.operators != *operators
        {
            return Err(undeclared("the change's members are"));
        }
        if next.revoked() != revoked {
            return Err(undeclared("the certificates that the change revokes are"));
        }

        let owners = difference.new_voters.keys().copied().collect();
        let offered = Voters { install, settings, credentials }.keys(present, owners).await;
        if let Some(silent) = offered.silent(|_| true) {
            return Err(Status::unavailable(format!("cannot confirm the keys of {silent}")));
        }
        let new =
            difference.voting_keys(present, &offered.given).map_err(Status::failed_precondition)?;
        let kept = present.manifest().keys.voters();
        let expected =
            (0..install.params.quorum()).map(|id| new.get(&id).or(kept.get(id as usize)));
        if !expected.eq(next.keys.voters().iter().map(Some)) {
            return Err(undeclared("the change's voting keys are not their pods' own, or"));
        }
        Ok(())
    }
}

#[tonic::async_trait]
impl VotingService for Approver {
    async fn get_voting_keys(
        &self,
        request: Request<GetVotingKeysRequest>,
    ) -> Result<Response<GetVotingKeysResponse>, Status> {
        let (install, asked) = (self.declared()?, request.get_ref());
        if is_coordinators(&request) && self.home.epoch() < asked.epoch {
            let _turn = self.turn.lock().await;
            self.home.catch_up(&install).await.map_err(unavailable)?;
        }
        // In an earlier epoch it could offer a key that has been retired since.
        let (home, present) = (Arc::clone(&self.home), self.home.cluster());
        if present.epoch() != asked.epoch {
            return Err(Status::unavailable(format!("it is in epoch {}", present.epoch())));
        }
        if present.digest().0[..] != asked.manifest_digest {
            return Err(Status::unavailable(
                "it was enrolled into another cluster: delete its claim and pod",
            ));
        }
        if install.revision() != asked.revision {
            return Err(Status::unavailable("a kubelet has yet to renew the mounted ConfigMap"));
        }
        let keys = blocking(move || home.offer(&install, &present).map_err(unavailable)).await?;
        Ok(Response::new(GetVotingKeysResponse { voting_keys: offer::encode(keys) }))
    }

    async fn approve_change(
        &self,
        request: Request<ApproveChangeRequest>,
    ) -> Result<Response<ApproveChangeResponse>, Status> {
        // Whoever drafts a change chooses the members' other keys.
        if !is_coordinators(&request) {
            return Err(Status::permission_denied("only the coordinator drafts changes"));
        }
        let (_turn, home) = (self.turn.lock().await, Arc::clone(&self.home));
        let (blob, present) =
            (Blob::new(&request.get_ref().change).map_err(invalid)?, home.cluster());
        let change = blocking(move || Change::decode(blob).map_err(invalid)).await?;
        self.check_is_declared(&present, &change).await?;
        let signatures = blocking(move || {
            change.check(&present).map_err(invalid)?;
            let own = slot(&home.settings, home.process());
            let members = own.start..own.end.min(present.params().quorum());
            let secrets = home.secrets_in(&present, members).map_err(unavailable)?;
            let secrets =
                secrets.ok_or_else(|| Status::failed_precondition("its voting key is gone"))?;
            let approvals = secrets.iter().map(|secret| change.approve(&present, secret));
            let approvals = approvals.collect::<Result<Vec<_>, _>>().map_err(invalid)?;
            info!("approved the declared members for epoch {}", present.epoch() + 1);
            Ok(approvals.iter().map(|it| it.signature.0.to_vec().into()).collect())
        });
        Ok(Response::new(ApproveChangeResponse { signatures: signatures.await? }))
    }
}

fn is_coordinators<T>(request: &Request<T>) -> bool {
    request.extensions().get() == Some(&Identity::Coordinator)
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Status> + Send + 'static,
) -> Result<T, Status> {
    tokio::task::spawn_blocking(work).await.map_err(unavailable)?
}

fn invalid(error: impl ToString) -> Status {
    Status::invalid_argument(error.to_string())
}

fn unavailable(error: impl ToString) -> Status {
    Status::unavailable(error.to_string())
}
