//! The handlers of `PartyService`.

use std::time::Duration;

use futures::stream::BoxStream;
use prost::Message;
use quorate_client::{UNKNOWN_OUTCOME, evidence_to_proto, input_from_proto};
use quorate_config::{Identity, Process};
use quorate_engine::{Decision, Proposal};
use quorate_proto::v1::{self, get_decision_response::Outcome, party_service_server::PartyService};
use quorate_protocol::{Evidence, Instance, MemberId, Role};
use quorate_runtime::{CLIENT_REQUEST_BYTES, Node, caller, check_beside_value, time_left};
use quorate_telemetry::Parent;
use tokio::time::{sleep, timeout};
use tonic::{Request, Response, Status};

use crate::{
    acting_member, forwarder::Forwarder, pending, present, stopping, waiters::Waiters, watch,
};

/// How long a call that does not wait spends on each question to the quorum.
const ASKING: Duration = Duration::from_secs(2);
/// A call that waits asks the quorum after this long, and then ever more seldom.
const FIRST_REMINDER: Duration = Duration::from_secs(3);
const LONGEST_REMINDER: Duration = Duration::from_secs(300);
/// At most this much of a call's time is kept back, to say what the instance waits for.
const MARGIN: Duration = Duration::from_secs(1);

pub(crate) struct Api {
    node: Node,
    forwarder: Forwarder,
    waiters: Waiters,
}

enum Found {
    Decision(Decision),
    Pending(v1::Pending),
}

impl Api {
    pub fn new(node: Node) -> Self {
        Self { forwarder: Forwarder::new(node.clone()), waiters: Waiters::start(&node), node }
    }

    fn member<T>(
        &self,
        request: &Request<T>,
        named: Option<MemberId>,
        may: fn(&Identity, MemberId) -> bool,
    ) -> Result<MemberId, Status> {
        acting_member(&self.node, &*caller(request)?, named, may)
    }

    fn quorum_of(&self, member: MemberId) -> Option<Process> {
        self.node.access.topology.host(Role::Quorum, member)
    }

    async fn submit(
        &self,
        member: MemberId,
        instance: &Instance,
        request: &v1::ProposeRequest,
        cause: Parent,
    ) -> Result<Option<Decision>, Status> {
        let quorum = self.quorum_of(member).ok_or_else(|| {
            let quorum = pending::quorum(&self.node.access.cluster);
            Status::failed_precondition(format!(
                "member {member} is outside the quorum, so its input does not count: propose at {quorum}"
            ))
        })?;
        let value = input_from_proto(request.value, request.data.as_deref())?;
        let proposal = Proposal { instance: instance.clone(), member, value, cause: cause.0 };
        let receipt = self.forwarder.submit(quorum, proposal).await;
        let receipt = receipt.map_err(|refusal| self.with_decision(refusal, instance.name()))?;
        match receipt.decision {
            Some(decision) => self.keep(quorum, instance.name(), &decision).await,
            None => Ok(None),
        }
    }

    /// A quorum process that is down, or behind, cannot say that the name is decided.
    fn with_decision(&self, refusal: Status, name: &str) -> Status {
        let Ok(Some(decision)) = self.node.archive.decision(name) else { return refusal };
        let decided = format!("; the name was decided as {}", decision.certificate.value);
        let reason = refusal.message().trim_end_matches(&decided).trim_end_matches(UNKNOWN_OUTCOME);
        Status::new(refusal.code(), format!("{reason}{decided}"))
    }

    /// Clients get only decisions that this process has verified and stored, whoever mentioned them.
    async fn keep(
        &self,
        source: Process,
        name: &str,
        decision: &v1::LoggedDecision,
    ) -> Result<Option<Decision>, Status> {
        if let Some(known) = self.node.archive.decision(name)? {
            return Ok(Some(known));
        }
        self.node.catch_up.offer(source, decision).await?;
        Ok(self.node.archive.decision(name)?)
    }

    /// Waits for the decision, in case it was missed asking the quorum now and then.
    async fn wait_for(&self, instance: &Instance) -> Result<Decision, Status> {
        let mut waiter = self.waiters.enlist(instance.name());
        let decided = async {
            loop {
                match self.node.archive.decision(instance.name())? {
                    Some(decision) => return Ok(decision),
                    None => waiter.woken().await,
                }
            }
        };
        let remind = async {
            let mut pause = FIRST_REMINDER;
            if !self.node.catch_up.is_caught_up() {
                self.node.catch_up.look_up(instance).await;
            }
            loop {
                sleep(pause).await;
                self.node.catch_up.look_up(instance).await;
                pause = (pause * 2).min(LONGEST_REMINDER);
            }
        };
        tokio::select! {
            biased;
            decision = decided => decision,
            () = self.node.stopping.cancelled() => Err(stopping()),
            never = remind => never,
        }
    }

    /// The decision or what it waits for, as far as the quorum can say within `time`.
    async fn outcome(&self, member: MemberId, name: &str, time: Duration) -> Result<Found, Status> {
        let cluster = &self.node.access.cluster;
        if let Some(decision) = self.node.archive.decision(name)? {
            return Ok(Found::Decision(decision));
        }
        let Some(quorum) = self.quorum_of(member) else {
            return Ok(Found::Pending(pending::outside_quorum(cluster, member)));
        };
        let request = v1::InspectRequest { member, instance: name.into(), any_value: true };
        let Ok(Ok(mut report)) = timeout(time, self.forwarder.inspect(quorum, request)).await
        else {
            return Ok(Found::Pending(pending::unreachable(member)));
        };
        let standing = report.standings.pop().unwrap_or_default();
        if let Some(decision) = &standing.decision
            && let Some(decision) = self.keep(quorum, name, decision).await?
        {
            return Ok(Found::Decision(decision));
        }
        Ok(Found::Pending(pending::in_quorum(cluster, member, &standing)))
    }
}

#[tonic::async_trait]
impl PartyService for Api {
    type WatchDecisionsStream = BoxStream<'static, Result<v1::WatchDecisionsResponse, Status>>;

    async fn propose(
        &self,
        request: Request<v1::ProposeRequest>,
    ) -> Result<Response<v1::ProposeResponse>, Status> {
        let proposal = request.get_ref();
        let data = proposal.data.as_ref().map(|data| data.len());
        check_beside_value(proposal.encoded_len(), data.unwrap_or(0), CLIENT_REQUEST_BYTES)?;
        let member = self.member(&request, proposal.member, Identity::may_propose_for)?;
        let instance = self.node.instance(&proposal.instance, proposal.start_ms)?;
        let span = self.node.tracer.call("Party/Propose", instance.name(), request.metadata());
        let decision = self
            .submit(member, &instance, proposal, span.parent())
            .await
            .inspect_err(|refusal| span.fail(refusal.message()))?;
        let any_value = proposal.any_value || data.is_some();
        let decision = match decision {
            Some(known) => Some(present(&self.node, known, &caller(&request)?, any_value).await?),
            None => None,
        };
        Ok(Response::new(v1::ProposeResponse { decision }))
    }

    async fn get_decision(
        &self,
        request: Request<v1::GetDecisionRequest>,
    ) -> Result<Response<v1::GetDecisionResponse>, Status> {
        let v1::GetDecisionRequest { member, instance, wait, any_value } = request.get_ref();
        let member = self.member(&request, *member, Identity::may_read)?;
        let instance = self.node.instance(instance, 0)?;
        let time = time_left(&request).unwrap_or(Duration::MAX);
        let (searching, inspecting) = match (*wait, (time / 4).min(MARGIN)) {
            (true, margin) => (time - margin, margin / 2),
            (false, _) => ((time / 3).min(ASKING), (time / 3).min(ASKING)),
        };
        let mut found = None;
        if *wait {
            found = timeout(searching, self.wait_for(&instance)).await.ok().transpose()?;
        } else if self.node.archive.decision(instance.name())?.is_none() {
            let _ = timeout(searching, self.node.catch_up.look_up(&instance)).await;
        }
        let found = match found {
            Some(decision) => Found::Decision(decision),
            None => self.outcome(member, instance.name(), inspecting).await?,
        };
        let outcome = match found {
            Found::Decision(decision) => Outcome::Decision(
                present(&self.node, decision, &caller(&request)?, *any_value).await?,
            ),
            Found::Pending(pending) => Outcome::Pending(pending),
        };
        Ok(Response::new(v1::GetDecisionResponse { outcome: Some(outcome) }))
    }

    async fn watch_decisions(
        &self,
        request: Request<v1::WatchDecisionsRequest>,
    ) -> Result<Response<Self::WatchDecisionsStream>, Status> {
        let v1::WatchDecisionsRequest { member, cursor, any_value } = request.get_ref();
        self.member(&request, *member, Identity::may_read)?;
        watch::decisions(self.node.clone(), caller(&request)?, cursor.parse()?, *any_value)
            .map(Response::new)
    }

    async fn get_status(
        &self,
        request: Request<v1::GetStatusRequest>,
    ) -> Result<Response<v1::GetStatusResponse>, Status> {
        let member = self.member(&request, request.get_ref().member, Identity::may_read)?;
        let Node { access, archive, catch_up, .. } = &self.node;
        let (cluster, quorum) = (&access.cluster, self.quorum_of(member));
        let (mut report, mut troubles) = (None, self.node.troubles.list());
        if let Some(quorum) = quorum {
            let time = time_left(&request).map_or(ASKING, |left| (left / 2).min(ASKING));
            let inspection = self.forwarder.inspect(
                quorum,
                v1::InspectRequest { member, instance: String::new(), any_value: true },
            );
            let (inspected, troubled) = tokio::join!(
                timeout(time, inspection),
                timeout(time, self.forwarder.troubles(quorum))
            );
            report = inspected.ok().and_then(Result::ok);
            troubles.extend(troubled.ok().and_then(Result::ok).unwrap_or_default());
        }
        let waiting =
            report.iter().flat_map(|report| &report.standings).map(|standing| v1::OpenInstance {
                instance: standing.instance.clone(),
                pending: Some(pending::in_quorum(cluster, member, standing)),
            });
        // Before the head, which must not be older than what these say of it.
        let (caught_up, caught_up_any_value) =
            (catch_up.is_caught_up(), catch_up.is_caught_up_on_any_value());
        let head = archive.head();
        Ok(Response::new(v1::GetStatusResponse {
            cluster_id: access.cluster.id().to_string(),
            member,
            in_quorum: quorum.is_some(),
            quorum_size: cluster.params().quorum(),
            decisions: head.position,
            cursor: archive.cursor(head).to_string(),
            open_instances: report.as_ref().map(|report| report.undecided),
            version: env!("CARGO_PKG_VERSION").into(),
            caught_up,
            caught_up_any_value,
            waiting: waiting.collect(),
            troubles,
            epoch: cluster.epoch(),
        }))
    }

    async fn list_evidence(
        &self,
        request: Request<v1::ListEvidenceRequest>,
    ) -> Result<Response<v1::ListEvidenceResponse>, Status> {
        let v1::ListEvidenceRequest { member, from } = *request.get_ref();
        let member = self.member(&request, member, Identity::may_read)?;
        let cluster = &self.node.access.cluster;
        if !cluster.params().has_own_keys() {
            return Err(Status::failed_precondition(
                "this cluster has dealt keys, and evidence takes own keys",
            ));
        }
        let quorum = self.quorum_of(member).ok_or_else(|| {
            let quorum = pending::quorum(cluster);
            Status::failed_precondition(format!(
                "member {member} is outside the quorum, so it sees no votes: ask at {quorum}"
            ))
        })?;
        let v1::ReadEvidenceResponse { evidence, next } =
            self.forwarder.evidence(quorum, v1::ReadEvidenceRequest { member, from }).await?;
        let spell_out = |bytes: &[u8]| evidence_to_proto(cluster, &Evidence::decode(bytes).ok()?);
        let evidence = evidence.iter().map(|bytes| spell_out(bytes)).collect::<Option<_>>();
        let evidence = evidence
            .ok_or_else(|| Status::data_loss(format!("{quorum} sent malformed evidence")))?;
        Ok(Response::new(v1::ListEvidenceResponse { evidence, next }))
    }
}
