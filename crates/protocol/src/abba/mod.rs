//! Asynchronous agreement, after Cachin, Kursawe and Shoup. It sets no timers.
//!
//! Each round is a pre-vote, a main-vote and a threshold coin. Every vote carries a justification,
//! so faulty members can only choose among votes that an honest member could have cast.
//!
//! It runs on dealt keys alone, so its combined signatures name no signers.
//!
//! The paper takes ABBA as a whole, so the rules here are tagged with the steps of ABBA itself.

mod justification;
mod reduction;
mod round;

use std::{collections::BTreeMap, sync::Arc};

use quorate_crypto::MemberId;

pub use self::justification::sides;
use self::{
    reduction::{Reduction, candidate_message},
    round::{Outcome, Round},
};
use crate::{
    Basis, Certificate, Context, Event, InputShare, Justification, MainVote, Message, Note,
    Offence, PreVote, Record, Statement, ValueId, Verified, Waiting, fetcher::Want,
    pool::InputPool, record::AbbaVotes,
};

/// How far ahead of its own round a member keeps messages. Any two rounds decide with probability at
/// least a half, so honest members get this far ahead with probability below 2⁻⁶⁴.
const ROUNDS_AHEAD: u32 = 132;

#[derive(Debug, Default)]
pub(crate) struct Abba {
    pool: InputPool,
    reduction: Reduction,
    rounds: BTreeMap<u32, Box<Round>>,
    /// Whether this member votes on bits, or on none and a candidate. It keeps to what the first
    /// justified vote was on, so that honest members who mix the two cannot certify one of each.
    is_on_bits: Option<bool>,
}

impl Abba {
    pub fn new(record: &Record) -> Self {
        let is_on_bits = record.abba.first().map(|votes| votes.pre_vote.value.is_bit());
        Self { is_on_bits, ..Self::default() }
    }

    pub fn wanted(&self) -> Option<Want> {
        self.reduction.wanted()
    }

    pub fn status(&self, record: &Record) -> (u32, [u32; 3], Waiting) {
        let waiting = if record.abba.is_empty() { Waiting::Proposals } else { Waiting::Votes };
        (record.abba.len() as u32, self.pool.counts(), waiting)
    }

    /// A vote proves that honest members have reached its round. A coin share proves nothing.
    pub fn is_early(&self, message: &Message) -> bool {
        matches!(message, Message::Coin { round, .. } if !self.rounds.get(round).is_some_and(|round| round.has_votes()))
    }

    pub fn holds_early(&self) -> bool {
        self.rounds.values().any(|round| !round.has_votes())
    }

    pub fn handle(
        &mut self,
        event: Event,
        record: &mut Record,
        cx: &mut Context<'_>,
    ) -> Option<Verified<Certificate>> {
        match event {
            // ABBA, pre-processing.
            Event::Propose(value) => cx.broadcast(Message::Input(InputShare::endorsed(value, cx)?)),
            Event::Restarted | Event::RestartedInTime => {
                said_so_far(record, cx).into_iter().for_each(|message| cx.broadcast(message))
            }
            Event::Message(from, Message::Rejoin) if from != cx.me() => {
                let said =
                    said_so_far(record, cx).into_iter().chain(self.reduction.differ_message(cx));
                said.for_each(|message| cx.send(from, message));
            }
            Event::Message(from, message) => {
                if let Some(certificate) = self.receive(from, message, record.abba.len() as u32, cx)
                {
                    return Some(certificate);
                }
            }
            Event::Timer(_) | Event::Advised | Event::BytesKept => {}
            Event::BatchesWait | Event::Checkpoint | Event::Seal | Event::Reopen(_) => {}
        }
        while self.advance(record, cx).is_some() {}
        None
    }

    fn receive(
        &mut self,
        from: MemberId,
        message: Message,
        current: u32,
        cx: &mut Context<'_>,
    ) -> Option<Verified<Certificate>> {
        let kept = 1..=current + ROUNDS_AHEAD;
        match message {
            Message::Input(input) => {
                self.pool.add(from, input, cx);
                // Departure: the unanimous path.
                return self.pool.unanimity(cx);
            }
            // Departure: the reduction from bytes to two sides.
            Message::Differ { share } => self.pool.add_differ(from, share),
            Message::Candidate { digest, inputs, share } => {
                if !self.reduction.has_heard(from)
                    && self.pool.borrow(from, ValueId::Bytes(digest), inputs.into(), cx)
                {
                    self.reduction.add(from, digest, share);
                }
            }
            // ABBA, main-vote: collect justified pre-votes.
            Message::PreVote(vote) if kept.contains(&vote.round) => {
                if cx.require(
                    vote.justification.holds(vote.round, vote.value, cx),
                    from,
                    Offence::BadProof,
                ) && self.takes_part(vote.value.is_bit())
                {
                    self.rounds.entry(vote.round).or_default().add_pre_vote(from, &vote);
                }
            }
            // ABBA, check for decision. Departure: q−t main-votes end it, with no further round.
            Message::MainVote(vote) if kept.contains(&vote.round) => {
                if cx.require(vote.ballot.holds(vote.round, cx), from, Offence::BadProof)
                    && self.takes_part(vote.ballot.is_on_bits())
                {
                    let (value, signature) = self
                        .rounds
                        .entry(vote.round)
                        .or_default()
                        .add_main_vote(from, &vote, cx)?;
                    return Some(Verified(Certificate {
                        value,
                        basis: Basis::MainVote(vote.round),
                        signature: signature.into(),
                    }));
                }
            }
            // ABBA, common coin: collect shares.
            Message::Coin { round, share } if kept.contains(&round) => {
                self.rounds.entry(round).or_default().coin.add(from, share);
            }
            Message::PreVote(_) | Message::MainVote(_) | Message::Coin { .. } => {}
            Message::Rejoin | Message::Undecided => {}
            _ => cx.blame(from, Offence::OutOfTurn),
        }
        None
    }

    fn takes_part(&mut self, on_bits: bool) -> bool {
        *self.is_on_bits.get_or_insert(on_bits) == on_bits
    }

    /// ABBA, the first pre-vote. Departure: a member that lacks the inputs borrows a proof.
    fn first_pre_vote(
        &mut self,
        record: &mut Record,
        cx: &mut Context<'_>,
    ) -> Option<(ValueId, Justification)> {
        let own = match self.pool.proof(cx) {
            Some((bit, proof)) if bit.is_bit() => {
                Some((bit, Justification::Inputs(proof.signature)))
            }
            _ => self.reduction.advance(&mut self.pool, record, cx),
        };
        let own = own.filter(|(value, _)| self.takes_part(value.is_bit()));
        own.or_else(|| self.rounds.get(&1)?.any_justified())
    }

    /// Takes this member's next step, if what it has received allows one.
    fn advance(&mut self, record: &mut Record, cx: &mut Context<'_>) -> Option<()> {
        let number = record.abba.len() as u32;
        let Some(votes) = record.abba.last_mut() else {
            let (value, justification) = self.first_pre_vote(record, cx)?;
            self.reduction.stop_fetching();
            return pre_vote(value, justification, record, cx);
        };
        let round = self.rounds.get_mut(&number)?;
        match (votes.main_vote, votes.abstentions) {
            // ABBA, main-vote.
            (None, _) => {
                let ballot = round.ballot(number, cx)?;
                let share = cx.sign(ballot.statement(number))?;
                let vote = *votes.main_vote.insert(MainVote { round: number, ballot, share });
                cx.broadcast(Message::MainVote(Arc::new(vote)));
                Some(())
            }
            // ABBA, common coin. The share is released only now: what this member does next no longer
            // depends on the order of messages, so learning the coin is of no use to the scheduler.
            (Some(_), None) => {
                let outcome = round.outcome(number, cx)?;
                cx.broadcast(coin_share(number, cx)?);
                match outcome {
                    // ABBA, a hard pre-vote: for the value of a main-vote.
                    Outcome::Favoured(value, pre_votes) => {
                        pre_vote(value, Justification::PreVotes(pre_votes), record, cx)
                    }
                    Outcome::Abstained(candidate, abstentions) => {
                        votes.abstentions = Some(abstentions);
                        if candidate.is_some() {
                            record.candidacy.get_or_insert_default().chosen = candidate;
                        }
                        Some(())
                    }
                }
            }
            // ABBA, a soft pre-vote: for the coin.
            (Some(_), Some(abstentions)) => {
                let coin = round.coin.combine(Statement::Coin(number), cx)?.signature;
                let candidate = record.candidacy.as_ref().and_then(|candidacy| candidacy.chosen);
                let (value, justification) = Justification::by_coin(candidate, abstentions, coin);
                pre_vote(value, justification, record, cx)
            }
        }
    }
}

fn pre_vote(
    value: ValueId,
    justification: Justification,
    record: &mut Record,
    cx: &mut Context<'_>,
) -> Option<()> {
    let round = record.abba.len() as u32 + 1;
    let vote =
        PreVote { round, value, justification, share: cx.sign(Statement::PreVote(round, value))? };
    record.abba.push(AbbaVotes { pre_vote: vote, main_vote: None, abstentions: None });
    cx.note(Note::View(round));
    cx.broadcast(Message::PreVote(Arc::new(vote)));
    Some(())
}

fn coin_share(round: u32, cx: &Context<'_>) -> Option<Message> {
    Some(Message::Coin { round, share: cx.sign(Statement::Coin(round))? })
}

/// Everything that this member has broadcast. With no timers, only repeating it repairs a restart.
fn said_so_far(record: &Record, cx: &Context<'_>) -> Vec<Message> {
    let input = record.input.and_then(|value| InputShare::endorsed(value, cx));
    let mut said: Vec<_> = input.map(Message::Input).into_iter().collect();
    said.extend(candidate_message(record, cx));
    for (round, votes) in (1..).zip(&record.abba) {
        said.push(Message::PreVote(Arc::new(votes.pre_vote)));
        said.extend(votes.main_vote.map(|vote| Message::MainVote(Arc::new(vote))));
        if votes.abstentions.is_some() || (round as usize) < record.abba.len() {
            said.extend(coin_share(round, cx));
        }
    }
    said
}
