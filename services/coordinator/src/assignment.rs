//! One layer of committees, as the API streams it.

use std::sync::Arc;

use quorate_proto::v1::{GetAssignmentRequest, GetAssignmentResponse};
use quorate_protocol::{Cluster, CommitteeId, Instance, MemberId, Session};
use tonic::Status;

/// Keeps a message far below any limit on size.
const MEMBERS_PER_MESSAGE: usize = 8192;

pub(crate) fn layer(
    cluster: &Arc<Cluster>,
    request: &GetAssignmentRequest,
) -> Result<Vec<GetAssignmentResponse>, Status> {
    let phases = &cluster.plan().phases;
    let found = u8::try_from(request.phase).ok().zip(phases.get(request.phase as usize));
    let (phase, shape) = found.ok_or_else(|| {
        Status::not_found(format!(
            "there is no phase {}: the plan has {}",
            request.phase,
            phases.len()
        ))
    })?;
    if request.layer >= shape.layers {
        let reason = format!("there is no layer {}: the phase has {}", request.layer, shape.layers);
        return Err(Status::not_found(reason));
    }
    let session = (!request.instance.is_empty())
        .then(|| Session::new(Arc::clone(cluster), Instance::new(&request.instance, 0)?))
        .transpose()
        .map_err(|error| Status::invalid_argument(error.to_string()))?;

    let mut messages = Vec::new();
    for (committee, members) in (0..).zip(cluster.assignment().layer(phase, request.layer)) {
        let id = CommitteeId { phase, index: request.layer * shape.width + committee };
        let relayer = match &session {
            Some(session) => session.relayer(id),
            None if shape.is_opening() => None,
            None => cluster.assignment().relayer(id, 0),
        };
        let id_of = |rank: &MemberId| cluster.manifest().id_of(*rank).unwrap_or(*rank);
        let relayer = relayer.as_ref().map(id_of);
        let parts =
            members.chunks(MEMBERS_PER_MESSAGE).map(|part| part.iter().map(id_of).collect());
        messages.extend(parts.map(|members| GetAssignmentResponse { committee, relayer, members }));
    }
    Ok(messages)
}
