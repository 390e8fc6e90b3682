//! The paper's `QABParty`.

use quorate_committees::CommitteeId;
use quorate_crypto::{MemberId, Signature};
use smallvec::SmallVec;

use crate::{
    Blob, Certificate, Context, Effect, Event, Machine, Message, Offence, Role, Statement, Timer,
    ValueId, Verified,
    fetcher::{Fetcher, Sources, Want},
};

/// Decides on the first valid certificate, and acknowledges once to each of its committees.
#[derive(Debug, Default)]
pub struct Party {
    decision: Option<ValueId>,
    incomplete: Option<Box<Incomplete>>,
    /// Signed once, for all committees.
    acknowledgement: Option<Signature>,
    /// The committees that have asked for it.
    committees: SmallVec<[CommitteeId; 2]>,
}

/// Departure: a party decides, and acknowledges, only once it holds the bytes.
#[derive(Debug)]
struct Incomplete {
    certificate: Verified<Certificate>,
    fetcher: Fetcher,
}

impl Party {
    /// A party that verified `decision` earlier.
    pub fn decided(decision: &Certificate) -> Self {
        Self { decision: Some(decision.value), ..Self::default() }
    }

    /// The decision.
    pub fn decision(&self) -> Option<ValueId> {
        self.decision
    }

    /// Takes a certificate from `from`, and the bytes if they came with it. Those that did not are
    /// asked of `source` first.
    fn learn(
        &mut self,
        (from, source): (MemberId, MemberId),
        certificate: Certificate,
        blob: Option<Blob>,
        cx: &mut Context<'_>,
    ) {
        if self.decision.is_some() {
            return;
        }
        let known = self.incomplete.as_ref().map(|incomplete| incomplete.certificate.clone());
        let Some(certificate) = known.or_else(|| certificate.verify(cx.session, cx.notary)) else {
            return cx.blame(from, Offence::BadProof);
        };
        let is_decided = |blob: &Blob| Some(blob.digest()) == certificate.value.digest();
        if let Some(blob) =
            blob.filter(|blob| cx.require(is_decided(blob), from, Offence::BadBytes))
        {
            cx.blobs.keep(&blob);
        }
        match cx.lacks(certificate.value) {
            None => self.decide(certificate, cx),
            Some(_) if self.incomplete.is_some() => {}
            Some(digest) => {
                let mut fetcher = Fetcher::default();
                fetcher.aim(
                    Some(Want { digest, sources: Sources::Widening(source) }),
                    Role::Party,
                    cx,
                );
                self.incomplete = Some(Box::new(Incomplete { certificate, fetcher }));
            }
        }
    }

    fn decide(&mut self, certificate: Verified<Certificate>, cx: &mut Context<'_>) {
        (self.decision, self.incomplete) = (Some(certificate.value), None);
        cx.effects.push(Effect::Decide(certificate));
        self.committees.clone().into_iter().for_each(|committee| self.acknowledge(committee, cx));
    }

    fn on_bytes_kept(&mut self, cx: &mut Context<'_>) {
        let known = self.incomplete.as_ref().map(|incomplete| incomplete.certificate.clone());
        if let Some(certificate) = known.filter(|known| cx.lacks(known.value).is_none()) {
            self.decide(certificate, cx);
        }
    }

    /// `QABParty`, upon AGGREGATE from the relayer of one of its committees.
    fn on_relay(
        &mut self,
        from: MemberId,
        committee: CommitteeId,
        certificate: Certificate,
        blob: Option<Blob>,
        cx: &mut Context<'_>,
    ) {
        let is_its_relayer = cx.session.relayer(committee) == Some(from)
            && cx.session.cluster().assignment().contains(committee, cx.me());
        if !cx.require(is_its_relayer, from, Offence::OutOfTurn) {
            return;
        }
        // Relayers keep no bytes, so the parties share out the quorum.
        self.learn((from, cx.me() % cx.params().quorum()), certificate, blob, cx);
        let has_certificate = self.decision.is_some() || self.incomplete.is_some();
        if has_certificate && !self.committees.contains(&committee) {
            self.committees.push(committee);
            self.acknowledge(committee, cx);
        }
    }

    /// `QABParty`, send ACK. Departure: one signature, on the value, serves every committee.
    fn acknowledge(&mut self, committee: CommitteeId, cx: &mut Context<'_>) {
        let Some(decision) = self.decision else { return };
        self.acknowledgement = self.acknowledgement.or_else(|| cx.sign(Statement::Ack(decision)));
        if let Some((relayer, signature)) = cx.session.relayer(committee).zip(self.acknowledgement)
        {
            cx.send(relayer, Message::Ack { committee, signature });
        }
    }
}

impl Machine for Party {
    fn handle(&mut self, event: Event, cx: &mut Context<'_>) {
        match event {
            // QABParty, upon DECIDE.
            Event::Message(from, Message::Deliver(certificate)) => {
                self.learn((from, from), certificate, None, cx)
            }
            Event::Message(from, Message::Relay { committee, certificate }) => {
                self.on_relay(from, committee, certificate, None, cx)
            }
            Event::Message(from, Message::RelayBytes { committee, certificate, blob }) => {
                self.on_relay(from, committee, certificate, Some(blob), cx)
            }
            Event::Message(from, Message::Bytes { digest, blob, .. }) => {
                let idle = Fetcher::default();
                let fetcher =
                    self.incomplete.as_ref().map_or(&idle, |incomplete| &incomplete.fetcher);
                if fetcher.accepts(from, digest, &blob, cx) {
                    cx.blobs.keep(&blob);
                    self.on_bytes_kept(cx);
                }
            }
            Event::BytesKept => self.on_bytes_kept(cx),
            Event::Timer(Timer::Fetch(serial)) => self
                .incomplete
                .iter_mut()
                .for_each(|it| it.fetcher.on_timer(serial, Role::Party, cx)),
            Event::Message(from, _) => cx.blame(from, Offence::OutOfTurn),
            _ => {}
        }
    }

    fn is_finished(&self) -> bool {
        self.decision.is_some()
    }
}
