//! Calls to the coordinator.

use std::time::Duration;

use quorate_config::Access;
use quorate_proto::v1::{self, coordinator_service_client::CoordinatorServiceClient};
use quorate_protocol::{AnyValue, Instance, Value};
use tonic::{Streaming, transport::Channel};

use crate::{
    AnyDecision, Decision, Error, Verifier,
    connection::{Connection, Server},
    value::{check_input, explain_refusal, to_fields},
};

/// A report with its timeline can pass gRPC's usual 4 MiB.
const LARGEST_ANSWER: usize = 64 << 20;

/// What became of a proposal at every member of the quorum.
#[derive(Clone, Debug, PartialEq)]
pub struct Proposed {
    /// How many members took it, or had the decision already.
    pub accepted: u32,
    /// The members that did not.
    pub refusals: Vec<v1::Refusal>,
    /// The decision, verified, if there is one yet.
    pub decision: Option<Decision>,
}

/// The same, whatever kind of value is decided.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AnyProposed {
    /// How many members took it, or had the decision already.
    pub accepted: u32,
    /// The members that did not.
    pub refusals: Vec<v1::Refusal>,
    /// The decision, verified, if there is one yet.
    pub decision: Option<AnyDecision>,
}

/// The operator's client. Clones share a connection.
#[derive(Clone)]
pub struct CoordinatorClient(Connection);

impl CoordinatorClient {
    /// A client of the coordinator at the address that the settings give. Call it within tokio.
    pub fn new(access: &Access) -> Result<Self, Error> {
        Self::at(access, &access.topology.coordinator_address())
    }

    /// A client of the coordinator at `address`, such as a forwarded port.
    pub fn at(access: &Access, address: &str) -> Result<Self, Error> {
        (access.topology.check_has_coordinator())
            .map_err(|error| Error::Setup("a coordinator".into(), error.to_string()))?;
        Connection::new(access, Server::CoordinatorAt(address.to_owned())).map(Self)
    }

    /// How long each call may take, with its retries. It starts at 30 seconds.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self(Connection { timeout, ..self.0 })
    }

    /// Checks answers with `verifier`, and teaches it each epoch that it meets.
    pub fn with_verifier(self, verifier: Verifier) -> Self {
        Self(Connection { verifier, ..self.0 })
    }

    /// Makes `value` the input of every member of the quorum, and may `wait` for the decision.
    pub async fn propose_all(
        &self,
        instance: &Instance,
        value: Value,
        wait: bool,
    ) -> Result<Proposed, Error> {
        let AnyProposed { accepted, refusals, decision } =
            self.send_input(instance, &value.into(), wait, false).await?;
        Ok(Proposed { accepted, refusals, decision: decision.map(Decision::try_from).transpose()? })
    }

    /// The same for a bit or bytes, and a decision of any kind.
    pub async fn propose_all_any(
        &self,
        instance: &Instance,
        value: &AnyValue,
        wait: bool,
    ) -> Result<AnyProposed, Error> {
        self.send_input(instance, value, wait, true).await
    }

    async fn send_input(
        &self,
        instance: &Instance,
        input: &AnyValue,
        wait: bool,
        any_value: bool,
    ) -> Result<AnyProposed, Error> {
        check_input(input)?;
        let (value, data) = to_fields(input);
        let request = v1::ProposeAllRequest {
            instance: instance.name().to_owned(),
            start_ms: instance.start_ms(),
            value,
            data,
            any_value,
            wait,
        };
        let send = |request| async { self.stub().propose_all(request).await };
        let answer = self.0.retry().propose(&request, send).await;
        let answer = answer.map_err(|error| explain_refusal(error, input, &self.0.address()))?;
        let decision = self.0.verify_answer(instance.name(), answer.decision).await?;
        Ok(AnyProposed { accepted: answer.accepted, refusals: answer.refusals, decision })
    }

    /// Starts a trial. It is not retried, and dropping the stream ends it.
    pub async fn run_trial(
        &self,
        request: v1::RunTrialRequest,
    ) -> Result<Streaming<v1::RunTrialResponse>, Error> {
        let started = self.stub().run_trial(request).await;
        Ok(started.map_err(|last| Error::of_one_attempt(&self.0.address(), last))?.into_inner())
    }

    fn stub(&self) -> CoordinatorServiceClient<Channel> {
        CoordinatorServiceClient::new(self.0.channel()).max_decoding_message_size(LARGEST_ANSWER)
    }
}
