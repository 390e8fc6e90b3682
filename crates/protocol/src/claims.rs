//! The signatures that a message carries, and what each claims to be.

use quorate_crypto::{Claim, Combined, MemberId, Signature};
use smallvec::SmallVec;

use crate::{
    Ballot, Grounds, InputShare, Justification, Message, Params, Session, Stage, Statement,
    ValueId, ViewProof, abba::sides,
};

/// A signature in a message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signed {
    /// What it is on.
    pub statement: Statement,
    /// Whether it is the sender's own share or signature, rather than a combined one.
    pub is_own: bool,
    /// The unverified bytes.
    pub signature: Combined,
}

#[derive(Default)]
struct List(SmallVec<[Signed; 3]>);

impl List {
    fn own(&mut self, statement: Statement, signature: impl Into<Option<Signature>>) {
        self.0.extend(signature.into().map(|signature| Signed {
            statement,
            is_own: true,
            signature: signature.into(),
        }));
    }

    fn combined(&mut self, statement: Statement, signature: impl Into<Combined>) {
        self.0.push(Signed { statement, is_own: false, signature: signature.into() });
    }

    fn input(&mut self, input: Option<InputShare>) {
        if let Some(InputShare { value, share, endorsement }) = input {
            self.own(Statement::Input(value), share);
            self.own(Statement::Unanimous(value), endorsement);
        }
    }

    fn proof(&mut self, stage: Stage, proof: Option<&ViewProof>) {
        if let Some(ViewProof { view, value, signature }) = proof {
            self.combined(Statement::Vote(stage, *view, *value), signature);
        }
    }

    fn justification(&mut self, justification: Justification, round: u32, value: ValueId) {
        let before = round.saturating_sub(1);
        match justification {
            Justification::Inputs(proof) => self.combined(Statement::justifying(value), proof),
            Justification::Candidate(proof) => value
                .digest()
                .into_iter()
                .for_each(|it| self.combined(Statement::Candidate(it), proof)),
            Justification::PreVotes(proof) => {
                self.combined(Statement::PreVote(before, value), proof)
            }
            Justification::Coin { abstentions, coin } => {
                self.combined(Statement::Abstain(before, None), abstentions);
                self.combined(Statement::Coin(before), coin);
            }
            Justification::CoinOn { candidate, abstentions, coin } => {
                self.combined(Statement::Abstain(before, Some(candidate)), abstentions);
                self.combined(Statement::Coin(before), coin);
            }
        }
    }

    fn abstention(&mut self, both: [Justification; 2], round: u32, values: [ValueId; 2]) {
        both.into_iter().zip(values).for_each(|(why, value)| self.justification(why, round, value));
    }
}

impl Message {
    /// The signatures in this message. Acknowledgements are left out: they are on the decided value,
    /// which their messages do not repeat.
    pub fn signatures(&self, params: &Params) -> SmallVec<[Signed; 3]> {
        let mut list = List::default();
        match *self {
            Self::Input(input) => list.input(Some(input)),
            Self::Barrier { input, .. } | Self::Sealed { input, .. } => list.input(input),
            Self::Closing { decided, share } => list.own(Statement::Close(decided), share),
            Self::Complain { view, share } => list.own(Statement::Complaint(view), share),
            Self::NewView { view, ref complaints } => {
                complaints.iter().for_each(|proof| list.combined(Statement::Complaint(view), proof))
            }
            Self::Suggest { ref key, input, .. } => {
                list.proof(Stage::Key, key.as_deref());
                list.input(input);
            }
            Self::ProposeKey { value, grounds: Grounds::Inputs(ref proof), .. }
            | Self::Viable { value, inputs: ref proof } => {
                list.combined(Statement::justifying(value), proof)
            }
            Self::ProposeKey { grounds: Grounds::Ranges(ref proofs), .. } => proofs
                .iter()
                .for_each(|(range, proof)| list.combined(Statement::Outside(*range), proof)),
            Self::Outside { ref shares, .. } => shares
                .iter()
                .for_each(|(range, share)| list.own(Statement::Outside(*range), *share)),
            Self::Differ { share } => list.own(Statement::Differ, share),
            Self::Candidate { digest, inputs, share } => {
                list.own(Statement::Candidate(digest), share);
                list.combined(Statement::Input(ValueId::Bytes(digest)), inputs);
            }
            Self::ProposeKey { value, grounds: Grounds::Key { view, ref signature }, .. } => {
                list.combined(Statement::Vote(Stage::Key, view, value), signature);
            }
            Self::ProposeLock(ref key) => list.proof(Stage::Key, Some(key)),
            Self::ProposeCommit(ref lock) | Self::Lock(ref lock) => {
                list.proof(Stage::Lock, Some(lock))
            }
            Self::Vote { stage, view, value, share } => {
                list.own(Statement::Vote(stage, view, value), share)
            }
            Self::Help { share } => list.own(Statement::Help, share),
            Self::Fallback { ref helpers } => list.combined(Statement::Help, helpers),
            Self::Graded { round, value, signature: Some(ref signature) }
            | Self::Certified { round, value, votes: ref signature } => {
                let step = Statement::in_fallback(round, value, params);
                list.0.extend(step.map(|(statement, is_own)| Signed {
                    statement,
                    is_own,
                    signature: signature.clone(),
                }));
            }
            Self::Final { value, share } => list.own(Statement::Final(value.into()), share),
            Self::PreVote(ref vote) => {
                list.own(Statement::PreVote(vote.round, vote.value), vote.share);
                list.justification(vote.justification, vote.round, vote.value);
            }
            Self::MainVote(ref vote) => {
                list.own(vote.ballot.statement(vote.round), vote.share);
                match vote.ballot {
                    Ballot::For { value, pre_votes } => {
                        list.combined(Statement::PreVote(vote.round, value), pre_votes)
                    }
                    Ballot::Abstain(both) => list.abstention(both, vote.round, sides(None)),
                    Ballot::AbstainOn(candidate, both) => {
                        list.abstention(both, vote.round, sides(Some(candidate)))
                    }
                }
            }
            Self::Coin { round, share } => list.own(Statement::Coin(round), share),
            Self::Decided(ref certificate)
            | Self::Deliver(ref certificate)
            | Self::Disperse { ref certificate, .. }
            | Self::Relay { ref certificate, .. }
            | Self::RelayBytes { ref certificate, .. } => {
                list.combined(certificate.statement(), &certificate.signature)
            }
            Self::Spread { ref block, .. } | Self::Logged { ref block, .. } => {
                list.combined(block.certificate.statement(), &block.certificate.signature)
            }
            // These have signatures of other instances, or of other members.
            Self::Batch { .. } | Self::Block(_) | Self::Extent { .. } | Self::Motion { .. } => {}
            Self::Graded { signature: None, .. }
            | Self::ProposeKey { grounds: Grounds::Validity, .. }
            | Self::Behind { .. }
            | Self::Retrieve { .. }
            | Self::Rejoin
            | Self::Undecided
            | Self::Cut { .. }
            | Self::Fetch { .. }
            | Self::Bytes { .. } => {}
            Self::Ack { .. } | Self::Completed { .. } => {}
        }
        list.0
    }

    /// What a machine is likely to verify on receiving this from `from`, so that a driver can verify
    /// many instances' messages in one batch beforehand.
    pub fn claims(&self, from: MemberId, session: &Session) -> Vec<Claim> {
        let endorsed = matches!(self, Self::Input(InputShare { endorsement: Some(_), .. }));
        let signatures = self.signatures(session.cluster().params()).into_iter();
        // On the unanimous path the input's threshold share is never looked at.
        let likely = signatures
            .filter(|signed| !(endorsed && matches!(signed.statement, Statement::Input(_))));
        likely
            .filter_map(|signed| {
                session.claim(signed.statement, signed.is_own.then_some(from), signed.signature)
            })
            .collect()
    }

    /// The paper's measure of size: a word is a signature or an id, and a message has at least one.
    /// A range is a word too. A value's bytes are not counted.
    pub fn words(&self) -> usize {
        let justification = |why: &Justification| {
            1 + usize::from(matches!(
                why,
                Justification::Coin { .. } | Justification::CoinOn { .. }
            ))
        };
        let input = |input: &Option<InputShare>| {
            input.map_or(0, |input| 1 + usize::from(input.endorsement.is_some()))
        };
        let words = match self {
            Self::Input(share) => input(&Some(*share)),
            Self::Barrier { input: share, .. } => input(share),
            Self::Suggest { key, input: share, .. } => usize::from(key.is_some()) + input(share),
            Self::PreVote(vote) => 1 + justification(&vote.justification),
            Self::MainVote(vote) => match &vote.ballot {
                Ballot::For { .. } => 2,
                Ballot::Abstain(both) | Ballot::AbstainOn(_, both) => {
                    1 + both.iter().map(justification).sum::<usize>()
                }
            },
            Self::Cut { ranges, .. } => ranges.len(),
            Self::Outside { shares, .. } => 2 * shares.len(),
            Self::ProposeKey { grounds: Grounds::Ranges(proofs), .. } => 2 * proofs.len(),
            Self::Candidate { .. } => 2,
            Self::Block(block) => block.batches().len(),
            Self::Completed { missing, .. } => 1 + missing.len(),
            _ => 1,
        };
        words.max(1)
    }
}
