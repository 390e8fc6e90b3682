//! Saying what an undecided instance waits for, and what would move it on.

use quorate_client::value_to_proto;
use quorate_proto::v1::{Awaited, Pending, Standing, WaitingFor};
use quorate_protocol::{MemberId, Params};

/// The members whose proposals count, in words.
pub(crate) fn quorum(params: &Params) -> String {
    match params.quorum() {
        1 => "member 0".into(),
        size => format!("members 0 to {}", size - 1),
    }
}

/// From the member's quorum role. An empty `standing` is an instance that it has not heard of.
pub(crate) fn in_quorum(params: &Params, member: MemberId, standing: &Standing) -> Pending {
    let proposals_seen =
        (standing.zeros_seen + standing.ones_seen).max(standing.input.is_some().into());
    let (waiting_for, explanation) = match standing.awaited() {
        Awaited::Unspecified | Awaited::Proposals => {
            let own = if standing.input.is_some() { "has" } else { "has not" };
            let explanation = format!(
                "it needs {} equal proposals from {}, which any {} contain; member {member} {own} proposed",
                params.t() + 1,
                quorum(params),
                2 * params.t() + 1,
            );
            (WaitingFor::Proposals, explanation)
        }
        Awaited::Votes => {
            let (needed, voters) = (params.vote_threshold(), quorum(params));
            (
                WaitingFor::Votes,
                format!("it has proposals enough, and needs votes from {needed} of {voters}"),
            )
        }
        Awaited::Start => (
            WaitingFor::Start,
            format!("it starts at {} ms after the Unix epoch", standing.start_ms),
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
        view: standing.view,
        proposals_seen,
    }
}

pub(crate) fn outside_quorum(params: &Params, member: MemberId) -> Pending {
    from_peers(format!(
        "member {member} is outside the quorum, and waits for {} to decide",
        quorum(params)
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
