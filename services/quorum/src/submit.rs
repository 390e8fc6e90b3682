//! Members' inputs, from their parties or the coordinator.

use std::cell::LazyCell;

use prost::Message;
use quorate_config::Identity;
use quorate_engine::{Accepted, Proposal};
use quorate_proto::v1;
use quorate_protocol::{AnyValue, Blob, MemberId, Role, Value};
use quorate_runtime::{Caller, Node, check_beside_value, check_is_readable, logged};
use tonic::Status;

const MOST_SUBMISSIONS: usize = 1024;

/// Only a member's own party, or the coordinator, acts for it.
pub(crate) fn check_acts_for(
    node: &Node,
    caller: &Identity,
    member: MemberId,
) -> Result<(), Status> {
    match caller {
        Identity::Peer { role: Role::Party, members } if members.contains(&member) => {}
        Identity::Coordinator => {}
        other => {
            return Err(Status::permission_denied(format!(
                "{other} does not act for member {member}"
            )));
        }
    }
    node.check_hosts(member)
}

pub(crate) async fn bits(
    node: &Node,
    caller: &Identity,
    v1::SubmitRequest { submissions, any_value }: v1::SubmitRequest,
) -> Result<Vec<v1::Receipt>, Status> {
    check_count(submissions.len())?;
    let checked = submissions.into_iter().map(|each| {
        let v1::Submission { instance, start_ms, member, value, span } = each;
        check_acts_for(node, caller, member)?;
        let instance = node.instance(&instance, start_ms)?;
        Ok(Proposal { instance, member, value: Value::from(value).into(), cause: span })
    });
    propose(node, checked.collect(), any_value).await
}

pub(crate) async fn bytes(
    node: Node,
    caller: Caller,
    request: v1::SubmitBytesRequest,
) -> Result<Vec<v1::Receipt>, Status> {
    let submissions = &request.submissions;
    check_count(submissions.iter().map(|each| each.members.len().max(1)).sum())?;
    let data = submissions.iter().map(|each| each.data.len()).sum();
    check_beside_value(request.encoded_len(), data, node.access.settings.limits.message_bytes)?;
    if data > Blob::MAX_BYTES {
        let reason = format!("a call takes at most {} bytes of values", Blob::MAX_BYTES);
        return Err(Status::invalid_argument(reason));
    }
    let mut checked = Vec::new();
    for v1::BytesSubmission { instance, start_ms, members, data, span } in request.submissions {
        // Hashed only once the caller is known to act for one of the members.
        let blob = LazyCell::new(|| Blob::new(data));
        checked.extend(members.into_iter().map(|member| {
            check_acts_for(&node, &caller, member)?;
            let instance = node.instance(&instance, start_ms)?;
            let blob =
                blob.as_ref().map_err(|error| Status::invalid_argument(error.to_string()))?;
            Ok(Proposal { instance, member, value: AnyValue::Bytes(blob.clone()), cause: span })
        }));
    }
    if checked.iter().any(Result::is_ok) {
        node.check_quorum_is_upgraded("propose bytes").await?;
    }
    // The bytes count against the caller until the engine has taken them, even if it hangs up.
    let proposing = tokio::spawn(async move {
        let _counted = caller;
        propose(&node, checked, true).await
    });
    proposing.await.map_err(|_| Status::unavailable("the process is stopping"))?
}

fn check_count(submissions: usize) -> Result<(), Status> {
    let reason = || format!("a call takes at most {MOST_SUBMISSIONS} submissions");
    if submissions <= MOST_SUBMISSIONS { Ok(()) } else { Err(Status::invalid_argument(reason())) }
}

async fn propose(
    node: &Node,
    checked: Vec<Result<Proposal, Status>>,
    any_value: bool,
) -> Result<Vec<v1::Receipt>, Status> {
    let mut outcomes =
        node.engine.propose(checked.iter().flatten().cloned().collect()).await?.into_iter();
    let outcomes = checked.into_iter().filter_map(|checked| match checked {
        Ok(_) => outcomes.next(),
        Err(refusal) => Some(Err(refusal)),
    });
    let receipts = outcomes.map(|outcome| receipt(outcome?, any_value));
    Ok(receipts.map(|receipt| receipt.unwrap_or_else(refusal)).collect())
}

fn receipt(accepted: Accepted, any_value: bool) -> Result<v1::Receipt, Status> {
    let Accepted { recorded, repeated, decision } = accepted;
    decision.iter().try_for_each(|each| check_is_readable(each.certificate.value, any_value))?;
    Ok(v1::Receipt {
        recorded,
        repeated,
        decision: decision.as_ref().map(logged),
        ..Default::default()
    })
}

fn refusal(status: Status) -> v1::Receipt {
    v1::Receipt {
        code: status.code().into(),
        reason: status.message().into(),
        ..Default::default()
    }
}
