//! The relayer service: it fans certificates out to committees, and aggregates their
//! acknowledgements. All of that arrives over links, and it keeps nothing on disk.

use std::sync::Arc;

use quorate_config::Home;
use quorate_proto::v1::{
    DescribeRelayerRequest, DescribeRelayerResponse,
    relayer_service_server::{RelayerService, RelayerServiceServer, SERVICE_NAME},
};
use quorate_runtime::{CLIENT_REQUEST_BYTES, Error, Node, Service};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status, service::Routes};

/// Runs a relayer process until `shutdown`.
pub async fn serve(home: Arc<dyn Home>, shutdown: CancellationToken) -> Result<(), Error> {
    let routes = |node| {
        Routes::new(
            RelayerServiceServer::new(Api(node)).max_decoding_message_size(CLIENT_REQUEST_BYTES),
        )
    };
    Service { names: &[SERVICE_NAME], routes }.run(home, shutdown).await
}

struct Api(Node);

#[tonic::async_trait]
impl RelayerService for Api {
    async fn describe_relayer(
        &self,
        _: Request<DescribeRelayerRequest>,
    ) -> Result<Response<DescribeRelayerResponse>, Status> {
        let Node { members, engine, .. } = &self.0;
        Ok(Response::new(DescribeRelayerResponse {
            first_member: members.start,
            members: members.len() as u32,
            open_instances: engine.open_instances().await? as u64,
        }))
    }
}
