//! What the leader of the current view has asked of a member that could not answer at once.

use quorate_crypto::MemberId;

use super::cutting;
use crate::{
    Context, Digest, DigestRange, Message, PerRange, Record,
    fetcher::{Sources, Want},
};

#[derive(Debug, Default)]
pub(super) struct Pending {
    /// A valid proposal of bytes that the member lacks.
    proposal: Option<Box<(Want, Message)>>,
    /// An honest leader has one value in a view, so a faulty one gets only one fetched and kept.
    awaited: Option<Digest>,
    cut: Cut,
    /// Whether the leader has offered a block. Only its first is kept unasked.
    pub has_offer: bool,
}

/// Only a view's first cut is answered, so a leader draws at most five signatures.
#[derive(Debug, Default)]
enum Cut {
    #[default]
    Unasked,
    AwaitsInput(u32, PerRange<DigestRange>),
    Answered,
}

impl Pending {
    pub fn await_bytes(&mut self, leader: MemberId, digest: Digest, proposal: Message) {
        if *self.awaited.get_or_insert(digest) == digest {
            let want = Want { digest, sources: Sources::Only(leader) };
            self.proposal = Some(Box::new((want, proposal)));
        }
    }

    pub fn wanted(&self) -> Option<Want> {
        self.proposal.as_ref().map(|pending| pending.0)
    }

    pub fn take_proposal(&mut self) -> Option<Message> {
        self.proposal.take().map(|pending| pending.1)
    }

    pub fn on_cut(
        &mut self,
        view: u32,
        ranges: PerRange<DigestRange>,
        record: &Record,
        cx: &mut Context<'_>,
    ) {
        if matches!(self.cut, Cut::Unasked) {
            self.cut = Cut::AwaitsInput(view, ranges);
            self.answer_cut(record, cx);
        }
    }

    pub fn answer_cut(&mut self, record: &Record, cx: &mut Context<'_>) {
        if let (Cut::AwaitsInput(view, ranges), Some(input)) = (&self.cut, record.input) {
            if let Some(answer) = cutting::answer(*view, ranges, input, cx) {
                cx.send(cx.session.leader(*view), answer);
            }
            self.cut = Cut::Answered;
        }
    }
}
