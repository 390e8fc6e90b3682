//! The fallback's recursion, unrolled into rounds.

use crate::{Params, Statement, Value, groups::Group};

/// Four rounds of graded agreement, and one for a half's result.
const ROUNDS_PER_HALF: u32 = 5;

/// How long a group of `size` members takes.
pub(super) fn rounds(size: u32) -> u32 {
    2 * ROUNDS_PER_HALF * (size - 1)
}

/// What is sent in a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Beat {
    Echo,
    EchoCertificate,
    FirstVote,
    SecondVote,
    /// The half that has recursed tells the group its result.
    Result,
}

/// One round of the fallback.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Step {
    pub group: Group,
    /// The half whose turn it is.
    pub half: Group,
    pub beat: Beat,
    /// The first round of this turn's graded agreement, which names it in signatures.
    opening: u32,
}

impl Step {
    /// `None` once the fallback is over.
    pub fn of(round: u32, params: &Params) -> Option<Self> {
        Self::within(Group::root(params), 0, round)
    }

    fn within(group: Group, mut opening: u32, round: u32) -> Option<Self> {
        if group.size() == 1 {
            return None;
        }
        for half in group.halves() {
            let recursion = opening + 4..opening + 4 + rounds(half.size());
            let beat = match round - opening {
                0 => Beat::Echo,
                1 => Beat::EchoCertificate,
                2 => Beat::FirstVote,
                3 => Beat::SecondVote,
                _ if recursion.contains(&round) => {
                    return Self::within(half, recursion.start, round);
                }
                _ if round == recursion.end => Beat::Result,
                _ => {
                    opening = recursion.end + 1;
                    continue;
                }
            };
            return Some(Self { group, half, beat, opening });
        }
        None
    }

    /// What the shares or certificates of this round are on.
    pub fn statement(&self, value: Value) -> Option<Statement> {
        match self.beat {
            Beat::Echo | Beat::EchoCertificate => {
                Some(Statement::Echo(self.group.id(), self.opening, value))
            }
            Beat::FirstVote | Beat::SecondVote => {
                Some(Statement::FirstVote(self.group.id(), self.opening, value))
            }
            Beat::Result => None,
        }
    }
}

impl Statement {
    /// What a share or a certificate sent in `round` of the fallback is on, and whether it is a share.
    pub fn in_fallback(round: u32, value: Value, params: &Params) -> Option<(Self, bool)> {
        let step = Step::of(round, params)?;
        Some((step.statement(value)?, matches!(step.beat, Beat::Echo | Beat::FirstVote)))
    }
}
