//! What follows SyncBA's views: HELP, PROOF, FALLBACK and LOCK, the fallback, and its certificate.
//!
//! PROOF needs no code here: a decided member answers HELP as it answers any undecided peer.

use quorate_crypto::MemberId;

use super::{fallback::Fallback, schedule};
use crate::{
    Basis, Certificate, Context, Message, Note, Offence, Params, Record, Stage, Statement, Value,
    Verified, ViewProof, flaw::Flaw, tally::Tally,
};

/// The steps, counted in rounds from the end of the views.
const HELP: u32 = 0;
const FALLBACK: u32 = 1;
const LOCK: u32 = 2;
const JOIN: u32 = 3;

pub(super) fn rounds(params: &Params) -> u32 {
    JOIN + schedule::rounds(params.n()) + 1
}

#[derive(Debug, Default)]
pub(super) struct Rescue {
    /// The step under way; `None` before the first.
    step: Option<u32>,
    over: bool,
    helpers: Tally,
    /// Whether t+1 members are known to need help.
    called: bool,
    latest_lock: Option<ViewProof>,
    fallback: Fallback,
    finals: [Tally; 2],
}

impl Rescue {
    pub fn is_running(&self) -> bool {
        self.step.is_some() && !self.over
    }

    pub fn holds_early(&self) -> bool {
        !self.is_running() && self.fallback.has_messages()
    }

    pub fn begin(&mut self, step: u32, record: &Record, cx: &mut Context<'_>) {
        self.step = Some(step);
        match step {
            // SyncBA, round 11n+1.
            HELP => cx
                .sign(Statement::Help)
                .into_iter()
                .for_each(|share| cx.broadcast(Message::Help { share })),
            // SyncBA, round 11n+2, upon t+1 HELP.
            FALLBACK => {
                if let Some(helpers) = self.helpers.combine(Statement::Help, cx) {
                    self.called = true;
                    cx.broadcast(Message::Fallback { helpers });
                }
            }
            // SyncBA, round 11n+3, upon FALLBACK.
            LOCK => {
                if let Some(lock) = record.votes.lock.clone().filter(|_| self.called) {
                    cx.broadcast(Message::Lock(lock));
                }
            }
            // SyncBA, round 11n+4: run the fallback if there is a proof that it is needed.
            JOIN => match self.fallback_input(record, cx).filter(|_| self.called) {
                Some(value) => {
                    cx.note(Note::Fallback);
                    self.fallback.join(value);
                    self.run_fallback(0, record, cx);
                }
                None => self.over = true,
            },
            _ => self.run_fallback(step - JOIN, record, cx),
        }
    }

    /// A certificate that the adversary keeps hidden has an honest lock behind it, and every later
    /// lock agrees with it. So all honest members join with its value.
    fn fallback_input(&self, record: &Record, cx: &Context<'_>) -> Option<Value> {
        let lock = self
            .latest_lock
            .as_ref()
            .filter(|_| !cx.session.cluster().has_flaw(Flaw::FallbackIgnoresLocks));
        // SyncBA, round 11n+4: the choice of value. Departure: the input is never ⊥.
        record
            .decision
            .as_ref()
            .map(|decision| decision.value)
            .or(lock.map(|lock| lock.value))
            .or(record.input)?
            .bit()
    }

    fn run_fallback(&mut self, round: u32, record: &Record, cx: &mut Context<'_>) {
        let Some(result) = self.fallback.begin(round, cx) else { return };
        self.over = true;
        // Departure: if no honest member had decided, all n−t called for help. With fewer, the
        // others may be running this name from another start, and could certify the other value.
        if record.decision.is_none() && self.helpers.heard() < cx.params().n() - cx.params().t() {
            return;
        }
        // Where some honest members stayed out, the result means nothing; but then all have decided.
        let value =
            record.decision.as_ref().and_then(|decision| decision.value.bit()).unwrap_or(result);
        // Departure: the paper decides here, with no certificate.
        if let Some(share) = cx.sign(Statement::Final(value.into())) {
            cx.broadcast(Message::Final { value, share });
        }
    }

    pub fn receive(
        &mut self,
        from: MemberId,
        message: Message,
        cx: &mut Context<'_>,
    ) -> Option<Verified<Certificate>> {
        let past = |step| self.step >= Some(step);
        match message {
            Message::Help { .. } if past(FALLBACK) => cx.note(Note::Late),
            Message::Fallback { .. } if past(LOCK) => cx.note(Note::Late),
            Message::Lock(_) if past(JOIN) => cx.note(Note::Late),
            // SyncBA, round 11n+2, upon HELP.
            Message::Help { share } => self.helpers.add(from, share),
            // SyncBA, round 11n+3, upon FALLBACK.
            Message::Fallback { helpers } if !self.called => {
                self.called =
                    cx.require(cx.verify(Statement::Help, &helpers), from, Offence::BadProof);
            }
            // SyncBA, round 11n+4: the LOCK of the highest view.
            Message::Lock(lock)
                if self.latest_lock.as_ref().is_none_or(|latest| lock.view > latest.view) =>
            {
                if cx.require(lock.holds(Stage::Lock, cx), from, Offence::BadProof) {
                    self.latest_lock = Some(lock);
                }
            }
            // Departure: t+1 results of the fallback are its certificate.
            Message::Final { value, share } => {
                let tally = &mut self.finals[value.index()];
                tally.add(from, share);
                let value = value.into();
                let signature = tally.combine(Statement::Final(value), cx)?;
                return Some(Verified(Certificate { value, basis: Basis::Fallback, signature }));
            }
            message => self.fallback.receive(from, &message, cx),
        }
        None
    }
}
