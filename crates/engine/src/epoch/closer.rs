//! A quorum process's part in closing its epoch: it seals its names, has those at risk reopened, and
//! then vouches for all that it has decided.

use std::{collections::BTreeMap, time::Duration};

use quorate_protocol::{
    Digest, Event, Exposure, Instance, Message, Motion, Recipients, Risk, Role, Statement,
};

use super::{take_closing, take_motion};
use crate::{
    catch_up::CatchUp,
    instances::{Hold, Instances, Table},
    turn::Turn,
};

/// Names that are under way get so long to finish by themselves, which is quicker than reopening them.
/// The first round is always waited for, since it may bring names that peers have begun.
const DRAIN_ROUNDS: u32 = 2;
/// What it has to say is said again after so long, or after Δ if a peer may have restarted.
const REPEAT_ROUNDS: u32 = 4;
/// Once the reopened names are finished, members get so long to close before more are reopened. Or
/// the faulty could have one block follow another, each for a name that a lone member has proposed.
const CLOSING_ROUNDS: u32 = 2;
/// It looks through its open names at most so often in Δ.
const SURVEYS_IN_A_ROUND: u32 = 32;

#[derive(Default)]
pub(super) struct Closer {
    stage: Stage,
    /// The open names whose machines have yet to be sealed.
    unsealed: Vec<Instance>,
    /// What it said last, at which height, and when.
    said: Option<(Word, u64, Duration)>,
    /// Whether a stream to a peer has opened since.
    has_met: bool,
    /// The height at which it has finished the reopened names, and when it may reopen more.
    finished: Option<(u64, Duration)>,
    next_survey: Duration,
    /// When it needs a turn.
    due: Option<Duration>,
}

#[derive(Clone, Copy, Default)]
enum Stage {
    #[default]
    Open,
    Draining(Duration),
    Sealed,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Word {
    Reopen,
    Close(Digest),
}

impl Closer {
    pub fn next_turn(&self) -> Option<Duration> {
        self.due
    }

    pub fn on_met(&mut self) {
        self.has_met = true;
        self.due = self.due.map(|due| due.min(self.next_survey));
    }

    fn next_repeat(&self, delta: Duration) -> Option<Duration> {
        self.said.map(|(.., then)| then + delta * if self.has_met { 1 } else { REPEAT_ROUNDS })
    }

    /// Call it at the end of each turn between the change and the last block.
    pub fn run(&mut self, catch_up: &mut CatchUp, instances: &mut Instances, turn: &mut Turn<'_>) {
        let (now, delta) = (turn.now.elapsed, turn.host.config.delta);
        let Some(closing) = &mut turn.store.chain.closing else { return };
        if let Stage::Open = self.stage {
            let rounds = if closing.is_sealed() { 0 } else { DRAIN_ROUNDS };
            self.stage = Stage::Draining(now + delta * rounds);
            self.next_survey = now + delta * rounds.min(1);
        }
        if self.has_drained(instances.table(), now, delta) {
            closing.seal();
            self.stage = Stage::Sealed;
            self.unsealed = instances.table().after(None).map(|it| it.instance().clone()).collect();
            catch_up.hurry(false, turn);
        }
        let budget = turn.budget(2);
        while turn.is_within(budget) && self.tell_the_next(instances, turn) {}
        self.due = match self.stage {
            _ if !turn.is_within(budget) => Some(now),
            Stage::Draining(until) => Some(until.min(self.next_survey)),
            _ if now < self.next_survey => Some(self.next_survey),
            _ => {
                self.next_survey = now + delta / SURVEYS_IN_A_ROUND;
                let has_finished = has_finished_the_reopened(turn);
                let reopening = has_finished.then(|| self.allow_reopening(turn)).flatten();
                self.speak(has_finished, instances.table(), turn);
                reopening.into_iter().chain(self.next_repeat(delta)).min()
            }
        };
    }

    fn has_drained(&mut self, table: &Table, now: Duration, delta: Duration) -> bool {
        let Stage::Draining(until) = self.stage else { return false };
        if now < until.min(self.next_survey) {
            return false;
        }
        let mut names = table.after(None).filter(|open| open.instance().height().is_none());
        let waits = now < until && names.any(|open| open.decision.is_none() && open.is_ticking());
        self.next_survey = if waits { now + delta / SURVEYS_IN_A_ROUND } else { now };
        !waits
    }

    /// Returns when it will, if that is not yet.
    fn allow_reopening(&mut self, turn: &mut Turn<'_>) -> Option<Duration> {
        let (now, chain) = (turn.now.elapsed, &mut *turn.store.chain);
        let rounds = if chain.closing.as_ref()?.has_reopened { CLOSING_ROUNDS } else { 0 };
        self.finished.take_if(|(height, _)| *height != chain.height());
        let (_, from) =
            *self.finished.get_or_insert((chain.height(), now + turn.host.config.delta * rounds));
        chain.motions.has_changed |= from <= now && !chain.motions.may_reopen;
        chain.motions.may_reopen = from <= now;
        (now < from).then_some(from)
    }

    /// Reopens or seals one name, and returns whether there was one.
    fn tell_the_next(&mut self, instances: &mut Instances, turn: &mut Turn<'_>) -> bool {
        let Some(closing) = &mut turn.store.chain.closing else { return false };
        if let Some(name) = closing.untold.pop() {
            let risk = closing.reopened.get(&name).cloned().zip(Instance::new(&name, 0).ok());
            if let Some((risk, instance)) = risk.filter(|(_, it)| !turn.store.is_decided(it)) {
                instances.prompt(&instance, &Event::Reopen(Box::new(risk)), turn);
            }
            return true;
        }
        let Some(instance) = self.unsealed.pop() else { return false };
        if turn.store.chain.is_sealed(&instance) {
            instances.tell(&instance, &[Event::Seal], turn);
        }
        true
    }

    fn speak(&mut self, has_finished: bool, table: &Table, turn: &mut Turn<'_>) {
        let (now, height) = (turn.now.elapsed, turn.store.chain.height());
        let is_due = self.next_repeat(turn.host.config.delta) <= Some(now);
        self.said.take_if(|(_, at, _)| *at != height || is_due);
        let (risks, is_clear) = survey(table, turn);
        let word = if !risks.is_empty() {
            Word::Reopen
        } else if is_clear && has_finished {
            Word::Close(turn.store.decided_hash().digest())
        } else {
            return;
        };
        if self.said.is_some_and(|(said, ..)| said == word) {
            return;
        }
        (self.said, self.has_met) = (Some((word, height, now)), false);
        match word {
            Word::Reopen => {
                let (motion, me) = (Motion::Reopen(risks), turn.host.members.start);
                take_motion((me, Role::Quorum), &motion, turn);
                let message = Message::Motion { by: Role::Quorum, motion: Box::new(motion) };
                turn.send(&Instance::block(height), me, quorum(turn), message);
            }
            Word::Close(decided) => vouch(decided, turn).unwrap_or_default(),
        }
    }
}

/// Some of the sealed names that are at risk, and whether all that are undecided are known not to be.
fn survey(table: &Table, turn: &Turn<'_>) -> (BTreeMap<String, Risk>, bool) {
    let (mut risks, mut is_clear) = (BTreeMap::new(), true);
    // A machine that is not pinned has signed nothing.
    let undecided = table.after(None).filter(|open| open.pinned && open.decision.is_none());
    for open in undecided.filter(|open| turn.store.chain.is_sealed(open.instance())) {
        let pinned = open.slots.iter().filter(|(_, slot)| slot.hold == Hold::Pinned);
        for quorum in pinned.filter_map(|(member, _)| open.quorum(*member)) {
            is_clear &= *quorum.risk() == Exposure::Clear;
            if let (Exposure::AtRisk(risk), ..Motion::MAX_NAMES) = (quorum.risk(), risks.len()) {
                risks.insert(open.instance().name().to_owned(), risk.clone());
            }
        }
    }
    (risks, is_clear)
}

fn has_finished_the_reopened(turn: &mut Turn<'_>) -> bool {
    let first =
        |turn: &Turn<'_>| turn.store.chain.closing.as_ref()?.reopened.keys().next().cloned();
    while let Some(name) = first(turn) {
        if turn.store.entry(&name).decision.is_none() {
            return false;
        }
        turn.store
            .chain
            .closing
            .iter_mut()
            .for_each(|closing| drop(closing.reopened.remove(&name)));
    }
    true
}

fn vouch(decided: Digest, turn: &mut Turn<'_>) -> Option<()> {
    let (host, height) = (turn.host, turn.store.chain.height());
    let session = host.session(Instance::block(height)).ok()?;
    for member in host.members.clone() {
        let secret = host.secret(member)?;
        let share =
            turn.with_notary(member, |it| session.sign(it, secret, Statement::Close(decided)))?;
        take_closing(member, height, decided, share, turn);
        turn.send(session.instance(), member, quorum(turn), Message::Closing { decided, share });
    }
    Some(())
}

pub(super) fn quorum(turn: &Turn<'_>) -> Recipients {
    Recipients::Range(0..turn.host.config.cluster.params().quorum())
}
