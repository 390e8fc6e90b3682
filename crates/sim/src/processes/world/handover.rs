//! Judges the hand-over's own rules. Breaking one seldom splits a name, so each is checked by itself.

use quorate_engine::Delivery;
use quorate_protocol::{Instance, MemberId, Message, Motion, log::Block};

use super::World;
use crate::processes::agenda::Site;

impl World<'_> {
    /// Looks at the next block of the epoch at `place`.
    pub(super) fn watch_motion(&mut self, place: usize, block: &Block) {
        let epoch = &mut self.epochs[place];
        match block.motion() {
            None => return,
            Some(Motion::Change(_)) => {
                self.changes.paused = Some((place, self.agenda.now));
                return;
            }
            Some(Motion::Reopen(names)) => {
                epoch.reopened.extend(names.keys().cloned());
                self.changes.outcome.reopenings += 1;
            }
            Some(Motion::Close { .. }) => {}
        }
        for (_, checkers) in self.checkers.values() {
            let hidden = checkers[place].hidden(&epoch.victims.is_faulty, &epoch.secrets);
            self.changes.outcome.hidden.extend(hidden.values().map(|it| it.basis));
        }
    }

    /// An honest member that has vouched for the end votes only in names that a block has reopened.
    pub(super) fn watch_seal(&mut self, place: usize, instance: &Instance, sent: &Delivery) {
        let (epoch, name) = (&mut self.epochs[place], instance.name());
        match sent.message {
            Message::Closing { .. } => {
                epoch.vouched.insert(sent.from);
            }
            Message::Vote { .. }
                if instance.height().is_none()
                    && epoch.vouched.contains(&sent.from)
                    && !epoch.reopened.contains(name) =>
            {
                self.violations.insert(format!("{name}: a sealed member voted in epoch {place}"));
            }
            _ => {}
        }
    }

    /// Nor does it take a new input.
    pub(super) fn watch_input(&mut self, place: usize, member: MemberId) {
        let epoch = &self.epochs[place];
        if epoch.cluster.manifest().rank_of(member).is_some_and(|it| epoch.vouched.contains(&it)) {
            self.violations.insert(format!("member {member} took an input after it had sealed"));
        }
    }

    /// A quorum process that has joined holds every name that an earlier epoch could certify.
    pub(super) fn watch_joining(&mut self, site: Site) {
        let place = self.place_of(site);
        if !self.epochs[place].joined.insert(site.process) {
            return;
        }
        let Some(disk) = self.nodes.get(&site).map(|node| &node.disk) else { return };
        for (instance, (_, checkers)) in &self.checkers {
            let (name, mut earlier) = (instance.name(), checkers.iter().zip(&self.epochs[..place]));
            if disk.entries().get(name).is_none_or(|entry| entry.decision.is_none())
                && earlier.any(|(it, epoch)| {
                    !it.certified(&epoch.victims.is_faulty, &epoch.secrets).is_empty()
                })
            {
                self.violations.insert(format!("{name}: epoch {place} began without it"));
            }
        }
        let has_resumed =
            |(ended, _): &mut (usize, _)| *ended < place && self.epochs[place].has_joined();
        if let Some((_, paused)) = self.changes.paused.take_if(has_resumed) {
            let rounds = (self.agenda.now - paused).div_duration_f64(self.conditions.delta);
            let longest = &mut self.changes.outcome.longest_pause_rounds;
            *longest = longest.max(rounds);
        }
    }
}
