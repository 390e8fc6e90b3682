//! The quorum role: agreement, then the sender's side of dissemination.

use fixedbitset::FixedBitSet;
use quorate_crypto::MemberId;

use crate::{
    Agreement, Certificate, Context, Effect, Event, Exposure, Kind, Machine, Message, Offence,
    Record, Role, Session, Timer, ValueId, Verified,
    abba::Abba,
    dissemination::Sender,
    epoch::Sealed,
    fetcher::{Fetcher, Sources, Want},
    log::{CertifiedBlock, courier},
    sync_ba::SyncBa,
    tally::Members,
    views::PartialSync,
};

/// A quorum member's machine for one instance.
///
/// It runs the model's agreement, and owns what all three share: the input, the record, and who has
/// been told of the decision.
pub struct Quorum {
    record: Record,
    /// The record as last persisted.
    stored: Record,
    /// `None` once the agreement has no more use for this member.
    protocol: Option<Protocol>,
    sender: Option<Sender>,
    fetcher: Option<Box<Fetcher>>,
    incomplete: Option<Box<Incomplete>>,
    /// Peers that have shown that they are undecided, and wait to be told.
    asked: FixedBitSet,
    /// Peers that have the certificate, or have been sent it.
    told: FixedBitSet,
    /// Peers that have been sent it again.
    retold: Members,
    /// Rebuilt from the store, so `told` is incomplete.
    from_archive: bool,
}

/// A decision that waits for its bytes. A member passes on no certificate that it cannot serve.
struct Incomplete {
    certificate: Verified<Certificate>,
    tell_all: bool,
    source: MemberId,
}

enum Protocol {
    Views(Box<PartialSync>),
    SyncBa(Box<SyncBa>),
    Abba(Box<Abba>),
    Sealed(Box<Sealed>),
}

/// Where an instance stands at one member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    /// The member's input.
    pub input: Option<ValueId>,
    /// The current view, or round of ABBA.
    pub view: u32,
    /// How many members are known here to have proposed 0, 1, and bytes. Inputs go only to those who
    /// need them, so these are lower bounds.
    pub proposals_seen: [u32; 3],
    /// What the instance waits for; `None` once it is decided.
    pub waiting: Option<Waiting>,
}

/// What an undecided instance waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Waiting {
    /// t+1 equal proposals, or 2t+1 of bytes.
    Proposals,
    /// Votes: there are proposals enough.
    Votes,
    /// SyncBA's start time.
    Start,
    /// Word from a peer. The member missed SyncBA's start or restarted since, and counts as faulty.
    Peers,
    /// The bytes of a value that is proposed or decided.
    Bytes,
}

impl Quorum {
    /// A member that has not heard of the instance before.
    pub fn new(session: &Session) -> Self {
        Self::restore(session, Record::default())
    }

    /// A member that has restarted. Give it [`Event::Restarted`] first.
    pub fn restore(session: &Session, record: Record) -> Self {
        let params = session.cluster().params();
        let protocol = record.decision.is_none().then(|| match params.agreement() {
            Agreement::Views => Protocol::Views(Box::new(PartialSync::new(session, &record))),
            Agreement::SyncBa => Protocol::SyncBa(Box::default()),
            Agreement::Abba => Protocol::Abba(Box::new(Abba::new(&record))),
        });
        Self::with(record, protocol)
    }

    /// A member whose instance has left memory. It only answers peers that ask for the decision.
    pub fn finished(decision: Certificate) -> Self {
        let record = Record { decision: Some(decision), finished: true, ..Record::default() };
        Self { from_archive: true, ..Self::with(record, None) }
    }

    fn with(record: Record, protocol: Option<Protocol>) -> Self {
        let (asked, told, retold) = Default::default();
        Self {
            stored: record.clone(),
            record,
            protocol,
            sender: None,
            fetcher: None,
            incomplete: None,
            asked,
            told,
            retold,
            from_archive: false,
        }
    }

    /// The durable state, as of the last [`Effect::Persist`].
    pub fn record(&self) -> &Record {
        &self.record
    }

    /// Where the instance stands.
    pub fn status(&self) -> Status {
        let (view, proposals_seen, waiting) = match &self.protocol {
            Some(Protocol::Views(views)) => views.status(&self.record),
            Some(Protocol::SyncBa(sync_ba)) => sync_ba.status(&self.record),
            Some(Protocol::Abba(abba)) => abba.status(&self.record),
            Some(Protocol::Sealed(_)) => {
                (self.record.votes.view.unwrap_or(0), [0; 3], Waiting::Votes)
            }
            None => (0, [0; 3], Waiting::Peers),
        };
        let waiting = if self.wanted().is_some() { Waiting::Bytes } else { waiting };
        let waiting = self.record.decision.is_none().then_some(waiting);
        Status { input: self.record.input, view, proposals_seen, waiting }
    }

    /// Whether it may still vote.
    pub fn is_voting(&self) -> bool {
        !matches!(self.protocol, Some(Protocol::Sealed(_)) | None)
    }

    /// Whether the epoch may close with the name as it stands here.
    pub fn risk(&self) -> &Exposure {
        match &self.protocol {
            Some(Protocol::Sealed(sealed)) => sealed.exposure(),
            Some(_) => &Exposure::Unknown,
            None => &Exposure::Clear,
        }
    }

    /// Whether the machine could do nothing with `message` but keep it for later. What else a peer
    /// can make it keep is small, so these are the messages that a driver must count.
    pub fn is_early(&self, message: &Message) -> bool {
        match &self.protocol {
            Some(Protocol::Views(views)) => views.is_early(message),
            Some(Protocol::SyncBa(sync_ba)) => sync_ba.is_early(message),
            Some(Protocol::Abba(abba)) => abba.is_early(message),
            Some(Protocol::Sealed(_)) => Sealed::is_early(message),
            None => false,
        }
    }

    /// Whether it still keeps any message that was early.
    pub fn holds_early(&self) -> bool {
        match &self.protocol {
            Some(Protocol::Views(views)) => views.holds_early(),
            Some(Protocol::SyncBa(sync_ba)) => sync_ba.holds_early(),
            Some(Protocol::Abba(abba)) => abba.holds_early(),
            Some(Protocol::Sealed(sealed)) => sealed.holds_early(),
            None => false,
        }
    }

    fn dispatch(&mut self, event: Event, cx: &mut Context<'_>) {
        match event {
            Event::Propose(_) if self.record.input.is_some() || self.record.decision.is_some() => {}
            Event::Propose(value) if value == ValueId::None || cx.session.is_block() => {}
            Event::Propose(_) if !self.is_voting() => {}
            Event::Propose(value) => {
                self.record.input = Some(value);
                self.agree(event, cx);
                self.on_bytes_kept(cx);
            }
            Event::BytesKept => self.on_bytes_kept(cx),
            // Departure: the paper's members never change.
            Event::Seal => {
                if matches!(self.protocol, Some(Protocol::Views(_))) && !cx.session.is_block() {
                    self.protocol = Some(Protocol::Sealed(Box::new(Sealed::new(&self.record, cx))));
                }
            }
            // To itself and its peers, a member that was sealed has restarted.
            Event::Reopen(_) => {
                let Some(Protocol::Sealed(sealed)) = &mut self.protocol else {
                    return self.agree(event, cx);
                };
                let events = [Event::Restarted, event].into_iter().chain(sealed.take_early());
                let views = PartialSync::new(cx.session, &self.record);
                self.protocol = Some(Protocol::Views(Box::new(views)));
                events.for_each(|event| self.dispatch(event, cx));
            }
            Event::Timer(Timer::Fetch(serial)) => {
                self.fetcher.iter_mut().for_each(|it| it.on_timer(serial, Role::Quorum, cx))
            }
            // Departure: whoever holds bytes serves them, to any role of any member.
            Event::Message(from, Message::Fetch { role, digest }) => {
                if let Some(blob) = cx.blobs.get(digest) {
                    cx.send(from, Message::Bytes { role, digest, blob });
                } else if role == Role::Quorum
                    && let Some(block) = cx.blobs.block(digest)
                {
                    cx.send(from, Message::Block(block));
                }
            }
            Event::Message(from, Message::Block(block)) => {
                let is_wanted = self.fetcher.as_ref().is_some_and(|it| it.wants(block.digest()));
                let is_offered = match &mut self.protocol {
                    Some(Protocol::Views(views)) => views.takes_offer(from, cx),
                    _ => false,
                };
                if is_wanted || is_offered {
                    cx.blobs.keep_block(&block);
                    self.on_bytes_kept(cx);
                }
            }
            // From a voter in the same process, whose batches this member shares.
            Event::Message(_, Message::Batch { .. }) => {}
            Event::Checkpoint => {
                if let (Some(decision), None) = (&self.record.decision, &self.sender) {
                    self.sender = Sender::start(decision.clone(), cx);
                }
            }
            Event::Message(from, Message::Bytes { digest, blob, .. }) => {
                if self.fetcher.get_or_insert_default().accepts(from, digest, &blob, cx) {
                    cx.blobs.keep(&blob);
                    self.on_bytes_kept(cx);
                }
            }
            Event::Restarted | Event::RestartedInTime => match self.record.decision.clone() {
                Some(_) if cx.session.is_block() => self.dispatch(Event::Checkpoint, cx),
                Some(decision) if self.record.finished => {
                    cx.send(cx.me(), Message::Deliver(decision))
                }
                // The crash may have come between storing the decision and announcing it.
                Some(decision) => self.spread(decision, cx),
                None => {
                    cx.broadcast(Message::Rejoin);
                    self.agree(event, cx);
                }
            },
            Event::Advised if self.sender.is_none() => self.agree(event, cx),
            Event::Message(_, Message::Completed { .. })
            | Event::Advised
            | Event::Timer(Timer::Phase(_) | Timer::Pace) => {
                if let Some(sender) = &mut self.sender {
                    sender.handle(event, cx);
                }
            }
            Event::Message(from, message)
                if from >= cx.params().quorum() || message.kind().is_dissemination() =>
            {
                cx.blame(from, Offence::OutOfTurn);
            }
            // ViewByzantineAgreement, upon SendCommit; SyncBA, upon PROOF.
            Event::Message(from, Message::Decided(certificate)) => {
                self.learn(from, certificate, cx)
            }
            Event::Message(from, ref message) => {
                self.answer(from, message.kind(), cx);
                self.agree(event, cx);
            }
            Event::Timer(_) | Event::BatchesWait => self.agree(event, cx),
        }
    }

    fn agree(&mut self, event: Event, cx: &mut Context<'_>) {
        let record = &mut self.record;
        let formed = match &mut self.protocol {
            Some(Protocol::Views(views)) => views.handle(event, record, cx),
            Some(Protocol::SyncBa(sync_ba)) => sync_ba.handle(event, record, cx),
            Some(Protocol::Abba(abba)) => abba.handle(event, record, cx),
            Some(Protocol::Sealed(sealed)) => return sealed.handle(event, record, cx),
            None => None,
        };
        if let Some(certificate) = formed.filter(|_| !self.has_certificate()) {
            let source = (cx.me() + 1) % cx.params().quorum();
            self.decide(Incomplete { certificate, tell_all: true, source }, cx);
        }
    }

    fn has_certificate(&self) -> bool {
        self.record.decision.is_some() || self.incomplete.is_some()
    }

    /// The bytes without which this member cannot take its next step.
    fn wanted(&self) -> Option<Want> {
        match (&self.incomplete, &self.protocol) {
            (Some(incomplete), _) => {
                let digest = incomplete.certificate.value.digest()?;
                Some(Want { digest, sources: Sources::Widening(incomplete.source) })
            }
            (None, Some(Protocol::Views(views))) => views.wanted(),
            (None, Some(Protocol::Abba(abba))) => abba.wanted(),
            (None, Some(Protocol::SyncBa(_) | Protocol::Sealed(_)) | None) => None,
        }
    }

    fn on_bytes_kept(&mut self, cx: &mut Context<'_>) {
        if let Some(incomplete) = self.incomplete.take() {
            self.decide(*incomplete, cx);
        } else if self.wanted().is_some() {
            self.agree(Event::BytesKept, cx);
        }
    }

    fn learn(&mut self, from: MemberId, certificate: Certificate, cx: &mut Context<'_>) {
        if self.has_certificate() {
            return;
        }
        let Some(certificate) = certificate.verify(cx.session, cx.notary) else {
            return cx.blame(from, Offence::BadProof);
        };
        self.told.grow_and_insert(from as usize);
        // ABBA has no timers with which a member left behind could ask.
        let tell_all = match &self.protocol {
            Some(Protocol::Views(views)) => views.is_leading(),
            Some(Protocol::SyncBa(sync_ba)) => sync_ba.is_leading(),
            Some(Protocol::Sealed(_)) => false,
            Some(Protocol::Abba(_)) | None => true,
        };
        self.decide(Incomplete { certificate, tell_all, source: from }, cx);
    }

    fn decide(&mut self, decision: Incomplete, cx: &mut Context<'_>) {
        if cx.lacks(decision.certificate.value).is_some() {
            self.incomplete = Some(Box::new(decision));
            return;
        }
        let (certificate, tell_all) = ((*decision.certificate).clone(), decision.tell_all);
        self.record.decision = Some(certificate.clone());
        cx.effects.push(Effect::Decide(decision.certificate));
        if let Some(Protocol::Views(views)) = &self.protocol {
            views.note_missed_turns(&certificate, cx);
        }
        let quorum = cx.params().quorum() as usize;
        self.told.grow(quorum);
        self.told.insert(cx.me() as usize);
        // ViewLeaderProtocol, broadcast SendCommit.
        if tell_all {
            self.asked.grow(quorum);
            self.asked.insert_range(..);
        }
        let untold = self.asked.difference(&self.told).map(|peer| peer as MemberId);
        cx.send_each(untold, Message::Decided(certificate.clone()));
        self.told.union_with(&self.asked);
        if !cx.session.is_block() {
            self.spread(certificate, cx);
        } else if tell_all
            && let Some(block) = certificate.value.digest().and_then(|it| cx.blobs.block(it))
        {
            // Departure: only a checkpoint is disseminated as the paper has it.
            courier::send_out(&CertifiedBlock { certificate, block }, cx);
        }
    }

    /// `DecoupledBA`, call `StartQuorum`.
    fn spread(&mut self, certificate: Certificate, cx: &mut Context<'_>) {
        cx.send(cx.me(), Message::Deliver(certificate.clone()));
        self.sender = Sender::start(certificate, cx);
    }

    /// A decided member answers an undecided peer whatever its view: once, and again after a restart.
    fn answer(&mut self, peer: MemberId, kind: Kind, cx: &mut Context<'_>) {
        let waits = matches!(
            kind,
            Kind::Complain
                | Kind::Barrier
                | Kind::Help
                | Kind::Rejoin
                | Kind::Undecided
                | Kind::Sealed
        );
        let Some(decision) = &self.record.decision else {
            if waits {
                self.asked.grow_and_insert(peer as usize);
            }
            if kind == Kind::Rejoin
                && peer != cx.me()
                && cx.params().agreement() != Agreement::SyncBa
            {
                cx.send(peer, Message::Undecided);
                self.fetcher.iter().for_each(|fetcher| fetcher.on_rejoin(peer, cx));
            }
            return;
        };
        // SyncBA's bound on messages holds against any peer, so there only one restart earns an answer.
        let again = kind == Kind::Rejoin
            && (cx.params().agreement() != Agreement::SyncBa || self.retold.insert(peer));
        // Without `told`, answer only requests: stragglers' votes follow every decision.
        let wanted = waits || matches!(kind, Kind::NewView | Kind::Retrieve) || !self.from_archive;
        // The commit in answer to Complain (ViewByzantineAgreement), RequestSuggestion
        // (ViewPartyProtocol) or HELP (SyncBA). Departure: in any view, and after a restart.
        if wanted && peer != cx.me() && (again || !self.told.contains(peer as usize)) {
            self.told.grow_and_insert(peer as usize);
            cx.send(peer, Message::Decided(decision.clone()));
        }
    }

    fn retire(&mut self) {
        if self.record.decision.is_none() {
            return;
        }
        if !matches!(&self.protocol, Some(Protocol::SyncBa(sync_ba)) if sync_ba.is_needed()) {
            self.protocol = None;
        }
        self.sender.take_if(|sender| sender.is_done());
        self.record.finished = self.protocol.is_none() && self.sender.is_none();
    }
}

impl Machine for Quorum {
    fn handle(&mut self, event: Event, cx: &mut Context<'_>) {
        let first_effect = cx.effects.len();
        self.dispatch(event, cx);
        self.retire();
        let wanted = self.wanted();
        if wanted.is_some() || self.fetcher.is_some() {
            self.fetcher.get_or_insert_default().aim(wanted, Role::Quorum, cx);
        }
        // One place persists, so no rule can forget to.
        if self.record != self.stored {
            self.stored = self.record.clone();
            cx.effects.insert(first_effect, Effect::Persist(Box::new(self.record.clone())));
        }
    }

    fn is_finished(&self) -> bool {
        self.record.finished
    }
}
