//! What the leader does in its view: the paper's `ViewLeaderProtocol`.

use quorate_crypto::{Combined, MemberId, Signature};

use super::{cutting::Cutting, is_streamlined};
use crate::{
    Basis, Certificate, Context, Digest, DigestRange, Grounds, Message, Offence, Stage, Statement,
    ValueId, Verified, ViewProof,
    log::Block,
    pool::InputPool,
    tally::{Members, Tally},
};

/// The leader of one view. Nothing here is durable: a leader that restarts loses its turn.
#[derive(Debug)]
pub(crate) struct Leader {
    view: u32,
    step: Step,
}

#[derive(Debug)]
enum Step {
    Suggestions {
        heard: Members,
        latest: Option<ViewProof>,
    },
    /// With the ranges that it has cut, if the inputs differ.
    Retrieval(Option<Cutting>),
    /// It proposes only what it can serve.
    Fetching(Digest, Grounds),
    Votes {
        stage: Stage,
        value: ValueId,
        tally: Tally,
    },
}

impl Leader {
    /// Opens `view` by asking for suggestions.
    pub fn open(view: u32, complaints: Option<Combined>, cx: &mut Context<'_>) -> Self {
        // ViewLeaderProtocol, broadcast RequestSuggestion. Departure: it carries the complaints.
        cx.broadcast(Message::NewView { view, complaints });
        Self { view, step: Step::Suggestions { heard: Members::default(), latest: None } }
    }

    /// Departure: leads view 0 with no suggestions, as there can be no key to ask for.
    pub fn first() -> Self {
        Self { view: 0, step: Step::Retrieval(None) }
    }

    pub fn view(&self) -> u32 {
        self.view
    }

    /// Whether it waits for input shares.
    pub fn is_retrieving(&self) -> bool {
        matches!(self.step, Step::Retrieval(_))
    }

    /// The bytes that it must fetch before it can propose them.
    pub fn wanted(&self) -> Option<Digest> {
        match self.step {
            Step::Fetching(digest, _) => Some(digest),
            _ => None,
        }
    }

    /// Whether its next step would be to cut ranges.
    pub fn may_cut(&self, pool: &InputPool, cx: &Context<'_>) -> bool {
        matches!(self.step, Step::Retrieval(None)) && Cutting::may_help(pool, cx)
    }

    /// Departure: asks for grounds for none, once in its view.
    pub fn cut(&mut self, pool: &InputPool, cx: &mut Context<'_>) {
        if self.may_cut(pool, cx) {
            self.step = Step::Retrieval(Cutting::start(self.view, pool, cx));
        }
    }

    pub fn on_outside(&mut self, from: MemberId, shares: &[(DigestRange, Signature)]) {
        if let Step::Retrieval(Some(cutting)) = &mut self.step {
            cutting.add(from, shares);
        }
    }

    /// Any k suggestions include a key at least as recent as any honest member's lock.
    pub fn on_suggest(&mut self, from: MemberId, key: Option<ViewProof>, cx: &mut Context<'_>) {
        let Step::Suggestions { heard, latest } = &mut self.step else { return };
        if let Some(key) =
            key.filter(|key| latest.as_ref().is_none_or(|latest| key.view > latest.view))
        {
            if !cx.require(
                key.view < self.view && key.holds(Stage::Key, cx),
                from,
                Offence::BadProof,
            ) {
                return;
            }
            *latest = Some(key);
        }
        // ViewLeaderProtocol, wait for Suggest from k. Departure: a commit comes as Decided, and
        // ends the wait at once.
        heard.insert(from);
        if heard.count() < cx.params().vote_threshold() {
            return;
        }
        match latest.take() {
            // ViewLeaderProtocol, propose the key of the highest view.
            Some(ViewProof { view, value, signature }) => {
                self.propose(value, Grounds::Key { view, signature }, cx)
            }
            // ViewLeaderProtocol, broadcast RunRetrieval. Departure: streamlined suggestions have
            // brought the inputs already.
            None => {
                self.step = Step::Retrieval(None);
                if !is_streamlined(cx.session) {
                    cx.broadcast(Message::Retrieve { view: self.view });
                }
            }
        }
    }

    /// Proposes, if it waits for grounds or bytes and now has them.
    pub fn retrieve(&mut self, pool: &mut InputPool, cx: &mut Context<'_>) {
        let proposal = match &mut self.step {
            Step::Retrieval(_) if cx.session.is_block() => offer_block(self.view, cx),
            // ViewLeaderProtocol, call RetrievalLeader and propose with COMBINE.
            Step::Retrieval(cutting) => match pool.proof(cx) {
                Some((value, proof)) => Some((value, Grounds::Inputs(proof))),
                None => (cutting.as_mut().and_then(|cutting| cutting.proofs(cx)))
                    .map(|proofs| (ValueId::None, Grounds::Ranges(proofs))),
            },
            Step::Fetching(digest, grounds) => Some((ValueId::Bytes(*digest), grounds.clone())),
            Step::Suggestions { .. } | Step::Votes { .. } => None,
        };
        proposal.into_iter().for_each(|(value, grounds)| self.propose(value, grounds, cx));
    }

    /// `ViewLeaderProtocol`, send `ProposeKey`.
    fn propose(&mut self, value: ValueId, grounds: Grounds, cx: &mut Context<'_>) {
        self.step = match cx.lacks(value) {
            Some(digest) => Step::Fetching(digest, grounds),
            None => {
                cx.broadcast(Message::ProposeKey { view: self.view, value, grounds });
                Step::Votes { stage: Stage::Key, value, tally: Tally::default() }
            }
        };
    }

    /// k votes at one stage are the proposal of the next; k at the last are the certificate.
    pub fn on_vote(
        &mut self,
        from: MemberId,
        vote: (Stage, ValueId),
        share: Signature,
        cx: &mut Context<'_>,
    ) -> Option<Verified<Certificate>> {
        let Step::Votes { stage, value, tally } = &mut self.step else { return None };
        if vote != (*stage, *value) {
            return None;
        }
        tally.add(from, share);
        let (view, value) = (self.view, *value);
        let signature = tally.combine(Statement::Vote(*stage, view, value), cx)?;
        let proof = |signature| ViewProof { view, value, signature };
        let (next, proposal) = match stage {
            // ViewLeaderProtocol, k CheckedKey: send ProposeLock.
            Stage::Key => (Stage::Lock, Message::ProposeLock(proof(signature))),
            // ViewLeaderProtocol, k CheckedLock: send ProposeCommit.
            Stage::Lock => (Stage::Commit, Message::ProposeCommit(proof(signature))),
            // ViewLeaderProtocol, k CheckedCommit: the proof for SendCommit.
            Stage::Commit => {
                return Some(Verified(Certificate {
                    value,
                    basis: Basis::Commit(view),
                    signature,
                }));
            }
        };
        cx.broadcast(proposal);
        self.step = Step::Votes { stage: next, value, tally: Tally::default() };
        None
    }
}

/// Departure: makes a block, and sends it ahead of its proposal. Only view 0 waits for a batch: a
/// later one was called for, and an empty block at least hands the lead to a member that is up.
fn offer_block(view: u32, cx: &mut Context<'_>) -> Option<(ValueId, Grounds)> {
    let block = match cx.blobs.motion() {
        Some(motion) => Block::with_motion(cx.session.tip()?, cx.me(), motion),
        None => {
            let batches = Some(cx.blobs.batches()).filter(|it| view > 0 || !it.is_empty())?;
            Block::new(cx.session.tip()?, cx.me(), batches)
        }
    };
    cx.blobs.keep_block(&block);
    let value = ValueId::Bytes(block.digest());
    cx.broadcast(Message::Block(block));
    Some((value, Grounds::Validity))
}
