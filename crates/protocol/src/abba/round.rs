//! The justified votes that a member has received in one round of ABBA.

use quorate_crypto::{MemberId, Signature};

use crate::{
    Ballot, Context, Digest, Justification, MainVote, PreVote, Statement, ValueId, tally::Tally,
};

/// Its tables have an entry for each [side](ValueId::side), as only one value of each can be justified.
#[derive(Debug, Default)]
pub(super) struct Round {
    pre_votes: [Tally; 2],
    justifications: [Option<Box<(ValueId, Justification)>>; 2],
    main_votes: [Tally; 2],
    abstentions: Tally,
    /// The candidate that the abstentions name.
    candidate: Option<Digest>,
    /// The one value that can have q−t pre-votes, with their signature.
    favoured: Option<(ValueId, Signature)>,
    pub coin: Tally,
}

/// What q−t main-votes that do not decide call for.
pub(super) enum Outcome {
    Favoured(ValueId, Signature),
    Abstained(Option<Digest>, Signature),
}

impl Round {
    pub fn add_pre_vote(&mut self, from: MemberId, vote: &PreVote) {
        if !self.pre_votes.iter().any(|tally| tally.has_heard(from)) {
            let side = vote.value.side().index();
            self.pre_votes[side].add(from, vote.share);
            self.justifications[side]
                .get_or_insert_with(|| Box::new((vote.value, vote.justification)));
        }
    }

    /// Returns the decision, once q−t have voted for one value.
    pub fn add_main_vote(
        &mut self,
        from: MemberId,
        vote: &MainVote,
        cx: &mut Context<'_>,
    ) -> Option<(ValueId, Signature)> {
        if self.main_votes.iter().chain([&self.abstentions]).any(|tally| tally.has_heard(from)) {
            return None;
        }
        let Ballot::For { value, pre_votes } = vote.ballot else {
            if let Ballot::AbstainOn(candidate, _) = vote.ballot {
                self.candidate = Some(candidate);
            }
            self.abstentions.add(from, vote.share);
            return None;
        };
        self.favoured = Some((value, pre_votes));
        let tally = &mut self.main_votes[value.side().index()];
        tally.add(from, vote.share);
        Some((value, tally.combine(Statement::MainVote(vote.round, value), cx)?.signature))
    }

    pub fn has_votes(&self) -> bool {
        let mut tallies = self.pre_votes.iter().chain(&self.main_votes).chain([&self.abstentions]);
        tallies.any(|tally| tally.heard() > 0)
    }

    pub fn any_justified(&self) -> Option<(ValueId, Justification)> {
        self.justifications.iter().find_map(|justified| justified.as_deref().copied())
    }

    /// This member's main-vote, once it has q−t pre-votes.
    pub fn ballot(&mut self, round: u32, cx: &mut Context<'_>) -> Option<Ballot> {
        if self.pre_votes.iter().map(Tally::count).sum::<u32>() < cx.params().vote_threshold() {
            return None;
        }
        // ABBA, main-vote: abstain on conflicting pre-votes, and else vote for their value.
        if let [Some(zero), Some(one)] = &self.justifications {
            return Some(match one.0.digest() {
                Some(candidate) => Ballot::AbstainOn(candidate, [zero.1, one.1]),
                None => Ballot::Abstain([zero.1, one.1]),
            });
        }
        let (value, _) = self.any_justified()?;
        let pre_votes =
            self.pre_votes[value.side().index()].combine(Statement::PreVote(round, value), cx)?;
        Some(Ballot::For { value, pre_votes: pre_votes.signature })
    }

    /// How this member leaves the round, once it has q−t main-votes.
    pub fn outcome(&mut self, round: u32, cx: &mut Context<'_>) -> Option<Outcome> {
        let cast = self.main_votes.iter().chain([&self.abstentions]).map(Tally::count).sum::<u32>();
        match self.favoured {
            _ if cast < cx.params().vote_threshold() => None,
            Some((value, pre_votes)) => Some(Outcome::Favoured(value, pre_votes)),
            None => self
                .abstentions
                .combine(Statement::Abstain(round, self.candidate), cx)
                .map(|abstentions| Outcome::Abstained(self.candidate, abstentions.signature)),
        }
    }
}
