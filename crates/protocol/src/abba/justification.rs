//! Checks ABBA's justifications.

use quorate_crypto::Signature;
use sha2::{Digest as _, Sha256};

use crate::{Ballot, Context, Digest, Justification, Statement, Value, ValueId, flaw::Flaw};

/// What ABBA's 0 and 1 stand for: the bits themselves, or none and the candidate.
pub fn sides(candidate: Option<Digest>) -> [ValueId; 2] {
    match candidate {
        Some(candidate) => [ValueId::None, ValueId::Bytes(candidate)],
        None => [ValueId::Zero, ValueId::One],
    }
}

impl ValueId {
    /// Whether ABBA takes it for 0 or for 1.
    pub fn side(self) -> Value {
        Value::from(matches!(self, Self::One | Self::Bytes(_)))
    }
}

impl Value {
    /// The side that a coin shows. BLS signatures are unique, so all members see the same one.
    pub fn of_coin(coin: &Signature) -> Self {
        Self::from(Sha256::digest(coin.0)[0] % 2 == 1)
    }
}

impl Justification {
    /// The value that `coin` shows, and why a member may pre-vote for it.
    pub fn by_coin(
        candidate: Option<Digest>,
        abstentions: Signature,
        coin: Signature,
    ) -> (ValueId, Self) {
        let justification = match candidate {
            Some(candidate) => Self::CoinOn { candidate, abstentions, coin },
            None => Self::Coin { abstentions, coin },
        };
        (sides(candidate)[Value::of_coin(&coin).index()], justification)
    }

    /// Whether it allows a pre-vote for `value` in `round`.
    pub(super) fn holds(&self, round: u32, value: ValueId, cx: &Context<'_>) -> bool {
        let tossed = |candidate, abstentions, coin| {
            Self::by_coin(candidate, abstentions, coin).0 == value
                && cx.verify(Statement::Abstain(round - 1, candidate), abstentions)
                && cx.verify(Statement::Coin(round - 1), coin)
        };
        match (*self, round, value) {
            // Departure: several values of bytes can have t+1 inputs, but only one is the candidate.
            (Self::Candidate(proof), 1, ValueId::Bytes(digest)) => {
                cx.verify(Statement::Candidate(digest), proof)
            }
            (Self::Inputs(_), _, ValueId::Bytes(_)) => false,
            // ABBA, the first pre-vote.
            (Self::Inputs(proof), 1, _) => cx.verify(Statement::justifying(value), proof),
            // ABBA, a hard pre-vote.
            (Self::PreVotes(proof), 2.., _) => {
                cx.verify(Statement::PreVote(round - 1, value), proof)
            }
            // ABBA, a soft pre-vote.
            (Self::Coin { abstentions, coin }, 2.., _) => tossed(None, abstentions, coin),
            (Self::CoinOn { candidate, abstentions, coin }, 2.., _) => {
                tossed(Some(candidate), abstentions, coin)
            }
            (Self::Inputs(_), 2.., _)
                if cx.session.cluster().has_flaw(Flaw::StaleJustification) =>
            {
                self.holds(1, value, cx)
            }
            _ => false,
        }
    }
}

impl Ballot {
    /// Whether it is about bits, rather than none and a candidate.
    pub(super) fn is_on_bits(&self) -> bool {
        self.value().map_or(matches!(self, Self::Abstain(_)), ValueId::is_bit)
    }

    /// Whether it may be cast in `round`.
    pub(super) fn holds(&self, round: u32, cx: &Context<'_>) -> bool {
        let both_hold = |both: &[Justification; 2], candidate| {
            both.iter().zip(sides(candidate)).all(|(why, value)| why.holds(round, value, cx))
        };
        match self {
            // ABBA, a main-vote for a value.
            Self::For { value, pre_votes } => {
                cx.verify(Statement::PreVote(round, *value), pre_votes)
            }
            // ABBA, an abstention.
            Self::Abstain(both) => both_hold(both, None),
            Self::AbstainOn(candidate, both) => both_hold(both, Some(*candidate)),
        }
    }
}
