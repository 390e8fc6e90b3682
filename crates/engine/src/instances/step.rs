//! How an event reaches a machine, and what becomes of its effects.

use std::time::Duration;

use quorate_protocol::{
    Absent, Certificate, Context, Digest, Due, Effect, Event, Kind, MemberId, Message, Note,
    Process, Quorum, Recipients, Role, Timer,
};

use super::{Hold, Instances, Open, Player, blobs::StoredBlobs, quotas::ANY_VALUE_BYTES};
use crate::{
    hooks::Observation,
    io::Delivery,
    turn::{SMALL_WORK, Turn},
};

impl Instances {
    /// Hands a message from `peer` to one recipient, at that peer's expense.
    pub fn deliver(
        &mut self,
        open: &mut Open,
        peer: Process,
        delivery: &Delivery,
        member: MemberId,
        turn: &mut Turn<'_>,
    ) {
        let Delivery { from, message, .. } = delivery;
        if let Message::Fetch { digest, .. } = *message
            && !self.admits_fetch(open, (peer, *from), member, digest, turn)
        {
            return;
        }
        // A relayer keeps an acknowledgement only for a committee that senders have paid for.
        if message.kind() != Kind::Ack {
            self.ensure_slot(open, member, turn);
            let keeps_more = open.quorum(member).is_some() && !message.has_only_bits();
            let sizes = (self.role.machine_bytes(), if keeps_more { ANY_VALUE_BYTES } else { 0 });
            self.quotas.charge(open, member, peer, sizes);
        } else if !open.slots.contains_key(&member) {
            return;
        }
        let is_early = open.quorum(member).is_some_and(|quorum| quorum.is_early(message));
        if is_early && !self.quotas.charge_early(open, member, peer) {
            return turn.hooks.observe(open.instance(), Observation::Evicted);
        }
        self.role.before(open, member, *from, message);
        self.step(open, member, Event::Message(*from, message.clone()), turn);
        self.role.after(open, member, *from, message);
    }

    /// A request for bytes that are not here takes no memory, and one for those that are takes its turn.
    fn admits_fetch(
        &mut self,
        open: &mut Open,
        (peer, asker): (Process, MemberId),
        member: MemberId,
        digest: Digest,
        turn: &mut Turn<'_>,
    ) -> bool {
        turn.output.work += SMALL_WORK;
        turn.store.holds(open.instance(), digest)
            && (self.ensure_slot(open, member, turn)
                || self.servings.admit(peer, asker, (open.instance(), digest), turn.now.elapsed))
    }

    /// Gives one event to one member's machine, and carries out its effects.
    pub fn step(&mut self, open: &mut Open, member: MemberId, event: Event, turn: &mut Turn<'_>) {
        self.ensure_slot(open, member, turn);
        // Every event passes here, so no machine can vote once its name is sealed.
        if event != Event::Seal
            && turn.store.chain.is_sealed(open.instance())
            && open.quorum(member).is_some_and(Quorum::is_voting)
        {
            self.step(open, member, Event::Seal, turn);
        }
        let (Some(slot), Some(secret)) = (open.slots.get_mut(&member), turn.host.secret(member))
        else {
            return;
        };
        let (notary, mut effects) = (turn.host.notary(member), Vec::new());
        let is_advised = open.trial_suspects.is_none();
        let blobs = StoredBlobs::new(open.session.instance(), &mut turn.store);
        let mut cx = Context {
            session: &open.session,
            secret,
            notary,
            shared_round: turn.now.unix.div_duration_f64(turn.host.config.delta) as u64,
            absent: if is_advised { turn.absences.advice() } else { Absent::nobody() },
            forgers: open.trial_suspects.as_ref().unwrap_or(turn.suspects).muted(),
            blobs: &blobs,
            effects: &mut effects,
        };
        let (machine, work_before) = (slot.player.machine(), notary.work());
        open.unfinished -= usize::from(!machine.is_finished());
        machine.handle(event, &mut cx);
        open.unfinished += usize::from(!machine.is_finished());
        open.has_new_bytes |= blobs.has_kept();
        turn.output.work += SMALL_WORK + Duration::from_micros(notary.work() - work_before);

        let is_stand_in = slot.player.is_stand_in();
        let commits = |effect: &Effect| matches!(effect, Effect::Persist(_) | Effect::SetTimer(..));
        if slot.hold != Hold::Pinned && self.role.keeps_promises() && effects.iter().any(commits) {
            (slot.hold, open.pinned) = (Hold::Pinned, true);
            effects.extend(self.requests_for_the_evicted(open, member, turn));
        }
        for effect in effects {
            if !is_stand_in {
                let fetches =
                    matches!(effect, Effect::Send(_, Message::Fetch { role: Role::Party, .. }));
                if fetches && !open.lets_fetch(member) {
                    continue;
                }
                turn.hooks.observe(open.instance(), Observation::Effect(member, &effect));
            } else if !is_for_stand_ins(&effect, open) {
                continue;
            }
            self.apply(open, member, effect, turn);
        }
    }

    /// Makes sure that `member` has a machine, and returns whether it is a stand-in.
    pub fn ensure_slot(&mut self, open: &mut Open, member: MemberId, turn: &mut Turn<'_>) -> bool {
        if let Some(slot) = open.slots.get(&member) {
            return slot.player.is_stand_in();
        }
        let stand_in = turn.hooks.stand_in(&open.session, member, open.archived);
        let is_stand_in = stand_in.is_some();
        let player = stand_in.map_or_else(|| self.role.player(open, member, turn), Player::StandIn);
        open.insert(member, player, Hold::Local);
        is_stand_in
    }

    /// Tells the machines what has happened within the process, and all that follows from that.
    pub(super) fn run_locally(&mut self, open: &mut Open, turn: &mut Turn<'_>) {
        self.drain_loopback(open, turn);
        while std::mem::take(&mut open.has_new_bytes) {
            let waiting = open.slots.iter().filter(|(_, slot)| !slot.player.is_finished());
            for member in waiting.map(|(member, _)| *member).collect::<Vec<_>>() {
                self.step(open, member, Event::BytesKept, turn);
            }
            self.drain_loopback(open, turn);
        }
    }

    fn drain_loopback(&mut self, open: &mut Open, turn: &mut Turn<'_>) {
        while let Some(Delivery { from, to, message }) = self.loopback.pop_front() {
            let others = to.iter().filter(|member| *member != from).count() as u64;
            turn.hooks.observe(open.instance(), Observation::Received(&message, others));
            for member in to.iter() {
                self.step(open, member, Event::Message(from, message.clone()), turn);
                // No single peer may take with it what a hosted member has said.
                let slot = open.slots.get_mut(&member).filter(|slot| slot.hold != Hold::Pinned);
                slot.into_iter().for_each(|slot| slot.hold = Hold::Shared);
            }
        }
    }

    /// From now on nothing that `member` is told can be evicted, so this is the one time to ask
    /// again for what may have been. To its peers that is the same as a restart.
    fn requests_for_the_evicted(
        &self,
        open: &Open,
        member: MemberId,
        turn: &Turn<'_>,
    ) -> Vec<Effect> {
        if open.quorum(member).is_none_or(|quorum| quorum.record().decision.is_some()) {
            return Vec::new();
        }
        let peers = self.quotas.evicted_from(open.instance()).into_iter();
        let members = peers.map(|peer| turn.host.config.hosting.members(peer));
        members.map(|to| Effect::Send(Recipients::Range(to), Message::Rejoin)).collect()
    }

    fn apply(&mut self, open: &mut Open, member: MemberId, effect: Effect, turn: &mut Turn<'_>) {
        let now = turn.now.elapsed;
        match effect {
            Effect::Persist(record) => {
                turn.store.persist(open.instance(), turn.host.id(member), record)
            }
            Effect::Send(to, message) => {
                if let Recipients::One(asker) = to
                    && let Some(peer) = turn.host.config.hosting.host(message.recipient(), asker)
                {
                    self.servings.charge_for(peer, &message, now);
                }
                let local = turn.route(open.instance(), Delivery { from: member, to, message });
                self.loopback.extend(local);
            }
            Effect::SetTimer(timer, due) => self.set_timer(open, member, timer, due, turn),
            Effect::Decide(certificate) => self.learn(open, (*certificate).clone(), turn),
            Effect::Misbehaved(culprit, offence) => {
                open.trial_suspects.as_mut().unwrap_or(turn.suspects).blame(culprit, offence, now)
            }
            Effect::Note(Note::Missed(duty, absentee)) if open.trial_suspects.is_none() => {
                turn.absences.on_missed(duty, absentee, now)
            }
            Effect::Note(_) => {}
        }
    }

    fn set_timer(
        &mut self,
        open: &mut Open,
        member: MemberId,
        timer: Timer,
        due: Due,
        turn: &Turn<'_>,
    ) {
        let rounds = |count| turn.host.config.delta.saturating_mul(count);
        let wait = match due {
            // The paper's pacing is a rate, not a timeout.
            Due::After(count) if timer == Timer::Pace => rounds(count),
            Due::After(count) => rounds(count).saturating_add(self.role.allowance_for_load(
                open,
                self.table.running(),
                turn,
            )),
            Due::SinceStart(count) => Duration::from_millis(open.instance().start_ms())
                .saturating_add(rounds(count))
                .saturating_sub(turn.now.unix),
        };
        self.timers_set += 1;
        open.timers
            .insert((turn.now.elapsed.saturating_add(wait), self.timers_set), (member, timer));
    }

    /// Keeps the first decision that any hosted member learns.
    pub(super) fn learn(&mut self, open: &mut Open, decision: Certificate, turn: &mut Turn<'_>) {
        if open.decision.is_some() {
            return;
        }
        let value = decision.value;
        turn.store.decide(&open.session, open.decision.insert(decision).clone());
        self.table.release_proposals(open);
        let took = turn.now.elapsed - open.opened;
        turn.hooks.observe(open.instance(), Observation::Decided(value, took));
        self.close_name(open.instance().name(), turn);
    }
}

/// A stand-in may also have its process log a block, or it would have no next height to act in.
fn is_for_stand_ins(effect: &Effect, open: &Open) -> bool {
    matches!(effect, Effect::Send(..) | Effect::SetTimer(..))
        || (matches!(effect, Effect::Decide(_)) && open.session.is_block())
}
