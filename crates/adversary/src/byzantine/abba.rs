//! A Byzantine member in ABBA: casts every vote that it can justify, each before a different half.

use std::sync::Arc;

use quorate_protocol::{
    Ballot, Basis, Certificate, Context, Digest, Justification, MainVote, Message, PreVote,
    Statement, Value, ValueId, sides,
};

use super::member::{Byzantine, Style};

#[derive(Clone, Copy)]
enum Step {
    PreVote,
    MainVote,
    Decide,
}

impl Byzantine {
    pub(super) fn attack_abba(&mut self, seen: &Message, cx: &mut Context<'_>) {
        let (round, steps): (_, &[Step]) = match seen {
            Message::Input(_) | Message::Candidate { .. } | Message::Differ { .. } => {
                self.put_forward(cx);
                (1, &[Step::PreVote])
            }
            Message::PreVote(vote) => (vote.round, &[Step::PreVote, Step::MainVote]),
            Message::MainVote(vote) => (vote.round, &[Step::MainVote, Step::Decide]),
            Message::Coin { round, .. } => (round.saturating_add(1), &[Step::PreVote]),
            _ => return,
        };
        for (step, side) in steps.iter().flat_map(|step| Value::BOTH.map(|side| (*step, side))) {
            let task = (round, step as u8, side);
            if !self.done.contains(&task) && self.attempt(step, round, side, cx).is_some() {
                self.done.insert(task);
            }
        }
    }

    fn attempt(&mut self, step: Step, round: u32, side: Value, cx: &mut Context<'_>) -> Option<()> {
        // With no candidate it tries bytes that have only t+1 inputs.
        let candidate = self.candidate(cx).or(self.coalition.rivals.digests().next());
        let values = sides(candidate);
        let value = values[side.index()];
        let justify = |round, value| self.justify(round, value, candidate, cx);
        let message = match step {
            Step::PreVote => {
                let inputs =
                    || Some(self.coalition.combine(Statement::justifying(value), cx)?.signature);
                let stale = || {
                    inputs().filter(|_| self.style == Style::Backdating).map(Justification::Inputs)
                };
                let justification = justify(round, value).or_else(stale)?;
                let share = cx.sign(Statement::PreVote(round, value))?;
                Message::PreVote(Arc::new(PreVote { round, value, justification, share }))
            }
            Step::MainVote => {
                // Withholders only ever abstain, and add their votes to a certificate in private.
                let pre_votes = self
                    .coalition
                    .combine(Statement::PreVote(round, value), cx)
                    .map(|it| it.signature);
                let ballot = match pre_votes.filter(|_| self.style == Style::Equivocating) {
                    Some(pre_votes) => Ballot::For { value, pre_votes },
                    None => {
                        let both = [justify(round, values[0])?, justify(round, values[1])?];
                        candidate.map_or(Ballot::Abstain(both), |it| Ballot::AbstainOn(it, both))
                    }
                };
                let share = cx.sign(ballot.statement(round))?;
                Message::MainVote(Arc::new(MainVote { round, ballot, share }))
            }
            Step::Decide => {
                let signature = self.coalition.combine(Statement::MainVote(round, value), cx)?;
                self.disclose(Certificate { value, basis: Basis::MainVote(round), signature }, cx);
                return Some(());
            }
        };
        cx.send_each(self.half(side, cx), message);
        Some(())
    }

    fn justify(
        &self,
        round: u32,
        value: ValueId,
        candidate: Option<Digest>,
        cx: &Context<'_>,
    ) -> Option<Justification> {
        let combine = |statement| Some(self.coalition.combine(statement, cx)?.signature);
        if round <= 1 {
            return match value.digest() {
                Some(digest) => combine(Statement::Candidate(digest)).map(Justification::Candidate),
                None => combine(Statement::justifying(value)).map(Justification::Inputs),
            };
        }
        combine(Statement::PreVote(round - 1, value)).map(Justification::PreVotes).or_else(|| {
            let abstentions = combine(Statement::Abstain(round - 1, candidate))?;
            let coin = combine(Statement::Coin(round - 1))?;
            let (shown, justification) = Justification::by_coin(candidate, abstentions, coin);
            (shown == value).then_some(justification)
        })
    }
}
