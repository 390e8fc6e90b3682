//! A quorum process agrees, keeps its votes, and sends certificates out.

use std::time::Duration;

use quorate_protocol::{Agreement, Certificate, Event, Machine, MemberId, Message, Quorum};

use crate::{
    instances::{Hold, Lifetime, Open, Player, Role},
    turn::Turn,
};

/// How often a stalled dissemination starts again, before it is left to catch-up.
const RETRIES: u8 = 3;
/// About what one instance takes of a busy cluster's time.
const TIME_FOR_EACH_INSTANCE: Duration = Duration::from_millis(5);
/// Load adds at most this many Δ to a timeout.
const MOST_ROUNDS_FOR_LOAD: u32 = 32;

pub(super) struct QuorumRole {
    /// How long a decided instance stays before its stalled senders try again.
    pub patience: Duration,
}

impl Role for QuorumRole {
    fn player(&self, open: &Open, _: MemberId, _: &Turn<'_>) -> Player {
        Player::Quorum(Box::new(match open.decision.clone().filter(|_| open.archived) {
            // Its record may have been deleted, so it must never vote again.
            Some(decision) => Quorum::finished(decision),
            None => Quorum::new(&open.session),
        }))
    }

    fn machine_bytes(&self) -> usize {
        3300
    }

    fn lifetime(&self, open: &Open, turn: &Turn<'_>) -> Lifetime {
        let all_told = open.archived || open.slots.len() == turn.host.members.len();
        match open.decision {
            None if open.pinned || (open.unfinished > 0 && !open.sponsors.is_empty()) => {
                Lifetime::Indefinite
            }
            Some(_) if open.unfinished > 0 || !all_told => Lifetime::For(self.patience),
            _ => Lifetime::Over,
        }
    }

    fn keeps_promises(&self) -> bool {
        true
    }

    /// Peers have as much queued as this process has. Taking that for a fault would leave the short
    /// path for a longer one, just when there is least time for it.
    fn allowance_for_load(&self, open: &Open, running: usize, turn: &Turn<'_>) -> Duration {
        if turn.host.agreement() == Agreement::SyncBa {
            return Duration::ZERO;
        }
        // A process whose own proposals lag hears early only of the instances that it leads.
        let config = &turn.host.config;
        let seen_one_in = if open.proposers.is_empty() {
            config.hosting.process_count(config.process.role)
        } else {
            1
        };
        let running = u32::try_from(running).unwrap_or(u32::MAX).saturating_mul(seen_one_in);
        let queued = TIME_FOR_EACH_INSTANCE.saturating_mul(running);
        queued.min(turn.host.config.delta * MOST_ROUNDS_FOR_LOAD)
    }

    /// Tells hosted members that were left out, and has stalled senders start again.
    fn retry(&self, open: &mut Open, turn: &Turn<'_>) -> Option<Vec<(MemberId, Event)>> {
        let decision = open.decision.clone().filter(|_| open.retries < RETRIES)?;
        open.retries += 1;
        let events = turn.host.members.clone().filter_map(|member| match open.quorum(member) {
            Some(quorum) if quorum.is_finished() => None,
            Some(quorum) if quorum.record().decision.is_some() => {
                let afresh = Box::new(Quorum::restore(&open.session, quorum.record().clone()));
                open.insert(member, Player::Quorum(afresh), Hold::Pinned);
                Some((member, Event::Restarted))
            }
            _ => Some((member, Event::Message(member, Message::Decided(decision.clone())))),
        });
        Some(events.collect())
    }

    fn announcement(&self, open: &Open, source: MemberId, decision: Certificate) -> Option<Event> {
        Some(match open.archived {
            // Whoever decided it has spread it. Members that find it archived only tell their parties.
            true => Event::Restarted,
            false => Event::Message(source, Message::Decided(decision)),
        })
    }
}
