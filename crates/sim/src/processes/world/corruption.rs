//! `dynamic` among whole processes: when it strikes, whom it can afford, and what becomes of them.

use std::{collections::BTreeSet, time::Duration};

use quorate_adversary::{Adversary, Corruptor};
use quorate_engine::Letter;
use quorate_protocol::{MemberId, Recipients, Role};
use rand::RngExt;

use super::World;
use crate::{
    Corruption,
    processes::{
        agenda::{Event, Site},
        epoch::{Epoch, Seat},
    },
};

/// About how long a name or a change takes without faults, in multiples of Δ.
const BUSY_ROUNDS: f64 = 4.0;

/// The next corruption. Without a cue, the first name would use up the whole budget.
pub(super) struct Ambush {
    corruptor: Corruptor,
    cue: Cue,
}

enum Cue {
    /// From this time on.
    At(Duration),
    /// From so long after the log has ordered the change that ends the present epoch.
    InChange(Duration),
}

impl World<'_> {
    /// Call it when an epoch begins, and after each corruption.
    pub(super) fn lay_ambush(&mut self) {
        if self.scenario.adversary != Adversary::Dynamic {
            return;
        }
        let (now, soon) = (self.agenda.now, self.within(BUSY_ROUNDS));
        let cue = match self.rng.random_range(0..4) {
            0 => Cue::At(now),
            1 | 2 if self.changes_left() > 0 => Cue::InChange(soon),
            _ => {
                let writing = self.conditions.writing;
                let written = writing.duration(self.scenario.entries(), self.conditions.delta);
                let left = self.clients.last_call.max(written).saturating_sub(now) + soon;
                Cue::At(now + left.mul_f64(self.rng.random::<f64>().powi(2)))
            }
        };
        self.ambush = Some(Ambush { corruptor: Corruptor::new(1, self.rng.random()), cue });
    }

    fn is_cued(&self, cue: &Cue) -> bool {
        match *cue {
            Cue::At(time) => self.agenda.now >= time,
            Cue::InChange(delay) => self.changes.paused.is_some_and(|(place, ordered)| {
                place + 1 == self.epochs.len() && self.agenda.now >= ordered + delay
            }),
        }
    }

    /// Shows the adversary a turn's mail. If it strikes, that send reaches every other recipient,
    /// and the member's later ones nobody. Returns the member, for [`Self::corrupt`].
    pub(super) fn waylay(&mut self, site: Site, mail: &mut Vec<Letter>) -> Option<Seat> {
        // Once the log is hushed, the faulty are cut off.
        self.ambush.as_ref().filter(|it| self.is_cued(&it.cue) && !self.log.is_hushed)?;
        let mut start = 0;
        let (end, seat) = mail.chunk_by(is_one_send).find_map(|send| {
            let delivery = &send[0].delivery;
            let epoch = self.epoch_of(site);
            let seat = epoch.seat(epoch.cluster.manifest().id_of(delivery.from)?)?;
            if self.can_afford(seat) && self.ambush.as_mut()?.corruptor.corrupts(&delivery.message)
            {
                return Some((start + send.len(), seat));
            }
            start += send.len();
            None
        })?;
        let (rank, kind) = (mail[start].delivery.from, mail[start].delivery.message.kind());
        let is_in_change = self.changes.paused.is_some();
        self.corruptions.push(Corruption { member: seat.member, kind, is_in_change });

        let (later, send) = (mail.split_off(end), mail.split_off(start));
        mail.extend(to_every_other(send));
        mail.extend(later.into_iter().filter(|letter| letter.delivery.from != rank));
        Some(seat)
    }

    /// A member's keys sign for past and future epochs too, so each that has it must have room.
    fn can_afford(&self, seat: Seat) -> bool {
        let has_room = |epoch: &Epoch| {
            !epoch.is_victim(seat.member)
                && epoch.victims.count() < self.scenario.faults_at(epoch.cluster.params().t())
        };
        let mut drafts = self.changes.rivals.iter().filter(|draft| draft.keeps(seat));
        self.epochs.iter().filter(|epoch| epoch.has_seat(seat)).all(has_room)
            && drafts.all(|draft| draft.has_room(self.scenario))
            && self.sites_of(seat).into_iter().all(|site| self.may_miss_rounds(site.process))
    }

    fn sites_of(&self, seat: Seat) -> BTreeSet<Site> {
        let epochs = self.epochs.iter().filter(|epoch| epoch.has_seat(seat));
        let roles = [Role::Quorum, Role::Relayer, Role::Party];
        epochs.flat_map(|epoch| roles.map(|role| epoch.host(role, seat.member))).flatten().collect()
    }

    /// Hands the member and its keys to the coalitions of every epoch that has it, or may come to.
    pub(super) fn corrupt(&mut self, seat: Seat) {
        self.audit_while_honest(seat);
        for epoch in self.epochs.iter_mut().filter(|epoch| epoch.has_seat(seat)) {
            if let Some(rank) = epoch.cluster.manifest().rank_of(seat.member) {
                epoch.victims.corrupt(&epoch.secrets[rank as usize]);
            }
        }
        for draft in self.changes.rivals.iter_mut().filter(|draft| draft.keeps(seat)) {
            draft.faulty.insert(seat.member);
        }
        for site in self.sites_of(seat) {
            self.take_over(site, seat.member);
        }
        if self.present().has_seat(seat) {
            self.turn_writers(seat.member);
        }
        self.lay_ambush();
    }

    /// The final audit excuses the faulty, so this is the last chance.
    fn audit_while_honest(&mut self, seat: Seat) {
        let sites = self.sites_of(seat).into_iter();
        let faults = sites.filter_map(|site| self.audit(site, self.nodes.get(&site)?));
        let faults: Vec<_> = faults.chain(self.audit_evidence()).collect();
        self.violations.extend(faults);
    }

    /// An engine asks for a stand-in only where a member has no machine, so the process starts again
    /// without that member's records. To the others that it hosts, this is a crash.
    fn take_over(&mut self, site: Site, member: MemberId) {
        self.miss_rounds(site.process);
        let Some(node) = self.nodes.get_mut(&site) else { return };
        node.disk.forget_records(member);
        match &node.running {
            None => {}
            Some(running) if running.is_doomed => self.crash(site),
            Some(_) => {
                self.stop(site);
                self.boot(site);
                self.contradict(site);
            }
        }
    }

    /// The writers of a member that was just corrupted turn to an honest one, and it writes for itself.
    fn turn_writers(&mut self, member: MemberId) {
        let present = self.present();
        let members = present.seats(Role::Party).map(|seat| seat.member);
        let honest: Vec<_> = members.filter(|member| !present.is_victim(*member)).collect();
        for writer in self.log.writers.desert(member, &honest, &mut self.rng) {
            self.agenda.after(self.conditions.delta, Event::Write(writer));
        }
    }
}

/// An engine makes a letter for each process that a send goes to.
fn is_one_send(first: &Letter, next: &Letter) -> bool {
    let [first, next] =
        [first, next].map(|it| (it.delivery.from, &it.instance, &it.delivery.message));
    first == next
}

fn to_every_other(send: Vec<Letter>) -> impl Iterator<Item = Letter> {
    let mut is_reached = [true, false].into_iter().cycle();
    send.into_iter().filter_map(move |mut letter| {
        let reached = letter.delivery.to.iter().filter(|_| is_reached.next() == Some(true));
        letter.delivery.to = Recipients::List(reached.collect());
        let reaches_anyone = letter.delivery.to.iter().next().is_some();
        reaches_anyone.then_some(letter)
    })
}
