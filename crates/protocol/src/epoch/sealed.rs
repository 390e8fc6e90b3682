//! A member in an undecided name, while its epoch closes. The hand-over's own rule of safety is here.
//!
//! The adversary may hold a certificate that no honest member has seen. Its signers and the k who
//! close the epoch share an honest member, so that member must not let it close: it holds a lock if
//! the certificate is a commit, and finds nobody honest with another input if it is unanimous.

use std::{collections::BTreeMap, mem};

use quorate_crypto::MemberId;

use super::Risk;
use crate::{
    Context, Event, InputShare, Kind, Message, Record, Statement, Timer,
    flaw::Flaw,
    tally::{Members, Tally},
};

/// A peer that was not yet sealed is asked again after Δ, and then ever more slowly.
const MOST_DOUBLINGS: u32 = 4;

/// Whether a name may have a certificate with this member's signature in it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Exposure {
    /// The member still votes, or waits for its peers' answers.
    Unknown,
    /// It has none, and will have none unless it is reopened; or it is decided here.
    Clear,
    /// It may have one.
    AtRisk(Risk),
}

/// It casts no vote. Nothing here is durable: a member that restarts asks again.
#[derive(Debug)]
pub(crate) struct Sealed {
    exposure: Exposure,
    /// The members that have this member's input.
    alike: Tally,
    /// Those that have another, or none.
    unlike: Members,
    inquiries: u32,
    /// Each peer's latest message of each kind that opens or leads a view. Peers may reopen the name first.
    early: BTreeMap<(MemberId, Kind), Message>,
}

impl Sealed {
    pub fn new(record: &Record, cx: &mut Context<'_>) -> Self {
        let exposure = match (&record.votes.lock, record.input) {
            _ if cx.session.cluster().has_flaw(Flaw::NothingCarried) => Exposure::Clear,
            (Some(lock), _) => Exposure::AtRisk(Risk::Lock(lock.clone())),
            (None, Some(_)) => Exposure::Unknown,
            (None, None) => Exposure::Clear,
        };
        let (alike, unlike, inquiries, early) = Default::default();
        let mut sealed = Self { exposure, alike, unlike, inquiries, early };
        sealed.inquire(record, cx);
        sealed
    }

    pub fn exposure(&self) -> &Exposure {
        &self.exposure
    }

    pub fn is_early(message: &Message) -> bool {
        message.led_view().is_some() || message.kind() == Kind::Complain
    }

    pub fn holds_early(&self) -> bool {
        !self.early.is_empty()
    }

    /// What it has kept for the time when the name is reopened.
    pub fn take_early(&mut self) -> impl Iterator<Item = Event> + use<> {
        mem::take(&mut self.early).into_iter().map(|((from, _), it)| Event::Message(from, it))
    }

    pub fn handle(&mut self, event: Event, record: &Record, cx: &mut Context<'_>) {
        match event {
            Event::Timer(Timer::Inquiry) => self.inquire(record, cx),
            Event::Message(from, Message::Sealed { input, asks }) => {
                if asks && from != cx.me() {
                    let answer = Message::Sealed { input: own_input(record, cx), asks: false };
                    cx.send(from, answer);
                }
                if self.exposure == Exposure::Unknown {
                    self.count(from, input, record, cx);
                }
            }
            Event::Message(from, message) if Self::is_early(&message) => {
                self.early.insert((from, message.kind()), message);
            }
            _ => {}
        }
    }

    fn inquire(&mut self, record: &Record, cx: &mut Context<'_>) {
        if self.exposure != Exposure::Unknown {
            return;
        }
        let silent = (0..cx.params().quorum())
            .filter(|peer| !self.alike.has_heard(*peer) && !self.unlike.contains(*peer));
        let inquiry = Message::Sealed { input: own_input(record, cx), asks: true };
        cx.send_each(silent, inquiry);
        cx.after(1 << self.inquiries.min(MOST_DOUBLINGS), Timer::Inquiry);
        self.inquiries += 1;
    }

    /// The 2t+1 honest answers have t+1 of one kind. Of t+1 who lack the input one is honest, and
    /// will never sign it in this epoch.
    fn count(
        &mut self,
        from: MemberId,
        theirs: Option<InputShare>,
        record: &Record,
        cx: &mut Context<'_>,
    ) {
        let Some(value) = record.input else { return };
        match theirs.filter(|theirs| theirs.value == value) {
            Some(theirs) => self.alike.add(from, theirs.share),
            None => drop(self.unlike.insert(from)),
        }
        if let Some(inputs) = self.alike.combine(Statement::Input(value), cx) {
            self.exposure = Exposure::AtRisk(Risk::Inputs { value, inputs });
        } else if self.unlike.count() > cx.params().t() {
            self.exposure = Exposure::Clear;
        }
    }
}

fn own_input(record: &Record, cx: &mut Context<'_>) -> Option<InputShare> {
    record.input.and_then(|value| InputShare::plain(value, cx))
}
