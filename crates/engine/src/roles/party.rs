//! A party process decides, acknowledges, and keeps a copy of each decision.

use std::time::Duration;

use quorate_protocol::{MemberId, Party};

use crate::{
    instances::{Lifetime, Open, Player, Role},
    turn::Turn,
};

pub(super) struct PartyRole;

impl Role for PartyRole {
    fn player(&self, open: &Open, member: MemberId, turn: &Turn<'_>) -> Player {
        let stored = open.decision.as_ref().filter(|_| open.archived);
        let trusted = stored.filter(|_| !turn.hooks.must_verify(open.instance().name(), member));
        Player::Party(Box::new(trusted.map_or_else(Party::default, Party::decided)))
    }

    fn machine_bytes(&self) -> usize {
        384
    }

    /// Lingering saves signing all over again for the next relayer.
    fn lifetime(&self, open: &Open, turn: &Turn<'_>) -> Lifetime {
        match open.decision {
            _ if open.sponsors.is_empty() => Lifetime::Over,
            Some(_) => Lifetime::For((turn.host.config.delta * 4).max(Duration::from_secs(1))),
            // It has a true certificate, and is fetching the bytes.
            None if open.is_ticking() => Lifetime::Indefinite,
            None => Lifetime::Over,
        }
    }
}
