//! A process in its epoch: how it joins, how a change gets to the log, and how the epoch ends.

mod closer;
mod closing;
mod motions;
mod set_hash;

use std::{collections::VecDeque, mem, time::Duration};

pub(crate) use closing::Closing;
pub(crate) use motions::{Motions, take_closing, take_motion};
use quorate_protocol::{Approved, Instance, MemberId, Message, Motion, Recipients, Role};
pub use set_hash::SetHash;

use self::closer::Closer;
use crate::{
    catch_up::CatchUp,
    host::Config,
    instances::Instances,
    io::{Answer, LinkNews, Ticket},
    log::Log,
    store::Unfinished,
    turn::{Turn, bytes_work},
};

/// However often callers repeat a change, it goes to the quorum once in so many Δ.
const CHANGE_ROUNDS: u32 = 4;

/// Where a process stands in its epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// It fetches what earlier epochs have decided, and signs nothing.
    Joining,
    /// It takes part.
    Running,
    /// The log has ordered a change. Proposals and entries wait.
    Closing,
    /// It has the epoch's last block.
    Ended,
}

/// Why a change is not passed on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says what its fields mean")]
pub enum ChangeRefusal {
    #[error("{0}")]
    Fixed(String),
    #[error("a relayer takes no change: give it to a party")]
    Relayer,
    #[error(
        "the change lacks the approvals of {needed} members of the quorum of epoch {epoch}: those of \
         another epoch, or for another change, do not count"
    )]
    Unapproved { epoch: u32, needed: u32 },
    #[error("another change has been ordered, and ends epoch {0}: draft this one again after it")]
    Overtaken(u32),
}

pub(crate) struct Epoch {
    phase: Phase,
    /// What the process resumes once it has joined.
    unfinished: Unfinished,
    /// Whether a turn has looked at what the store says of the epoch, where that may say anything.
    has_looked: bool,
    changes: VecDeque<(Ticket, Approved)>,
    /// When a caller's change may next go to the quorum.
    quiet_until: Duration,
    /// The last leader that was shown the change that waits here.
    shown_to: Option<MemberId>,
    closer: Closer,
}

impl Epoch {
    pub fn new(config: &Config, unfinished: Unfinished) -> Self {
        let phase = if config.cluster.epoch() == 0 { Phase::Running } else { Phase::Joining };
        let has_looked = config.cluster.manifest().check_changeable().is_err();
        let (changes, quiet_until, shown_to, closer) = Default::default();
        Self { phase, unfinished, has_looked, changes, quiet_until, shown_to, closer }
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    pub fn push(&mut self, ticket: Ticket, approved: Approved) {
        self.changes.push_back((ticket, approved));
    }

    pub fn on_link(&mut self, news: LinkNews) {
        if matches!(news, LinkNews::Met(_)) {
            self.closer.on_met();
        }
    }

    pub fn next_turn(&self) -> Option<Duration> {
        match self.phase {
            _ if !self.has_looked => Some(Duration::ZERO),
            Phase::Joining => None,
            _ if !self.unfinished.is_empty() || !self.changes.is_empty() => Some(Duration::ZERO),
            Phase::Closing => self.closer.next_turn(),
            Phase::Running | Phase::Ended => None,
        }
    }

    /// Returns whether the process has joined, and so may take part in this turn.
    pub fn begin_turn(
        &mut self,
        catch_up: &mut CatchUp,
        log: &mut Log,
        instances: &mut Instances,
        turn: &mut Turn<'_>,
    ) -> bool {
        let is_first = !mem::replace(&mut self.has_looked, true);
        if self.phase == Phase::Joining && turn.store.disk.epoch() < turn.host.epoch() {
            if !is_first {
                catch_up.run(log, instances, turn);
            }
            if turn.role() == Role::Quorum && !holds_the_past(instances, turn) {
                is_first.then(|| catch_up.hurry(true, turn));
                return false;
            }
            (!is_first).then(|| catch_up.settle(turn.now.elapsed));
            self.carry_inputs_over(turn);
        }
        self.phase = if self.phase == Phase::Joining { Phase::Running } else { self.phase };
        for (instance, records) in mem::take(&mut self.unfinished) {
            instances.restore(&instance, records, turn);
        }
        if let Some((ticket, approved)) = self.changes.pop_front() {
            let outcome = self.pass_on(approved, turn);
            turn.output.answers.push((ticket, Answer::Changed(outcome)));
        }
        true
    }

    pub fn end_turn(
        &mut self,
        catch_up: &mut CatchUp,
        instances: &mut Instances,
        turn: &mut Turn<'_>,
    ) {
        match turn.store.chain.closing.as_ref().map(Closing::handover) {
            None => self.show_the_leader(turn),
            Some(None) => {
                self.phase = Phase::Closing;
                if turn.role() == Role::Quorum {
                    self.closer.run(catch_up, instances, turn);
                }
            }
            Some(Some(handover)) => {
                let is_news = mem::replace(&mut self.phase, Phase::Ended) != Phase::Ended;
                turn.output.handover = is_news.then(|| handover.clone());
            }
        }
    }

    /// One sync holds the new epoch and the records without their votes, so no crash can mix them.
    fn carry_inputs_over(&mut self, turn: &mut Turn<'_>) {
        for (instance, records) in mem::take(&mut self.unfinished) {
            let is_open = instance.height().is_none() && !turn.store.is_decided(&instance);
            for (member, record) in records {
                let Some(record) = record.carried_over().filter(|_| is_open) else {
                    turn.store.forget(&instance, member);
                    continue;
                };
                turn.store.persist(&instance, member, Box::new(record.clone()));
                self.unfinished.entry(instance.clone()).or_default().push((member, record));
            }
        }
        turn.store.join(turn.host.epoch());
    }

    fn pass_on(&mut self, approved: Approved, turn: &mut Turn<'_>) -> Result<(), ChangeRefusal> {
        let (Config { cluster, delta, .. }, now, role) =
            (&turn.host.config, turn.now.elapsed, turn.role());
        let (digest, epoch) = (approved.change.digest(), cluster.epoch());
        cluster
            .manifest()
            .check_changeable()
            .map_err(|why| ChangeRefusal::Fixed(why.to_string()))?;
        turn.output.work += bytes_work(Some(&approved.change));
        match turn.store.chain.closing.as_ref().map(Closing::change) {
            _ if role == Role::Relayer => return Err(ChangeRefusal::Relayer),
            _ if cluster.handover().is_some_and(|last| last.change.digest() == digest) => {
                return Ok(());
            }
            Some(ordered) if ordered == digest => return Ok(()),
            Some(_) => return Err(ChangeRefusal::Overtaken(epoch)),
            None => {}
        }
        if !turn.verify_in(cluster, |notary| approved.holds(cluster, notary)) {
            return Err(ChangeRefusal::Unapproved {
                epoch,
                needed: cluster.params().vote_threshold(),
            });
        }
        if self.quiet_until <= now {
            self.quiet_until = now + *delta * CHANGE_ROUNDS;
            (role == Role::Quorum).then(|| motions::take_change(&approved, turn));
            send(approved, closer::quorum(turn), turn);
        }
        Ok(())
    }

    /// A party that tells everyone but the leader must not get the leader deposed.
    fn show_the_leader(&mut self, turn: &mut Turn<'_>) {
        let chain = &turn.store.chain;
        let Some(approved) = chain.motions.change.clone() else { return };
        let leader = chain.tip.leader(turn.host.config.cluster.params().quorum());
        if self.shown_to.replace(leader) != Some(leader) {
            send(approved, Recipients::One(leader), turn);
        }
    }
}

/// Whether a member of the quorum has every block, and just the names, that earlier epochs decided.
fn holds_the_past(instances: &mut Instances, turn: &mut Turn<'_>) -> bool {
    let cluster = &turn.host.config.cluster;
    let Some(handover) = cluster.handover() else { return false };
    if turn.store.chain.is_extended_by(handover.last.block.header()) {
        instances.adopt_block(&handover.last, turn.host.members.start, turn);
    }
    turn.store.chain.ignore_news();
    turn.store.chain.height() >= cluster.first_height()
        && handover.decided() == Some(turn.store.decided_hash().digest())
}

fn send(approved: Approved, to: Recipients, turn: &mut Turn<'_>) {
    let message = Message::Motion { by: turn.role(), motion: Box::new(Motion::Change(approved)) };
    turn.send(&Instance::block(turn.store.chain.height()), turn.host.members.start, to, message);
}
