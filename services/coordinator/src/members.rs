//! The history, for a client that reaches nothing but the coordinator.

use std::sync::Arc;

use quorate_proto::v1::{self, members_service_server::MembersService};
use quorate_runtime::History;
use tonic::{Request, Response, Status};

use crate::epochs::Epochs;

pub(crate) struct Members(pub Arc<Epochs>, pub History);

#[tonic::async_trait]
impl MembersService for Members {
    async fn get_history(
        &self,
        request: Request<v1::GetHistoryRequest>,
    ) -> Result<Response<v1::GetHistoryResponse>, Status> {
        self.0.check_is_current().await?;
        self.1.serve(&self.0.latest().access.cluster, request).await
    }

    async fn get_membership(
        &self,
        _: Request<v1::GetMembershipRequest>,
    ) -> Result<Response<v1::GetMembershipResponse>, Status> {
        self.0.check_is_current().await?;
        let epoch = self.0.latest().access.cluster.epoch();
        Ok(Response::new(v1::GetMembershipResponse {
            epoch,
            phase: v1::EpochPhase::Running.into(),
        }))
    }

    async fn apply_change(
        &self,
        _: Request<v1::ApplyChangeRequest>,
    ) -> Result<Response<v1::ApplyChangeResponse>, Status> {
        Err(Status::unimplemented("the coordinator has no part in the log: call a party"))
    }

    async fn announce(
        &self,
        _: Request<v1::AnnounceRequest>,
    ) -> Result<Response<v1::AnnounceResponse>, Status> {
        Err(Status::unimplemented("the coordinator fetches the history by itself"))
    }
}
