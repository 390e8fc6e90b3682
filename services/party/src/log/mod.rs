//! The handlers of `LogService`.

mod append;
mod proofs;
mod read;

use std::sync::Arc;

use futures::stream::BoxStream;
use quorate_config::Identity;
use quorate_proto::v1::{self, log_service_server::LogService};
use quorate_protocol::log;
use quorate_runtime::{Extent, Node, caller};
use tonic::{Request, Response, Status, Streaming};

use self::{append::Appender, proofs::Proofs};
use crate::acting_member;

pub(crate) struct LogApi {
    node: Arc<Node>,
    appender: Arc<Appender>,
    proofs: Arc<Proofs>,
}

impl LogApi {
    pub fn new(node: Node) -> Self {
        let node = Arc::new(node);
        Self { appender: Arc::new(Appender::new(Arc::clone(&node))), proofs: Arc::default(), node }
    }

    fn check_has_log(&self) -> Result<(), Status> {
        log::check_supported(self.node.access.cluster.params())
            .map_err(|reason| Status::failed_precondition(reason.to_string()))
    }
}

#[tonic::async_trait]
impl LogService for LogApi {
    type AppendStream = BoxStream<'static, Result<v1::AppendResponse, Status>>;
    type ReadStream = BoxStream<'static, Result<v1::ReadResponse, Status>>;

    async fn append(
        &self,
        request: Request<Streaming<v1::AppendRequest>>,
    ) -> Result<Response<Self::AppendStream>, Status> {
        self.check_has_log()?;
        Ok(Response::new(Arc::clone(&self.appender).serve(caller(&request)?, request.into_inner())))
    }

    async fn read(
        &self,
        request: Request<v1::ReadRequest>,
    ) -> Result<Response<Self::ReadStream>, Status> {
        let (caller, request) = (caller(&request)?, request.into_inner());
        let member = acting_member(&self.node, &caller, request.member, Identity::may_read)?;
        self.check_has_log()?;
        self.appender.catch_up_a_while(member).await;
        let (node, proofs) = (Arc::clone(&self.node), Arc::clone(&self.proofs));
        Ok(Response::new(read::entries(node, proofs, caller, request)))
    }

    async fn get_extent(
        &self,
        request: Request<v1::GetExtentRequest>,
    ) -> Result<Response<v1::GetExtentResponse>, Status> {
        let (caller, named) = (caller(&request)?, request.get_ref().member);
        let member = acting_member(&self.node, &caller, named, Identity::may_read)?;
        self.check_has_log()?;
        self.appender.catch_up_a_while(member).await;
        let Extent { first_index, length, height, bytes } = self.node.archive.extent();
        Ok(Response::new(v1::GetExtentResponse { first_index, length, height, bytes }))
    }
}
