//! `blocker`: makes dissemination as dear as it can.
//!
//! It spoils as many committees as its budget allows, has a sender start every phase at once, and
//! has its relayers lie about who is missing. They pass no block on.

use std::collections::BTreeMap;

use quorate_crypto::Signature;
use quorate_protocol::{
    Certificate, CommitteeId, Context, Effect, Event, Machine, MemberId, Message, Role, Statement,
    Timer, ValueId,
};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::{Faulty, byzantine::decided_block, honest::Honest, victims::committees};

/// Agrees honestly, then asks every committee of every phase for its acknowledgements.
pub(crate) struct EagerSender {
    honest: Honest,
    dispersed: bool,
}

impl Default for EagerSender {
    fn default() -> Self {
        Self { honest: Honest::new(Role::Quorum), dispersed: false }
    }
}

impl EagerSender {
    /// A block also goes to every relayer, both for its own range and as a deputy.
    fn disperse(&mut self, certificate: Certificate, cx: &mut Context<'_>) {
        if std::mem::replace(&mut self.dispersed, true) {
            return;
        }
        if let Some(block) = decided_block(certificate.clone(), cx) {
            for as_deputy in [false, true] {
                let relayers = 0..cx.session.cluster().members_with(Role::Relayer);
                cx.send_each(relayers, Message::Spread { as_deputy, block: block.clone() });
            }
        }
        for committee in committees(cx.session) {
            let relayer = cx.session.relayer(committee);
            relayer.into_iter().for_each(|to| {
                cx.send(to, Message::Disperse { committee, certificate: certificate.clone() })
            });
        }
    }
}

impl Machine for EagerSender {
    fn handle(&mut self, event: Event, cx: &mut Context<'_>) {
        for effect in self.honest.step(event, cx) {
            match effect {
                Effect::Send(_, Message::Deliver(certificate)) => self.disperse(certificate, cx),
                Effect::Decide(certificate) => {
                    cx.effects.push(Effect::Decide(certificate.clone()));
                    self.disperse((*certificate).clone(), cx);
                }
                Effect::Send(_, Message::Disperse { .. }) => {}
                effect => cx.effects.push(effect),
            }
        }
    }

    fn is_finished(&self) -> bool {
        self.dispersed
    }
}

impl Faulty for EagerSender {}

/// Skips part of its committee, and then either lists those as missing or claims that none is. The
/// list is too long to act on, which forces the next phase; in the last, it is the longest that is not.
pub(crate) struct LyingRelayer {
    rng: ChaCha8Rng,
    decision: ValueId,
    acks: BTreeMap<CommitteeId, BTreeMap<MemberId, Signature>>,
}

impl LyingRelayer {
    pub fn new(rng: ChaCha8Rng) -> Self {
        Self { rng, decision: ValueId::Zero, acks: BTreeMap::new() }
    }

    fn report(&mut self, committee: CommitteeId, cx: &mut Context<'_>) -> Option<()> {
        let (roster, acks) = (cx.session.cluster().roster(committee)?, self.acks.get(&committee)?);
        let parts: Vec<_> = acks.iter().map(|(member, ack)| (*member, *ack)).collect();
        let aggregate = cx
            .notary
            .aggregate(&roster, &cx.session.payload(Statement::Ack(self.decision)), &parts)
            .ok()?;
        let admits = self.rng.random_ratio(2, 3);
        let missing =
            roster.members().iter().copied().filter(|member| admits && !acks.contains_key(member));
        let senders = (0..cx.params().quorum()).filter(|member| cx.session.is_sender(*member));
        cx.send_each(
            senders,
            Message::Completed { committee, aggregate, missing: missing.collect() },
        );
        Some(())
    }
}

impl Machine for LyingRelayer {
    fn handle(&mut self, event: Event, cx: &mut Context<'_>) {
        let cluster = cx.session.cluster();
        match event {
            Event::Message(_, Message::Disperse { committee, certificate })
                if !self.acks.contains_key(&committee) =>
            {
                let phase = cluster.plan().phases.get(usize::from(committee.phase));
                let (Some(phase), Some(roster)) = (phase, cluster.roster(committee)) else {
                    return;
                };
                let most = roster.members().len().saturating_sub(1);
                let is_last = usize::from(committee.phase) + 1 == cluster.plan().phases.len();
                let skipped = if is_last { most.min(phase.allowance as usize) } else { most };
                cx.send_each(
                    roster.members().iter().skip(skipped).copied(),
                    Message::Relay { committee, certificate: certificate.clone() },
                );
                cx.after(2, Timer::Patience(committee));
                self.decision = certificate.value;
                self.acks.insert(committee, BTreeMap::new());
            }
            Event::Message(from, Message::Ack { committee, signature }) => {
                self.acks.get_mut(&committee).map(|acks| acks.insert(from, signature));
            }
            Event::Timer(Timer::Patience(committee)) => drop(self.report(committee, cx)),
            _ => {}
        }
    }

    fn is_finished(&self) -> bool {
        false
    }
}

impl Faulty for LyingRelayer {}
