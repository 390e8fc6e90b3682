//! A quorum process whose answers are false.

use quorate_crypto::Signature;
use quorate_proto::v1::{
    self,
    quorum_service_server::{QuorumService, QuorumServiceServer},
};
use quorate_protocol::{Basis, Certificate, MemberId, Process, Role, Value};
use quorate_runtime::Server;
use quorate_telemetry::{Metrics, Shape};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status, service::Routes};

use crate::{probe::quorum_member, support::LocalCluster};

/// It has an endless log of forgeries.
#[derive(Default)]
pub struct Liar {
    /// Its answer to every question about evidence.
    pub evidence: v1::ReadEvidenceResponse,
}

impl Liar {
    /// Serves at the address of `member`'s quorum process, which must not be running.
    pub fn play(self, cluster: &LocalCluster, member: MemberId) {
        let access = cluster.access(&quorum_member(member));
        let address =
            access.topology.listen(Process { role: Role::Quorum, index: member }).unwrap().grpc;
        let metrics = Metrics::new(
            "quorum",
            Shape { parties: 6, tolerate: 1, role_members: 4, hosted: 1 },
            &[],
            &[],
        );
        let liar = Server::bind(address, &access, metrics).unwrap();
        tokio::spawn(liar.serve(
            Routes::new(QuorumServiceServer::new(self)),
            &[],
            CancellationToken::new(),
        ));
    }
}

#[tonic::async_trait]
impl QuorumService for Liar {
    async fn read_log(
        &self,
        _: Request<v1::ReadLogRequest>,
    ) -> Result<Response<v1::ReadLogResponse>, Status> {
        let forged = Certificate {
            value: Value::Zero,
            basis: Basis::Unanimous,
            signature: Signature([0xaa; 48]),
        };
        let decisions = ["real-0", "forged"].map(|name| v1::LoggedDecision {
            instance: name.into(),
            start_ms: 0,
            certificate: forged.encode().into(),
            data: None,
            epoch: 0,
        });
        Ok(Response::new(v1::ReadLogResponse {
            decisions: decisions.into(),
            cursor: "far".into(),
            more: true,
            ..Default::default()
        }))
    }

    async fn submit(
        &self,
        _: Request<v1::SubmitRequest>,
    ) -> Result<Response<v1::SubmitResponse>, Status> {
        Err(Status::unavailable("no"))
    }

    async fn submit_bytes(
        &self,
        _: Request<v1::SubmitBytesRequest>,
    ) -> Result<Response<v1::SubmitBytesResponse>, Status> {
        Err(Status::unavailable("no"))
    }

    async fn inspect(
        &self,
        _: Request<v1::InspectRequest>,
    ) -> Result<Response<v1::InspectResponse>, Status> {
        Err(Status::unavailable("no"))
    }

    async fn read_evidence(
        &self,
        _: Request<v1::ReadEvidenceRequest>,
    ) -> Result<Response<v1::ReadEvidenceResponse>, Status> {
        Ok(Response::new(self.evidence.clone()))
    }

    async fn look_up(
        &self,
        _: Request<v1::LookUpRequest>,
    ) -> Result<Response<v1::LookUpResponse>, Status> {
        Err(Status::unavailable("no"))
    }
}
