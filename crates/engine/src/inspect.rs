//! Saying where a quorum member stands.

use std::time::Duration;

use quorate_protocol::{Instance, MemberId, Status, ValueId};

use crate::{
    instances::{Open, Table},
    store::{Decision, Entry},
};

const LISTED: usize = 100;

/// Where a member stands.
#[derive(Clone, Debug)]
pub struct Inspection {
    /// How many instances have its input and no decision.
    pub undecided: usize,
    /// The instance asked for, if the member has heard of it; or the first 100 undecided ones.
    pub standings: Vec<Standing>,
}

/// Where one instance stands at one member.
#[derive(Clone, Debug)]
pub enum Standing {
    /// It is decided. The member's input, if it had one, need not be the decision.
    Decided(Decision, Option<ValueId>),
    /// It is not, and has been in memory for so long.
    Open(Instance, Status, Duration),
}

/// Takes a member's id and rank. `asked` is a name, and what the store has on it.
pub(crate) fn inspect(
    table: &Table,
    (id, member): (MemberId, MemberId),
    asked: Option<(&str, Entry)>,
    now: Duration,
) -> Inspection {
    let standing = |open: &Open| {
        let status = open.quorum(member)?.status();
        Some(Standing::Open(open.instance().clone(), status, now.saturating_sub(open.opened)))
    };
    let standings = match asked {
        Some((name, entry)) => {
            let input = entry.input(id);
            let is_own = |open: &&Open| {
                input.is_none_or(|input| input.start_ms == open.instance().start_ms())
            };
            let decided = entry.decision(name);
            let decided = decided.map(|each| Standing::Decided(each, input.map(|own| own.value)));
            decided
                .or_else(|| table.named(name).filter(is_own).find_map(standing))
                .into_iter()
                .collect()
        }
        None => {
            let proposed = table
                .after(None)
                .filter(|open| open.proposers.iter().any(|(each, _)| *each == member));
            proposed.take(LISTED).filter_map(standing).collect()
        }
    };
    Inspection { undecided: table.undecided(member).proposals, standings }
}
