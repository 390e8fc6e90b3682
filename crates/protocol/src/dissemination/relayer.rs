//! The paper's `QABRelayer` and `QABRelayerGST`.

use std::collections::{BTreeMap, btree_map::Entry};

use quorate_committees::{CommitteeId, Pacing, Phase};
use quorate_crypto::MemberId;

use super::{backers_needed, collection::Collection, paced};
use crate::{
    Blob, Certificate, Context, Event, Machine, Message, Offence, Role, Timer, Verified,
    fetcher::{Fetcher, Sources, Want},
    log::courier,
};

/// There and back.
const PATIENCE_ROUNDS: u32 = 2;

/// Tells each of its committees the decision once, and reports their acknowledgements.
///
/// It keeps nothing durable. One that restarts costs what a faulty one would.
#[derive(Default)]
pub struct Relayer {
    decision: Option<Verified<Certificate>>,
    committees: BTreeMap<CommitteeId, Box<Collection>>,
    least_backers: u32,
    fetcher: Fetcher,
    /// The committees that will be told once the bytes are here.
    untold: Vec<CommitteeId>,
}

fn phase_of<'a>(committee: CommitteeId, cx: &Context<'a>) -> Option<&'a Phase> {
    cx.session.cluster().plan().phases.get(usize::from(committee.phase))
}

impl Relayer {
    /// From now on, tells a committee only when at least `senders` have asked for it. A driver that
    /// sees many instances uses this against replays.
    pub fn demand_backers(&mut self, senders: u32) {
        self.least_backers = senders;
    }

    /// How many senders have asked for `committee`, with a true certificate.
    pub fn backers(&self, committee: CommitteeId) -> u32 {
        self.committees.get(&committee).map_or(0, |collection| collection.backers())
    }

    /// Whether `committee` has been told.
    pub fn has_relayed(&self, committee: CommitteeId) -> bool {
        self.committees.get(&committee).is_some_and(|collection| collection.is_relayed())
    }

    /// Whether it has been shown a true certificate.
    pub fn has_decision(&self) -> bool {
        self.decision.is_some()
    }

    fn on_disperse(
        &mut self,
        sender: MemberId,
        committee: CommitteeId,
        certificate: Certificate,
        cx: &mut Context<'_>,
    ) -> Option<()> {
        let entitled =
            cx.session.is_sender(sender) && cx.session.relayer(committee) == Some(cx.me());
        let phase =
            cx.require(entitled, sender, Offence::OutOfTurn).then(|| phase_of(committee, cx))??;
        self.decision = self.decision.take().or_else(|| certificate.verify(cx.session, cx.notary));
        // A later request is not verified, but drivers set their terms by the value that it names.
        let known = self.decision.as_deref().filter(|known| known.value == certificate.value);
        let certificate =
            cx.require(known.is_some(), sender, Offence::BadProof).then_some(known)??.clone();
        let collection = match self.committees.entry(committee) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(Box::new(Collection::new(
                committee,
                cx.session.cluster().roster(committee)?,
            ))),
        };
        let needed = backers_needed(committee.phase, cx.session.cluster()).max(self.least_backers);
        // QABRelayer: tell the committee, once. Departure: an opening has each member in one
        // committee, so there the bytes go along. Elsewhere those who lack them fetch them.
        if collection.back(sender, needed) {
            match cx.session.bytes_to_relay(certificate.value).filter(|_| phase.is_opening()) {
                Some(digest) => {
                    if self.untold.is_empty() {
                        let want = Want { digest, sources: Sources::Widening(sender) };
                        self.fetcher.aim(Some(want), Role::Relayer, cx);
                    }
                    self.untold.push(committee);
                }
                None => {
                    collection.tell(Message::Relay { committee, certificate }, cx);
                    if phase.is_opening() {
                        cx.after(PATIENCE_ROUNDS, Timer::Patience(committee));
                    }
                }
            }
        }
        if cx.session.cluster().plan().pacing == Pacing::Parallel {
            // QABRelayerGST: requests that piled up before GST must not all be answered after it.
            paced::is_turn_of(committee, phase, cx).then_some(())?;
            if !collection.has_reported() && !collection.has_requests() {
                cx.after(PATIENCE_ROUNDS, Timer::Patience(committee));
            }
        }
        collection.request(sender);
        Some(())
    }

    /// Passes the bytes on, and keeps no copy.
    fn on_bytes(&mut self, blob: &Blob, cx: &mut Context<'_>) -> Option<()> {
        let certificate = self.decision.as_deref()?;
        self.fetcher.aim(None, Role::Relayer, cx);
        for committee in std::mem::take(&mut self.untold) {
            let relay = Message::RelayBytes {
                committee,
                certificate: certificate.clone(),
                blob: blob.clone(),
            };
            self.committees.get(&committee)?.tell(relay, cx);
            cx.after(PATIENCE_ROUNDS, Timer::Patience(committee));
        }
        Some(())
    }

    fn take(&mut self, event: Event, cx: &mut Context<'_>) -> Option<CommitteeId> {
        match event {
            // QABRelayer, upon DISPERSE.
            Event::Message(sender, Message::Disperse { committee, certificate }) => {
                self.on_disperse(sender, committee, certificate, cx).and(Some(committee))
            }
            // QABRelayer, upon ACK.
            Event::Message(member, Message::Ack { committee, signature }) => {
                self.committees.get_mut(&committee)?.acknowledge(member, signature, cx);
                Some(committee)
            }
            Event::Timer(Timer::Patience(committee)) => {
                let collection = self.committees.get_mut(&committee)?;
                match phase_of(committee, cx)? {
                    // Departure: an opening phase reports without those who are late.
                    phase if phase.is_opening() => collection.tolerate(phase.allowance),
                    // QABRelayerGST: a request lapses after 2Δ.
                    _ => collection.forget_requests(),
                }
                Some(committee)
            }
            Event::Message(from, Message::Bytes { digest, blob, .. }) => {
                self.fetcher.accepts(from, digest, &blob, cx).then(|| self.on_bytes(&blob, cx));
                None
            }
            // Departure: a block's first way out.
            Event::Message(from, Message::Spread { as_deputy, block }) => {
                courier::pass_on(from, as_deputy, block, cx);
                None
            }
            Event::Timer(Timer::Fetch(serial)) => {
                self.fetcher.on_timer(serial, Role::Relayer, cx);
                None
            }
            Event::Message(from, _) => {
                cx.blame(from, Offence::OutOfTurn);
                None
            }
            _ => None,
        }
    }
}

impl Machine for Relayer {
    fn handle(&mut self, event: Event, cx: &mut Context<'_>) {
        if let Some(committee) = self.take(event, cx)
            && let (Some(decision), Some(collection)) =
                (&self.decision, self.committees.get_mut(&committee))
        {
            collection.answer(decision.value, cx);
        }
    }

    /// A committee with a faulty member never reports, so drivers also bound a relayer's lifetime.
    fn is_finished(&self) -> bool {
        self.committees.values().all(|each| each.has_reported() || !each.is_relayed())
    }
}
