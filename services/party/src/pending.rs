//! Saying what an undecided instance waits for, and what would move it on.

use quorate_client::value_to_proto;
use quorate_proto::v1::{Awaited, Pending, Standing, WaitingFor};
use quorate_protocol::{Cluster, MemberId, Operator, Role};

/// The members whose proposals count, in words.
pub(crate) fn quorum(cluster: &Cluster) -> String {
    match &cluster.manifest().ids_with(Role::Quorum)[..] {
        [ids] if ids.len() > 1 => format!("members {} to {}", ids.start, ids.end - 1),
        ids => Operator::describe(ids),
    }
}

/// From the member's quorum role. An empty `standing` is an instance that it has not heard of.
pub(crate) fn in_quorum(cluster: &Cluster, member: MemberId, standing: &Standing) -> Pending {
    let params = cluster.params();
    let has_proposed = standing.input.is_some() || !standing.input_sha256.is_empty();
    let has_bits = standing.input.is_some() || standing.zeros_seen > 0 || standing.ones_seen > 0;
    let has_bytes = !standing.input_sha256.is_empty() || standing.bytes_seen > 0;
    let seen = [standing.zeros_seen, standing.ones_seen, standing.bytes_seen];
    let proposals_seen = seen.into_iter().fold(0, u32::saturating_add).max(has_proposed.into());
    let (waiting_for, explanation) = match standing.awaited() {
        Awaited::Unspecified | Awaited::Proposals => {
            let own = if has_proposed { "has" } else { "has not" };
            let enough = 2 * params.t() + 1;
            let otherwise = match (has_bits, has_bytes) {
                (true, false) => format!("which any {enough} contain"),
                (false, false) => format!("which any {enough} bits contain"),
                (false, true) => format!("or any {enough} proposals of bytes"),
                (true, true) => format!(
                    "or any {enough} proposals of bytes, and may wait for ever, as some are bits"
                ),
            };
            let explanation = format!(
                "it needs {} equal proposals from {}, {otherwise}; member {member} {own} proposed",
                params.t() + 1,
                quorum(cluster),
            );
            (WaitingFor::Proposals, explanation)
        }
        Awaited::Votes => {
            let (needed, voters) = (params.vote_threshold(), quorum(cluster));
            (
                WaitingFor::Votes,
                format!("it has proposals enough, and needs votes from {needed} of {voters}"),
            )
        }
        Awaited::Start => (
            WaitingFor::Start,
            format!("it starts at {} ms after the Unix epoch", standing.start_ms),
        ),
        Awaited::Bytes => (
            WaitingFor::Bytes,
            format!(
                "member {member} lacks the bytes of a value, and is asking the quorum for them"
            ),
        ),
        Awaited::Peers => (
            WaitingFor::Peers,
            format!(
                "member {member} missed the start or has restarted since, and waits to hear the decision"
            ),
        ),
    };
    let input = standing.input.map(|bit| value_to_proto(bit.into()));
    Pending {
        waiting_for: waiting_for.into(),
        explanation,
        input,
        input_sha256: standing.input_sha256.clone(),
        view: standing.view,
        proposals_seen,
    }
}

pub(crate) fn outside_quorum(cluster: &Cluster, member: MemberId) -> Pending {
    from_peers(format!(
        "member {member} is outside the quorum, and waits for {} to decide",
        quorum(cluster)
    ))
}

pub(crate) fn unreachable(member: MemberId) -> Pending {
    from_peers(format!(
        "no decision has reached member {member}, and its quorum process does not answer"
    ))
}

fn from_peers(explanation: String) -> Pending {
    Pending { waiting_for: WaitingFor::Peers.into(), explanation, ..Pending::default() }
}
