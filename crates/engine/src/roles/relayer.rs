//! A relayer process tells committees, and keeps nothing on disk.

use std::time::Duration;

use quorate_protocol::{CommitteeId, MemberId, Message, Session};

use crate::{
    fingerprint::Fingerprints,
    host::Config,
    instances::{Lifetime, Open, Player, Relaying, Role},
    peers::{Loan, Replays},
    turn::Turn,
};

pub(super) struct RelayerRole {
    patience: Duration,
    replays: Replays,
    /// The terms on which the request in hand would be the one that has its committee told.
    offer: Option<Loan>,
}

impl RelayerRole {
    pub fn new(config: &Config, patience: Duration) -> Self {
        let replays = Replays::new(Fingerprints::new(&config.seed), config.cluster.params().t());
        Self { patience, replays, offer: None }
    }
}

/// The machine of `member` and its loans, if `message` is a request that `from` may make of it.
fn request<'a>(
    open: &'a mut Open,
    member: MemberId,
    from: MemberId,
    message: &Message,
) -> Option<(&'a Session, CommitteeId, &'a mut Relaying)> {
    let (Message::Disperse { committee, .. }, Player::Relayer(relayer)) =
        (message, &mut open.slots.get_mut(&member)?.player)
    else {
        return None;
    };
    let session = &open.session;
    let is_entitled = session.is_sender(from) && session.relayer(*committee) == Some(member);
    is_entitled.then_some((session, *committee, relayer))
}

/// Whether telling `committee` would send it a value's bytes, which is too dear for credit.
fn carries_bytes(session: &Session, committee: CommitteeId, request: &Message) -> bool {
    let phase = session.cluster().plan().phases.get(usize::from(committee.phase));
    phase.is_some_and(|phase| phase.is_opening())
        && request.certificate().is_some_and(|it| session.bytes_to_relay(it.value).is_some())
}

fn has_decision(open: &Open) -> bool {
    let mut players = open.slots.values().map(|slot| &slot.player);
    players
        .any(|player| matches!(player, Player::Relayer(relayer) if relayer.machine.has_decision()))
}

impl Role for RelayerRole {
    fn player(&self, _: &Open, _: MemberId, _: &Turn<'_>) -> Player {
        Player::Relayer(Box::default())
    }

    fn machine_bytes(&self) -> usize {
        1024
    }

    /// Lingering saves relaying all over again for the next sender.
    fn lifetime(&self, open: &Open, _: &Turn<'_>) -> Lifetime {
        if has_decision(open) { Lifetime::For(self.patience) } else { Lifetime::Over }
    }

    fn checks_signatures(&self, open: &Open) -> bool {
        !has_decision(open)
    }

    fn before(&mut self, open: &mut Open, member: MemberId, from: MemberId, message: &Message) {
        self.offer = request(open, member, from, message).and_then(
            |(session, committee, Relaying { machine, .. })| {
                let members = session.cluster().roster(committee)?.members().len() as u32;
                let has_credit = self.replays.has_credit(from, committee, members)
                    && !carries_bytes(session, committee, message);
                let free_with = self.replays.free_with(session.instance(), committee);
                machine.demand_backers(if has_credit { 1 } else { free_with });
                let loan = Loan { committee, sender: from, members, free_with };
                (!machine.has_relayed(committee)).then_some(loan)
            },
        );
    }

    fn after(&mut self, open: &mut Open, member: MemberId, from: MemberId, message: &Message) {
        let Some((session, committee, Relaying { machine: relayer, loans })) =
            request(open, member, from, message)
        else {
            return;
        };
        if let Some(loan) = self.offer.take().filter(|_| relayer.has_relayed(committee)) {
            self.replays.remember(session.instance(), committee);
            self.replays.lend(&loan);
            loans.push(loan);
        }
        let is_backed = |loan: &mut Loan| relayer.backers(loan.committee) >= loan.free_with;
        loans.extract_if(.., is_backed).for_each(|loan| self.replays.cancel(&loan));
        // A later phase needs its full time, and its sender pays for that.
        open.expiry = None;
    }
}
