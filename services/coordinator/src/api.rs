//! The gRPC face of the coordinator, and who may use which part.

use std::pin::Pin;

use futures::{Stream, StreamExt, stream};
use prost::Message;
use quorate_config::Identity;
use quorate_proto::v1::{
    self, coordinator_service_server::CoordinatorService, run_trial_response::Event,
};
use quorate_runtime::{CLIENT_REQUEST_BYTES, Caller, caller, check_beside_value};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status};

use crate::{Coordinator, Progress, TrialSpec, assignment};

const CHUNK_BYTES: usize = 32 << 10;
/// Progress beyond this many unread events is dropped. The report never is.
const PROGRESS_QUEUE: usize = 16;

type Answers<T> = Pin<Box<dyn Stream<Item = Result<T, Status>> + Send>>;

pub(crate) struct Api {
    pub coordinator: Coordinator,
    pub shutdown: CancellationToken,
}

#[tonic::async_trait]
impl CoordinatorService for Api {
    type GetKeyDirectoryStream = Answers<v1::GetKeyDirectoryResponse>;
    type GetAssignmentStream = Answers<v1::GetAssignmentResponse>;
    type RunTrialStream = Answers<v1::RunTrialResponse>;

    async fn get_manifest(
        &self,
        _: Request<v1::GetManifestRequest>,
    ) -> Result<Response<v1::GetManifestResponse>, Status> {
        self.coordinator.epochs.check_is_current().await?;
        let latest = self.coordinator.access().cluster;
        let cluster = latest.of_epoch(0).unwrap_or(&latest);
        let (cluster_id, manifest_json) = (cluster.id().to_string(), cluster.manifest().to_json());
        Ok(Response::new(v1::GetManifestResponse { cluster_id, manifest_json }))
    }

    async fn get_key_directory(
        &self,
        request: Request<v1::GetKeyDirectoryRequest>,
    ) -> Result<Response<Self::GetKeyDirectoryStream>, Status> {
        self.coordinator.epochs.check_is_current().await?;
        // The chunks share one buffer, so a stalled reader holds no copy.
        let bytes = self.coordinator.epochs.latest().directory_bytes.clone();
        let chunks = (0..bytes.len()).step_by(CHUNK_BYTES).map(move |start| {
            let chunk = bytes.slice(start..bytes.len().min(start + CHUNK_BYTES));
            Ok(v1::GetKeyDirectoryResponse { chunk })
        });
        Ok(answers(caller(&request)?, stream::iter(chunks)))
    }

    async fn get_assignment(
        &self,
        request: Request<v1::GetAssignmentRequest>,
    ) -> Result<Response<Self::GetAssignmentStream>, Status> {
        self.coordinator.epochs.check_is_current().await?;
        let messages = assignment::layer(&self.coordinator.access().cluster, request.get_ref())?;
        Ok(answers(caller(&request)?, stream::iter(messages).map(Ok)))
    }

    async fn propose_all(
        &self,
        request: Request<v1::ProposeAllRequest>,
    ) -> Result<Response<v1::ProposeAllResponse>, Status> {
        self.coordinator.epochs.check_is_current().await?;
        let operator = only_operator(&request, "propose for every member")?;
        let asked = request.get_ref();
        let data = asked.data.as_ref().map_or(0, |data| data.len());
        check_beside_value(asked.encoded_len(), data, CLIENT_REQUEST_BYTES)?;
        let time_left = quorate_runtime::time_left(&request);
        let span = self.coordinator.tracer.call(
            "Coordinator/ProposeAll",
            &asked.instance,
            request.metadata(),
        );
        let proposal = self.coordinator.propose_all(asked, time_left, &span);
        let answer =
            self.shutdown.run_until_cancelled(proposal).await.unwrap_or_else(|| Err(stopping()));
        let answer = answer.inspect_err(|status| span.fail(status.message()))?;
        operator.make_room(answer.decision.as_ref().map_or(0, Message::encoded_len)).await?;
        Ok(Response::new(answer))
    }

    async fn run_trial(
        &self,
        request: Request<v1::RunTrialRequest>,
    ) -> Result<Response<Self::RunTrialStream>, Status> {
        self.coordinator.epochs.check_is_current().await?;
        let operator = only_operator(&request, "run trials")?;
        let spec = TrialSpec::try_from(request.into_inner())?;
        spec.check(&self.coordinator.access())?;
        let (coordinator, shutdown) = (self.coordinator.clone(), self.shutdown.clone());
        let (sender, receiver) = mpsc::channel(PROGRESS_QUEUE);
        tokio::spawn(async move {
            let answer = |event| v1::RunTrialResponse { event: Some(event) };
            let progress = |progress: Progress| {
                sender.try_send(Ok(answer(Event::Progress(progress.into())))).ok();
            };
            let report = tokio::select! {
                report = coordinator.run_trial(spec, progress) => report.map_err(Status::from),
                () = shutdown.cancelled() => Err(stopping()),
                () = sender.closed() => return,
            };
            let json = report.and_then(|report| {
                serde_json::to_string(&report).map_err(|error| Status::internal(error.to_string()))
            });
            sender.send(json.map(Event::ReportJson).map(answer)).await.ok();
        });
        Ok(answers(operator, ReceiverStream::new(receiver)))
    }
}

fn only_operator<T>(request: &Request<T>, action: &str) -> Result<Caller, Status> {
    let caller = caller(request)?;
    if *caller != Identity::Operator {
        let reason = format!("only the operator may {action}, and this is {}", *caller);
        return Err(Status::permission_denied(reason));
    }
    Ok(caller)
}

/// A stream that counts against its caller's limits for as long as it is open.
fn answers<T>(
    caller: Caller,
    items: impl Stream<Item = Result<T, Status>> + Send + 'static,
) -> Response<Answers<T>> {
    let counted = items.inspect(move |_| {
        let _held = &caller;
    });
    Response::new(counted.boxed())
}

fn stopping() -> Status {
    Status::unavailable("the coordinator is stopping")
}
