//! Calls to one member's party.

use std::time::Duration;

use quorate_config::Access;
use quorate_proto::v1::{self, get_decision_response, party_service_client::PartyServiceClient};
use quorate_protocol::{AnyValue, Instance, MemberId, Value};
use tonic::transport::Channel;

use crate::{
    AnyDecision, AnyWatch, CertificateError, Decision, Error, LogClient, Retry, Verifier, Watch,
    connection::{Connection, Server},
    value::{check_input, explain_refusal, to_fields},
};

/// A server that ends a wait with less than this left has used the deadline up.
const WORTH_ASKING_AGAIN: Duration = Duration::from_secs(2);

/// What a member knows of an instance.
#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    /// It is decided, and the certificate verifies.
    Decided(Box<Decision>),
    /// It is not decided there.
    Pending(v1::Pending),
}

/// What a member knows of an instance, whatever kind of value that decides.
#[derive(Clone, Debug, PartialEq)]
pub enum AnyOutcome {
    /// It is decided, and the certificate verifies.
    Decided(Box<AnyDecision>),
    /// It is not decided there.
    Pending(v1::Pending),
}

impl AnyOutcome {
    fn into_bit(self) -> Result<Outcome, Error> {
        Ok(match self {
            Self::Decided(decision) => Outcome::Decided(Box::new((*decision).try_into()?)),
            Self::Pending(pending) => Outcome::Pending(pending),
        })
    }
}

/// A client of one member. Clones share a connection.
#[derive(Clone)]
pub struct PartyClient {
    pub(crate) connection: Connection,
    pub(crate) member: Option<MemberId>,
}

impl PartyClient {
    /// A client of `member`, at the address that the settings give. Call it within tokio.
    pub fn new(access: &Access, member: MemberId) -> Result<Self, Error> {
        let connection = Connection::new(access, Server::PartyOf(member))?;
        Ok(Self { connection, member: Some(member) })
    }

    /// A client of whichever party is at `address`, such as a forwarded port. With no `member`,
    /// the server picks the caller's own, or its first.
    pub fn at(access: &Access, address: &str, member: Option<MemberId>) -> Result<Self, Error> {
        let connection = Connection::new(access, Server::PartyAt(address.to_owned(), member))?;
        Ok(Self { connection, member })
    }

    /// How long each call may take, with its retries. It starts at 30 seconds.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { connection: Connection { timeout, ..self.connection }, ..self }
    }

    /// Checks answers with `verifier`, and teaches it each epoch that it meets.
    pub fn with_verifier(self, verifier: Verifier) -> Self {
        Self { connection: Connection { verifier, ..self.connection }, ..self }
    }

    /// What checks its answers. It knows every epoch that the client has met.
    pub fn verifier(&self) -> &Verifier {
        &self.connection.verifier
    }

    /// A client of the log at the same party, with the same connection and timeout.
    pub fn log(&self) -> LogClient {
        LogClient(self.clone())
    }

    /// Makes `value` the member's input. Returns the decision if there is one already.
    pub async fn propose(
        &self,
        instance: &Instance,
        value: Value,
    ) -> Result<Option<Decision>, Error> {
        let decision = self.send_input(instance, &value.into(), false).await?;
        Ok(decision.map(Decision::try_from).transpose()?)
    }

    /// Makes a bit or bytes the member's input. Returns the decision if there is one already.
    pub async fn propose_any(
        &self,
        instance: &Instance,
        value: &AnyValue,
    ) -> Result<Option<AnyDecision>, Error> {
        self.send_input(instance, value, true).await
    }

    /// What the member knows of the instance now. A decision that is no bit is an error.
    pub async fn decision(&self, name: &str) -> Result<Outcome, Error> {
        self.ask(&mut self.retry(), name, false, false).await?.into_bit()
    }

    /// What the member knows of the instance now.
    pub async fn decision_any(&self, name: &str) -> Result<AnyOutcome, Error> {
        self.ask(&mut self.retry(), name, false, true).await
    }

    /// As [`Self::wait_any`], but a decision that is no bit is an error.
    pub async fn wait(&self, name: &str) -> Result<Outcome, Error> {
        self.keep_asking(name, false).await?.into_bit()
    }

    /// Waits for the decision, through restarts. It is pending if the timeout comes first.
    pub async fn wait_any(&self, name: &str) -> Result<AnyOutcome, Error> {
        self.keep_asking(name, true).await
    }

    /// As [`Self::watch_any`], but only the decisions that are bits.
    pub fn watch(&self, cursor: &str) -> Watch {
        Watch(AnyWatch::new(self.clone(), cursor, false))
    }

    /// The member's decisions after `cursor`, or from the first if that is empty.
    pub fn watch_any(&self, cursor: &str) -> AnyWatch {
        AnyWatch::new(self.clone(), cursor, true)
    }

    /// Describes the member and its process.
    pub async fn status(&self) -> Result<v1::GetStatusResponse, Error> {
        let send = |request| async { self.stub().get_status(request).await };
        self.retry().call(&v1::GetStatusRequest { member: self.member }, send).await
    }

    async fn send_input(
        &self,
        instance: &Instance,
        input: &AnyValue,
        any_value: bool,
    ) -> Result<Option<AnyDecision>, Error> {
        check_input(input)?;
        let (value, data) = to_fields(input);
        let request = v1::ProposeRequest {
            member: self.member,
            instance: instance.name().to_owned(),
            start_ms: instance.start_ms(),
            value,
            data,
            any_value,
        };
        let send = |request| async { self.stub().propose(request).await };
        let answer = self.retry().propose(&request, send).await;
        let decision = answer
            .map_err(|error| explain_refusal(error, input, &self.connection.address()))?
            .decision;
        self.connection.verify_answer(instance.name(), decision).await
    }

    async fn keep_asking(&self, name: &str, any_value: bool) -> Result<AnyOutcome, Error> {
        let mut retry = self.retry();
        loop {
            let outcome = match self.ask(&mut retry, name, true, any_value).await {
                // The answer `pending` can lose its race with the deadline.
                Err(Error::Unreachable { .. }) if retry.time_left() < WORTH_ASKING_AGAIN => {
                    let mut last_try = Retry::over(&self.connection, WORTH_ASKING_AGAIN);
                    self.ask(&mut last_try, name, false, any_value).await?
                }
                answer => answer?,
            };
            let is_pending = matches!(outcome, AnyOutcome::Pending(_));
            if !is_pending || retry.time_left() < WORTH_ASKING_AGAIN || !retry.pause().await {
                return Ok(outcome);
            }
        }
    }

    async fn ask(
        &self,
        retry: &mut Retry<'_>,
        name: &str,
        wait: bool,
        any_value: bool,
    ) -> Result<AnyOutcome, Error> {
        let request = v1::GetDecisionRequest {
            member: self.member,
            instance: name.to_owned(),
            wait,
            any_value,
        };
        let send = |request| async { self.stub().get_decision(request).await };
        let decision = match retry.call(&request, send).await?.outcome {
            Some(get_decision_response::Outcome::Pending(pending)) => {
                return Ok(AnyOutcome::Pending(pending));
            }
            Some(get_decision_response::Outcome::Decision(wire)) => Some(wire),
            None => None,
        };
        let decision = self.connection.verify_answer(name, decision).await?;
        let empty = || CertificateError::Malformed("the answer is empty".into());
        Ok(AnyOutcome::Decided(Box::new(decision.ok_or_else(empty)?)))
    }

    pub(crate) fn stub(&self) -> PartyServiceClient<Channel> {
        PartyServiceClient::new(self.connection.channel())
    }

    pub(crate) fn retry(&self) -> Retry<'_> {
        self.connection.retry()
    }
}
