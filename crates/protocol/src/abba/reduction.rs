//! From inputs of bytes to ABBA's two sides: none, and one candidate. All of it is a departure.
//!
//! Each member puts forward the first bytes that it has a proof for. If q−t put the same forward,
//! those are the candidate. Otherwise two honest members differ, every member sees both proofs, and
//! all sign that the inputs differ. They do so too when nobody gets a proof.

use std::collections::BTreeMap;

use quorate_crypto::{MemberId, Signature};

use crate::{
    Context, Digest, Justification, Message, Record, Statement, ValueId,
    fetcher::{Sources, Want},
    pool::InputPool,
    tally::{Members, Tally},
};

#[derive(Debug, Default)]
pub(super) struct Reduction {
    heard: Members,
    /// The bytes that members have put forward, each an honest member's input.
    candidates: BTreeMap<Digest, Box<Tally>>,
    /// The bytes that this member will put forward once it holds them, and their proof.
    fetching: Option<(Want, Signature)>,
    said_differ: bool,
}

impl Reduction {
    pub fn wanted(&self) -> Option<Want> {
        self.fetching.map(|(want, _)| want)
    }

    pub fn has_heard(&self, member: MemberId) -> bool {
        self.heard.contains(member)
    }

    /// Takes a share for bytes whose proof has been checked.
    pub fn add(&mut self, from: MemberId, digest: Digest, share: Signature) {
        self.heard.insert(from);
        self.candidates.entry(digest).or_default().add(from, share);
    }

    /// Says what it now can, and returns a first pre-vote if one is justified.
    pub fn advance(
        &mut self,
        pool: &mut InputPool,
        record: &mut Record,
        cx: &mut Context<'_>,
    ) -> Option<(ValueId, Justification)> {
        if let Some((ValueId::Bytes(digest), proof)) = pool.proof(cx) {
            self.put_forward(digest, proof.signature, pool, record, cx);
        }
        if !self.said_differ && (self.candidates.len() > 1 || pool.lets_sign_differ(record, cx)) {
            self.said_differ = true;
            cx.broadcast(Message::differ(cx)?);
        }
        let chosen = self.candidates.iter_mut().find_map(|(digest, tally)| {
            let proof = tally.combine(Statement::Candidate(*digest), cx)?;
            Some((ValueId::Bytes(*digest), Justification::Candidate(proof.signature)))
        });
        chosen.or_else(|| {
            Some((ValueId::None, Justification::Inputs(pool.proof_of_none(cx)?.signature)))
        })
    }

    fn put_forward(
        &mut self,
        digest: Digest,
        proof: Signature,
        pool: &InputPool,
        record: &mut Record,
        cx: &mut Context<'_>,
    ) {
        if own_candidate(record).is_some() {
            return;
        }
        let (want, proof) = self.fetching.take().unwrap_or_else(|| {
            let backer = || Some(self.candidates.get(&digest)?.shares().first()?.0);
            let source = pool.proposer_of(digest, cx.me()).or_else(backer).unwrap_or_default();
            (Want { digest, sources: Sources::Widening(source) }, proof)
        });
        if !cx.blobs.holds(want.digest) {
            self.fetching = Some((want, proof));
            return;
        }
        record.candidacy.get_or_insert_default().own = Some((want.digest, proof));
        candidate_message(record, cx).into_iter().for_each(|message| cx.broadcast(message));
    }

    /// A member that has pre-voted has shown everyone a justification, so nobody needs its share.
    pub fn stop_fetching(&mut self) {
        self.fetching = None;
    }

    pub fn differ_message(&self, cx: &Context<'_>) -> Option<Message> {
        self.said_differ.then(|| Message::differ(cx))?
    }
}

fn own_candidate(record: &Record) -> Option<(Digest, Signature)> {
    record.candidacy.as_ref()?.own
}

/// What this member has put forward, if anything.
pub(super) fn candidate_message(record: &Record, cx: &Context<'_>) -> Option<Message> {
    let (digest, inputs) = own_candidate(record)?;
    Some(Message::Candidate { digest, inputs, share: cx.sign(Statement::Candidate(digest))? })
}
