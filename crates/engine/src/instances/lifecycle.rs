//! How an instance enters memory, and how it leaves.

use std::{collections::BTreeMap, mem, sync::Arc, time::Duration};

use quorate_protocol::{
    AnyValue, Certificate, Event, Instance, MemberId, Message, Process, Quorum, Record, Role,
    Session, Verified, log::CertifiedBlock,
};

use super::{Hold, Instances, Lifetime, Open, Player};
use crate::{
    hooks::Observation,
    peers::Suspects,
    store::{Entry, StoredInput},
    turn::{SMALL_WORK, Turn},
};

/// How long an instance with stand-ins stays after the others are done with it.
const STAND_IN_PATIENCE: Duration = Duration::from_secs(20);

impl Instances {
    /// Takes an instance out of the table, or opens it. `None` if no such instance can exist, its
    /// name was decided under another start time or in an earlier epoch, or its block is not this
    /// epoch's, or neither next nor kept.
    pub fn fetch(
        &mut self,
        instance: &Instance,
        cause: u64,
        turn: &mut Turn<'_>,
    ) -> Option<Box<Open>> {
        if let Some(open) = self.table.take(instance) {
            return Some(open);
        }
        turn.output.work += SMALL_WORK;
        let mut session = turn.host.session(instance.clone()).ok()?;
        let decision = match (instance.height(), turn.role()) {
            (None, _) => match turn.store.entry(instance.name()) {
                Entry { decision: None, .. } => None,
                Entry { decision: Some((start_ms, decision)), epoch, .. } => {
                    ((start_ms, epoch) == (instance.start_ms(), turn.host.epoch())).then_some(())?;
                    Some(decision)
                }
            },
            (Some(height), _) if !turn.store.chain.is_of_this_epoch(height) => return None,
            (Some(_), Role::Relayer) => None,
            (Some(height), Role::Quorum) if height == turn.store.chain.height() => {
                let tip = Arc::clone(&turn.store.chain.tip);
                session = Session::after(Arc::clone(session.cluster()), tip).ok()?;
                None
            }
            (Some(height), _) => Some(turn.store.block_certificate(height)?),
        };
        if decision.is_none() {
            let leads =
                turn.role() == Role::Quorum && turn.host.members.contains(&session.leader(0));
            turn.hooks.observe(instance, Observation::Opened { cause, leads });
        }
        let mut open = Open::new(session, decision, turn.now.elapsed);
        open.trial_suspects = turn.hooks.is_on_trial(instance.name()).then(Suspects::default);
        Some(open)
    }

    /// Delivers the messages that stay in the process; then puts the instance back, or lets it go.
    pub fn settle(&mut self, mut open: Box<Open>, turn: &mut Turn<'_>) {
        self.run_locally(&mut open, turn);
        self.quotas.refund_early(&mut open);
        let patience = match self.role.lifetime(&open, turn) {
            // A stand-in that was forgotten would play its part all over again.
            Lifetime::Over if open.has_stand_ins && !open.archived => Some(STAND_IN_PATIENCE),
            Lifetime::Over => return self.close(open, turn),
            Lifetime::Indefinite => None,
            Lifetime::For(patience) => Some(patience),
        };
        if open.unfinished == 0 {
            turn.hooks.observe(open.instance(), Observation::Finished);
        }
        open.expiry = patience.map(|patience| open.expiry.unwrap_or(turn.now.elapsed + patience));
        self.table.put(open);
    }

    /// Brings `peer` back within its quota.
    pub fn evict_excess(&mut self, peer: Process, turn: &mut Turn<'_>) {
        while let Some(mut open) = self.quotas.excess(peer).and_then(|old| self.table.take(&old)) {
            let is_at_risk =
                |hold| hold == Hold::Sole(peer) || (hold == Hold::Shared && !open.pinned);
            if open.slots.values().any(|slot| is_at_risk(slot.hold) && !slot.player.is_finished()) {
                turn.hooks.observe(open.instance(), Observation::Evicted);
                if self.role.keeps_promises() {
                    self.quotas.note_eviction(open.instance(), peer);
                }
            }
            self.quotas.withdraw(&mut open, peer);
            if open.pinned || !open.sponsors.is_empty() {
                self.table.put(open);
            } else {
                self.close(open, turn);
            }
        }
    }

    /// Whether some peer has spoken of `instance`, as far as this process can tell.
    pub fn has_heard_of(&self, instance: &Instance) -> bool {
        self.table.get(instance).is_some() || !self.quotas.evicted_from(instance).is_empty()
    }

    /// Gives a hosted member its input, which is new.
    pub fn propose(
        &mut self,
        mut open: Box<Open>,
        member: MemberId,
        value: &AnyValue,
        turn: &mut Turn<'_>,
    ) {
        if let Some(blob) = value.blob() {
            open.has_new_bytes |= turn.store.keep(open.instance().name(), blob);
        }
        let (bytes, value) = (value.blob().map_or(0, |blob| blob.len()), value.id());
        if self.ensure_slot(&mut open, member, turn) {
            // A stand-in keeps no promise, but no peer pays for it either.
            open.slots.entry(member).and_modify(|slot| slot.hold = Hold::Pinned);
            open.pinned = true;
        } else {
            let start_ms = open.instance().start_ms();
            let input = StoredInput { member: turn.host.id(member), value, start_ms };
            turn.store.add_input(open.instance().name(), input);
            self.table.count_proposal(&mut open, member, bytes);
            turn.hooks.observe(open.instance(), Observation::Proposed(member));
        }
        self.step(&mut open, member, Event::Propose(value), turn);
        self.settle(open, turn);
    }

    /// Resumes an instance that these members had not finished when the process stopped.
    pub fn restore(
        &mut self,
        instance: &Instance,
        records: Vec<(MemberId, Record)>,
        turn: &mut Turn<'_>,
    ) {
        // A member that has left the quorum keeps its input, in case it comes back.
        let hosted = |(id, record)| Some((turn.host.rank(id)?, record));
        let records: Vec<_> = records.into_iter().filter_map(hosted).collect();
        let members: Vec<_> = records.iter().map(|(member, _)| *member).collect();
        let Some(mut open) = self.fetch(instance, 0, turn) else {
            return members
                .into_iter()
                .for_each(|it| turn.store.forget(instance, turn.host.id(it)));
        };
        let mut sizes = BTreeMap::new();
        for (member, mut record) in records {
            // Finishing is not synced, so this record may be older than the member's last vote.
            record.decision = record.decision.or_else(|| open.decision.clone());
            if let (Some(input), None) = (record.input, &open.decision) {
                let bytes = input.digest().map_or(0, |digest| {
                    let size = || turn.store.blob(instance.name(), digest).map_or(0, |it| it.len());
                    *sizes.entry(digest).or_insert_with(size)
                });
                self.table.count_proposal(&mut open, member, bytes);
            }
            let quorum = Box::new(Quorum::restore(&open.session, record));
            open.insert(member, Player::Quorum(quorum), Hold::Pinned);
        }
        // A peer's clock may be up to Δ ahead, and what it has said since its start may be lost.
        let is_in_time =
            turn.now.unix + turn.host.config.delta <= Duration::from_millis(instance.start_ms());
        let event = if is_in_time { Event::RestartedInTime } else { Event::Restarted };
        members.into_iter().for_each(|member| self.step(&mut open, member, event.clone(), turn));
        self.settle(open, turn);
    }

    /// Keeps a decision that catch-up has brought from the member `source`. Its bytes are kept already.
    pub fn adopt(
        &mut self,
        session: &Session,
        decision: &Verified<Certificate>,
        source: MemberId,
        turn: &mut Turn<'_>,
    ) {
        let instance = session.instance();
        if self.table.get(instance).is_none() {
            turn.store.decide(session, Certificate::clone(decision));
            self.close_name(instance.name(), turn);
        }
        let Some(mut open) = self.fetch(instance, 0, turn) else { return };
        self.learn(&mut open, Certificate::clone(decision), turn);
        open.has_new_bytes |= decision.value.digest().is_some();
        if let Some(event) = self.role.announcement(&open, source, Certificate::clone(decision)) {
            self.step_all(&mut open, &event, turn);
        }
        self.settle(open, turn);
    }

    /// Extends the log by a verified block that has come from the member `source`, and is next.
    pub fn adopt_block(&mut self, block: &CertifiedBlock, source: MemberId, turn: &mut Turn<'_>) {
        let (CertifiedBlock { certificate, block }, height) = (block, block.block.header().height);
        turn.store.keep_block(height, block);
        turn.store.decide_block(height, certificate.clone(), true);
        let Some(mut open) = self.table.take(&Instance::block(height)) else { return };
        self.learn(&mut open, certificate.clone(), turn);
        open.has_new_bytes = true;
        self.step_all(
            &mut open,
            &Event::Message(source, Message::Decided(certificate.clone())),
            turn,
        );
        self.settle(open, turn);
    }

    /// Gives `event` to every hosted member in `instance`, which it opens if need be.
    pub fn prompt(&mut self, instance: &Instance, event: &Event, turn: &mut Turn<'_>) {
        let Some(mut open) = self.fetch(instance, 0, turn) else { return };
        self.step_all(&mut open, event, turn);
        self.settle(open, turn);
    }

    /// Lets go of an instance that others have decided, though this process will never learn how.
    pub fn give_up(&mut self, instance: &Instance, turn: &mut Turn<'_>) {
        self.table.take(instance).into_iter().for_each(|open| self.abandon(open, turn));
    }

    fn step_all(&mut self, open: &mut Open, event: &Event, turn: &mut Turn<'_>) {
        turn.host.members.clone().for_each(|member| self.step(open, member, event.clone(), turn));
    }

    /// Gives `events` to each machine that `instance` has, if it is open.
    pub fn tell(&mut self, instance: &Instance, events: &[Event], turn: &mut Turn<'_>) {
        let Some(mut open) = self.table.take(instance) else { return };
        for member in open.slots.keys().copied().collect::<Vec<_>>() {
            events.iter().for_each(|event| self.step(&mut open, member, event.clone(), turn));
        }
        self.settle(open, turn);
    }

    /// Deals with the instance whose alarm rang first, if it did so by `time`. Returns whether it did.
    pub fn wake_next(&mut self, time: Duration, turn: &mut Turn<'_>) -> bool {
        let due = self.table.alarms().next().filter(|(alarm, _)| *alarm <= time).cloned();
        let Some(mut open) = due.and_then(|(_, instance)| self.table.take(&instance)) else {
            return false;
        };
        // A member that has yet to learn of the block would look for it for ever.
        if open.instance().height().is_some_and(|height| turn.store.has_dropped(height)) {
            self.abandon(open, turn);
            return true;
        }
        let has_expired =
            open.expiry.take_if(|expiry| *expiry <= time).is_some() && !open.is_ticking();
        let later = open.timers.split_off(&(time, u64::MAX));
        for (member, timer) in mem::replace(&mut open.timers, later).into_values() {
            self.step(&mut open, member, Event::Timer(timer), turn);
        }
        if has_expired {
            let Some(events) = self.role.retry(&mut open, turn) else {
                self.loopback.clear();
                self.abandon(open, turn);
                return true;
            };
            events
                .into_iter()
                .for_each(|(member, event)| self.step(&mut open, member, event, turn));
        }
        self.settle(open, turn);
        true
    }

    /// Drops the stand-ins of names that are no longer on trial, and what was open only for them.
    pub fn end_trials(&mut self, turn: &mut Turn<'_>) {
        let is_over = |open: &&Open| {
            open.trial_suspects.is_some() && !turn.hooks.is_on_trial(open.instance().name())
        };
        let over: Vec<_> =
            self.table.after(None).filter(is_over).map(|open| open.instance().clone()).collect();
        for instance in over {
            let Some(mut open) = self.table.take(&instance) else { continue };
            open.trial_suspects = None;
            open.remove_slots(|slot| slot.player.is_stand_in());
            // Those members know nothing, and have no part in what is left of a decided instance.
            open.archived |= open.decision.is_some() && open.unfinished == 0;
            self.settle(open, turn);
        }
    }

    /// A name is decided once, so under SyncBA its other start times are moot.
    pub(super) fn close_name(&mut self, name: &str, turn: &mut Turn<'_>) {
        let rivals: Vec<_> = self.table.named(name).map(|rival| rival.instance().clone()).collect();
        rivals.iter().for_each(|rival| self.give_up(rival, turn));
    }

    /// Gives up on an instance. A member's record goes only if the name has a decision to stand for it.
    fn abandon(&mut self, mut open: Box<Open>, turn: &mut Turn<'_>) {
        self.table.release_proposals(&mut open);
        for (member, slot) in &open.slots {
            let has_record = matches!(slot.player, Player::Quorum(_)) && !slot.player.is_finished();
            if has_record && turn.store.is_decided(open.instance()) {
                turn.store.forget(open.instance(), turn.host.id(*member));
            }
        }
        self.close(open, turn);
    }

    fn close(&mut self, mut open: Box<Open>, turn: &mut Turn<'_>) {
        self.quotas.release(&mut open);
        turn.hooks.observe(open.instance(), Observation::Closed);
    }
}
