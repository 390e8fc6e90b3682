//! One proposal at every member of the quorum.

use std::{cell::LazyCell, time::Duration};

use futures::{FutureExt, future::select_ok};
use quorate_client::{AnyDecision, Error, Retry, UNKNOWN_OUTCOME, input_from_proto};
use quorate_proto::v1::{
    self, get_decision_response::Outcome, party_service_client::PartyServiceClient,
    quorum_service_client::QuorumServiceClient,
};
use quorate_protocol::{AnyValue, Blob, Certificate, Instance, MemberId, Role, Session};
use quorate_runtime::check_is_readable;
use quorate_telemetry::Span;
use tokio::time::{Instant, sleep, timeout_at};
use tonic::{Code, Status};

use crate::{
    Coordinator,
    epochs::Epoch,
    peers::Peers,
    start,
    submit::{self, is_accepted},
};

/// For a call that has no deadline, or a longer one.
const LONGEST_CALL: Duration = Duration::from_secs(3600);
/// How long one party may be silent about a decision before the next is asked too.
const HEDGE: Duration = Duration::from_millis(500);
/// How long a call that does not wait spends on finding out what was decided.
const LOOK_UP: Duration = Duration::from_secs(1);
/// When a call that waits for bytes first asks the quorum too, and from then on ever more seldom.
const FIRST_LOOK_UP: Duration = Duration::from_secs(2);
/// How often a call that is held up has the coordinator look for a later epoch.
const DOUBT: Duration = Duration::from_millis(200);

impl Coordinator {
    /// Begins again whenever the members change. An input that all but t have accepted is decided
    /// before their epoch ends, so only a call that is still open needs that.
    pub(crate) async fn propose_all(
        &self,
        asked: &v1::ProposeAllRequest,
        time_left: Option<Duration>,
        span: &Span,
    ) -> Result<v1::ProposeAllResponse, Status> {
        let time_left = time_left.unwrap_or(LONGEST_CALL).min(LONGEST_CALL);
        let deadline =
            Instant::now() + time_left - (time_left / 10).min(Duration::from_millis(250));
        let value = input_from_proto(asked.value, asked.data.as_deref())?;
        let doubting = async {
            loop {
                sleep(DOUBT).await;
                self.epochs.doubt();
            }
        };
        let proposing = async {
            loop {
                let epoch = self.epochs.latest();
                let session = start::session(&epoch.peers, &asked.instance, asked.start_ms).await?;
                tokio::select! {
                    _ = self.epochs.after(&epoch) => {}
                    answer = epoch.propose_all(asked, &session, &value, deadline, span) => {
                        return answer.inspect_err(|_| self.epochs.doubt());
                    }
                }
            }
        };
        tokio::select! {
            answer = proposing => answer,
            never = doubting => never,
        }
    }
}

impl Epoch {
    async fn propose_all(
        &self,
        asked: &v1::ProposeAllRequest,
        session: &Session,
        value: &AnyValue,
        deadline: Instant,
        span: &Span,
    ) -> Result<v1::ProposeAllResponse, Status> {
        let receipts =
            submit::to_all(&self.peers, session.instance(), value, span.parent().0, deadline).await;

        let refusals: Vec<_> = (0..)
            .map(|rank| self.peers.id_of(rank))
            .zip(&receipts)
            .filter(|(_, receipt)| !is_accepted(receipt))
            .map(|(member, receipt)| v1::Refusal {
                member,
                code: receipt.code,
                message: receipt.reason.clone(),
            })
            .collect();
        let params = session.cluster().params();
        let accepted = params.quorum() - refusals.len() as u32;
        if refusals.len() > params.t() as usize {
            return Err(self.explain(session, value, &receipts, &refusals, deadline).await);
        }

        let mut decision = self.known(session, value, &receipts, false, deadline).await;
        if asked.wait && decision.is_none() {
            let decided = self.await_decision(session, value.blob().is_some());
            decision = timeout_at(deadline, decided).await.ok().flatten();
        }
        if let Some(decision) = &decision {
            check_is_readable(decision.value().id(), asked.any_value || asked.data.is_some())?;
        }
        Ok(v1::ProposeAllResponse {
            accepted,
            refusals,
            decision: decision.map(|each| each.to_proto()),
        })
    }

    /// Why too few accepted, and what that means for the name.
    async fn explain(
        &self,
        session: &Session,
        value: &AnyValue,
        receipts: &[v1::Receipt],
        refusals: &[v1::Refusal],
        deadline: Instant,
    ) -> Status {
        let is_silent = |refusal: &&v1::Refusal| Code::from(refusal.code) == Code::Unavailable;
        // A refusal that a retry cannot mend says the most.
        let worst = refusals.iter().min_by_key(is_silent).cloned().unwrap_or_default();
        let (quorum, silent) = (receipts.len(), refusals.iter().filter(is_silent).count());
        let (accepted, reason) = (quorum - refusals.len(), &worst.message);
        let mut message = match silent {
            0 => format!("only {accepted} of {quorum} members accepted: {reason}"),
            _ => format!(
                "{silent} of {quorum} members did not answer, and {accepted} accepted: {reason}"
            ),
        };
        let is_conflict = Code::from(worst.code) == Code::AlreadyExists;
        let decision = self.known(session, value, receipts, is_conflict, deadline).await;
        let ending = match decision.map(|decision| decision.value().id()) {
            Some(value) => format!("; the name was decided as {value}"),
            None if silent > 0 => UNKNOWN_OUTCOME.to_owned(),
            None => String::new(),
        };
        if !message.ends_with(&ending) {
            message += &ending;
        }
        Status::new(worst.code.into(), message)
    }

    /// The decision, if the name has one already. Receipts never carry bytes, so it is looked up if
    /// they certify other bytes than `proposed`, or if one `is_likely` anyway.
    async fn known(
        &self,
        session: &Session,
        proposed: &AnyValue,
        receipts: &[v1::Receipt],
        is_likely: bool,
        deadline: Instant,
    ) -> Option<AnyDecision> {
        let decision = receipts.iter().find_map(|receipt| {
            self.check_logged(session, receipt.decision.as_ref()?, proposed.blob())
        });
        if decision.is_some() || !(is_likely || certifies_bytes(session, receipts)) {
            return decision;
        }
        timeout_at(deadline.min(Instant::now() + LOOK_UP), self.look_up(session)).await.ok()?
    }

    /// Asks t + 1 quorum processes for the decision: not quite at once, as each answer may be large.
    async fn look_up(&self, session: &Session) -> Option<AnyDecision> {
        let count = session.cluster().params().t() + 1;
        let asked =
            (0..count).zip(self.access.topology.processes(Role::Quorum)).map(|(place, source)| {
                Box::pin(async move {
                    sleep(LOOK_UP / 4 * place / count).await;
                    let mut quorum =
                        QuorumServiceClient::new(self.peers.channel(source).map_err(drop)?);
                    let instance = session.instance().name().to_owned();
                    let request = v1::LookUpRequest { instance, any_value: true };
                    let logged = quorum
                        .look_up(request)
                        .await
                        .map_err(drop)?
                        .into_inner()
                        .decision
                        .ok_or(())?;
                    let blob = logged.data.as_ref().and_then(|data| Blob::new(data).ok());
                    self.check_logged(session, &logged, blob.as_ref()).ok_or(())
                })
            });
        select_ok(asked).await.ok().map(|(decision, _)| decision)
    }

    /// A decision for bytes holds only if they are `blob`.
    fn check_logged(
        &self,
        session: &Session,
        logged: &v1::LoggedDecision,
        blob: Option<&Blob>,
    ) -> Option<AnyDecision> {
        let (session, certificate) = read(session, logged)?;
        let blob = certificate.value.digest().and(blob).cloned();
        self.verifier.verify_any(&AnyDecision::new(&session, certificate, blob)?.to_proto()).ok()
    }

    /// Asks up to t + 1 party processes, one more each time that the others keep silent. All those
    /// may still run a release that knows only bits, so for bytes it asks the quorum now and then.
    async fn await_decision(&self, session: &Session, is_bytes: bool) -> Option<AnyDecision> {
        let topology = &self.access.topology;
        let hosts = (0..=session.cluster().params().t()).zip(topology.processes(Role::Party));
        let waits = hosts.map(|(place, process)| {
            async move {
                sleep(HEDGE * place).await;
                let (name, member) = (session.instance().name(), topology.members(process).start);
                let decision =
                    wait_at(&self.peers, member, name, LONGEST_CALL).await.map_err(drop)?;
                if decision.epoch > session.cluster().epoch() {
                    // If that epoch exists, the whole call begins again in it.
                    std::future::pending::<()>().await;
                }
                self.verifier
                    .verify_any(&decision)
                    .ok()
                    .filter(|_| decision.instance == name)
                    .ok_or(())
            }
            .boxed()
        });
        let look_ups = async {
            let mut pause = FIRST_LOOK_UP;
            loop {
                sleep(pause).await;
                let found = timeout_at(Instant::now() + pause, self.look_up(session)).await;
                if let Ok(Some(decision)) = found {
                    return Ok(decision);
                }
                pause *= 2;
            }
        };
        let all = waits.chain(is_bytes.then(|| look_ups.boxed()));
        select_ok(all).await.ok().map(|(decision, _)| decision)
    }
}

/// The certificate in `logged`, unchecked, and the session that it must hold for.
fn read(session: &Session, logged: &v1::LoggedDecision) -> Option<(Session, Certificate)> {
    let instance = Instance::new(session.instance().name(), logged.start_ms).ok()?;
    let session = Session::new(session.cluster().of_epoch(logged.epoch)?.clone(), instance).ok()?;
    Some((session, Certificate::decode(&logged.certificate).ok()?))
}

/// Whether a receipt proves that bytes were decided. One member's word must not delay every call.
fn certifies_bytes(session: &Session, receipts: &[v1::Receipt]) -> bool {
    let notary = LazyCell::new(|| session.cluster().notary());
    let mut claimed = receipts.iter().filter_map(|each| read(session, each.decision.as_ref()?));
    claimed.any(|(session, certificate)| {
        let holds = |notary: &_| certificate.verify(&session, notary).is_some();
        certificate.value.digest().is_some() && session.cluster().with_notary(&notary, holds)
    })
}

/// Waits for the party of `member` to have a decision, which is left unchecked.
pub(crate) async fn wait_at(
    peers: &Peers,
    member: MemberId,
    name: &str,
    patience: Duration,
) -> Result<v1::Decision, Error> {
    let process = peers.party_of(member)?;
    let (party, described) =
        (PartyServiceClient::new(peers.channel(process)?), peers.describe(process));
    let request = v1::GetDecisionRequest {
        member: Some(member),
        instance: name.to_owned(),
        wait: true,
        any_value: true,
    };
    let send = |request| async {
        match party.clone().get_decision(request).await?.into_inner().outcome {
            Some(Outcome::Decision(decision)) => Ok(tonic::Response::new(decision)),
            _ => Err(Status::unavailable("the instance is not decided")),
        }
    };
    Retry::new(&described, patience).call(&request, send).await
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use quorate_crypto::{IdealDealer, Signature};
    use quorate_protocol::{Basis, Cluster, Digest, Manifest, Model, Params, PlanKind, ValueId};

    use super::*;

    #[test]
    fn a_forged_receipt_starts_no_look_up() {
        let params = Params::new(4, 1, Model::PartialSync, PlanKind::Tuned, false).unwrap();
        let (manifest, ..) = Manifest::deal(params, false, &IdealDealer { seed: 1 }).unwrap();
        let cluster = Arc::new(Cluster::new(manifest, None).unwrap());
        let session = Session::new(cluster, Instance::new("a", 0).unwrap()).unwrap();
        let (value, signature) = (ValueId::Bytes(Digest([1; 32])), Signature([0xaa; 48]));
        let forged = Certificate { value, basis: Basis::Commit(0), signature };
        let receipts = [forged.encode(), Vec::new()].map(|certificate| {
            let logged =
                v1::LoggedDecision { certificate: certificate.into(), ..Default::default() };
            v1::Receipt { decision: Some(logged), ..Default::default() }
        });
        assert!(read(&session, receipts[0].decision.as_ref().unwrap()).is_some());
        assert!(!certifies_bytes(&session, &receipts));
    }
}
