//! The messages, each explained as the claim that its sender makes.
//!
//! The order of variants and fields is the wire format: add at the end, and never reorder.

#![allow(missing_docs, reason = "each variant's doc names its fields")]

use std::sync::Arc;

use quorate_committees::CommitteeId;
use quorate_crypto::{Combined, MemberId, Signature};
use serde::{Deserialize, Serialize};

use crate::{
    Agreement, Blob, Certificate, Digest, DigestRange, Motion, PerRange, Role, Statement, Value,
    ValueId,
    log::{Batch, Block, CertifiedBlock, CertifiedHeader},
};

/// What one member tells another about one instance. Nothing in it is verified.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, strum::EnumDiscriminants)]
#[strum_discriminants(name(Kind), doc = "A message's variant, for counters and labels.")]
#[strum_discriminants(derive(PartialOrd, Ord, Hash, strum::Display, strum::IntoStaticStr))]
#[strum_discriminants(derive(strum::EnumCount, strum::VariantArray))]
#[strum_discriminants(strum(serialize_all = "snake_case"))]
pub enum Message {
    /// "This is my input."
    Input(InputShare),
    /// "I have not decided, and it is time for `view`." SyncBA's complaints need no share.
    Complain { view: u32, share: Option<Signature> },
    /// "I lead `view`, and t+1 members asked for it: send me your keys." In SyncBA the clock vouches
    /// for the view, and there is no certificate.
    NewView { view: u32, complaints: Option<Combined> },
    /// "I am in `view`, and this is my latest key." The input saves a separate retrieval.
    Suggest { view: u32, key: Option<Box<ViewProof>>, input: Option<InputShare> },
    /// "Nobody has a key: send me your inputs."
    Retrieve { view: u32 },
    /// "Vote for `value` in `view`, on these grounds."
    ProposeKey { view: u32, value: ValueId, grounds: Grounds },
    /// "k members voted for this key: keep it."
    ProposeLock(ViewProof),
    /// "k members keep the key: lock on it."
    ProposeCommit(ViewProof),
    /// "I accept what you proposed at this stage."
    Vote { stage: Stage, view: u32, value: ValueId, share: Signature },
    /// "I have been through every view before `cycle`, or t+1 others have."
    Barrier { cycle: u32, input: Option<InputShare> },
    /// "The instance is decided."
    Decided(Certificate),
    /// "I have restarted, and may have lost what you told me."
    Rejoin,
    /// "Welcome back. I have not decided: if you have, tell me again."
    Undecided,

    /// "SyncBA's views are over, and I have not decided."
    Help { share: Signature },
    /// "t+1 members need help: run the fallback."
    Fallback { helpers: Combined },
    /// "This is my lock, which the fallback must respect."
    Lock(ViewProof),
    /// One step of the fallback: an echo, a vote or a result. `round` says which, and whether the
    /// signature is a share, a certificate or absent.
    Graded { round: u32, value: Value, signature: Option<Combined> },
    /// "I hold a certificate of first votes for `value`", sent in the same round as the second vote.
    Certified { round: u32, value: Value, votes: Combined },
    /// "The fallback ended on `value`."
    Final { value: Value, share: Signature },

    /// ABBA: "I stand for this value in this round."
    PreVote(Arc<PreVote>),
    /// ABBA: "This is what q−t pre-votes showed me."
    MainVote(Arc<MainVote>),
    /// ABBA: "I have seen q−t main-votes of `round`, so its coin may be tossed."
    Coin { round: u32, share: Signature },

    /// Sender to relayer: "Tell this committee, and report back."
    Disperse { committee: CommitteeId, certificate: Certificate },
    /// Relayer to party: "The instance is decided: acknowledge it."
    Relay { committee: CommitteeId, certificate: Certificate },
    /// Party to relayer: "I have decided."
    Ack { committee: CommitteeId, signature: Signature },
    /// Relayer to sender: "All of this committee but `missing` have decided."
    Completed { committee: CommitteeId, aggregate: Signature, missing: Arc<[MemberId]> },
    /// Sender to party: "The instance is decided."
    Deliver(Certificate),

    /// "t+1 members justify this value, and we wait for you at the barrier: keep time with us."
    Viable { value: ValueId, inputs: Combined },

    /// "No t+1 of the inputs that I have are equal: say which of these ranges yours is not in."
    Cut { view: u32, ranges: PerRange<DigestRange> },
    /// "My input is bytes, and lies outside these of your ranges."
    Outside { view: u32, shares: PerRange<(DigestRange, Signature)> },
    /// "I know that the honest members' inputs differ."
    Differ { share: Signature },
    /// ABBA: "t+1 members have these bytes as their input. I hold them, and put no others forward."
    Candidate { digest: Digest, inputs: Signature, share: Signature },

    /// Any role to the quorum: "Send me, in this role, the bytes that have this digest."
    Fetch { role: Role, digest: Digest },
    /// "These are the bytes that you asked for, in this role."
    Bytes { role: Role, digest: Digest, blob: Blob },
    /// Relayer to party: "These bytes are decided: acknowledge them."
    RelayBytes { committee: CommitteeId, certificate: Certificate, blob: Blob },

    /// A party, or a voter on its behalf, to the quorum: "Put this in a block."
    Batch { by: Role, batch: Batch },
    /// "This is the block that I am about to propose, or that you asked for."
    Block(Block),
    /// Leader to relayer: "This block is decided: tell your range, or the one you are deputy for."
    Spread { as_deputy: bool, block: Box<CertifiedBlock> },
    /// "This block is decided."
    Logged { by: Role, role: Role, block: Box<CertifiedBlock> },
    /// Any role to the quorum: "My log ends before this instance: send me, in this role, more."
    Behind { role: Role },
    /// "My log ends before this instance, and I keep only what comes after `horizon`."
    Extent { role: Role, horizon: Option<Box<CertifiedHeader>> },

    /// Any role to the quorum: "Put this in a block."
    Motion { by: Role, motion: Box<Motion> },
    /// "Nothing is at risk here, and this is the hash of all that I have decided: end the epoch."
    Closing { decided: Digest, share: Signature },
    /// "I am sealed and undecided, and will have no input but this in the epoch." If it `asks`: "And you?"
    Sealed { input: Option<InputShare>, asks: bool },
}

/// A member's signed input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct InputShare {
    pub value: ValueId,
    /// Towards the proof that t+1 members hold `value`.
    pub share: Signature,
    /// Towards the proof that all of them do. With own keys the share serves for both.
    pub endorsement: Option<Signature>,
}

/// The three rounds of votes in a view.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Stage {
    Key,
    Lock,
    Commit,
}

/// k votes for `value` in `view`: a key or a lock, by the stage that they signed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ViewProof {
    pub view: u32,
    pub value: ValueId,
    pub signature: Combined,
}

/// Why a leader may propose a value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Grounds {
    /// t+1 members have it as their input or, for none, know that the inputs differ.
    Inputs(Combined),
    /// It got a key in an earlier view.
    Key { view: u32, signature: Combined },
    /// For none: these ranges hold every digest, and t+1 members have an input outside each.
    Ranges(PerRange<(DigestRange, Combined)>),
    /// It is a valid next block of the log, which the voter sees for itself.
    Validity,
}

/// A pre-vote of ABBA.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PreVote {
    pub round: u32,
    pub value: ValueId,
    pub justification: Justification,
    pub share: Signature,
}

/// Why a member may pre-vote for a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Justification {
    /// Round 1: t+1 members have this bit as their input or, for none, know that the inputs differ.
    Inputs(Signature),
    /// It had q−t pre-votes in the round before.
    PreVotes(Signature),
    /// q−t members abstained in the round before, and it is that round's coin.
    Coin { abstentions: Signature, coin: Signature },
    /// Round 1: q−t members put these bytes forward, so they are the only candidate.
    Candidate(Signature),
    /// As `Coin`, where 0 stands for none and 1 for `candidate`.
    CoinOn { candidate: Digest, abstentions: Signature, coin: Signature },
}

/// A main-vote of ABBA.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MainVote {
    pub round: u32,
    pub ballot: Ballot,
    pub share: Signature,
}

/// What a main-vote says, and why it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ballot {
    /// q−t members pre-voted for `value`.
    For { value: ValueId, pre_votes: Signature },
    /// Both values were justified: 0 by the first, and 1 by the second.
    Abstain([Justification; 2]),
    /// The same, for none and this candidate.
    AbstainOn(Digest, [Justification; 2]),
}

impl Ballot {
    /// The value voted for; `None` abstains.
    pub fn value(&self) -> Option<ValueId> {
        match self {
            Self::For { value, .. } => Some(*value),
            Self::Abstain(_) | Self::AbstainOn(..) => None,
        }
    }

    /// What a member signs to cast it in `round`.
    pub fn statement(&self, round: u32) -> Statement {
        match *self {
            Self::For { value, .. } => Statement::MainVote(round, value),
            Self::Abstain(_) => Statement::Abstain(round, None),
            Self::AbstainOn(candidate, _) => Statement::Abstain(round, Some(candidate)),
        }
    }
}

impl Kind {
    /// The role that sends messages of this kind, or most of them.
    pub fn usual_sender(self) -> Role {
        match self {
            Self::Relay | Self::RelayBytes | Self::Completed => Role::Relayer,
            Self::Ack | Self::Fetch | Self::Batch | Self::Behind => Role::Party,
            _ => Role::Quorum,
        }
    }

    /// Whether this kind spreads a decision or a value's bytes, rather than reaches a decision.
    pub fn is_dissemination(self) -> bool {
        (Self::Disperse..=Self::Deliver).contains(&self)
            || (Self::Fetch..=Self::Extent).contains(&self)
    }

    /// Whether honest members ever send this kind about a block of the log.
    pub fn belongs_to_blocks(self) -> bool {
        let is_for_names = matches!(
            self,
            Self::Input | Self::Retrieve | Self::Bytes | Self::RelayBytes | Self::Sealed
        ) || (Self::Viable..=Self::Candidate).contains(&self);
        (self >= Self::Batch || self.belongs_to(Agreement::Views)) && !is_for_names
    }

    /// Whether honest members that run `agreement` ever send this kind about a name.
    pub fn belongs_to(self, agreement: Agreement) -> bool {
        match self {
            Self::Input | Self::Decided | Self::Rejoin | Self::Undecided | Self::Deliver => true,
            Self::Disperse
            | Self::Relay
            | Self::Ack
            | Self::Completed
            | Self::Differ
            | Self::Fetch
            | Self::Bytes
            | Self::RelayBytes => agreement != Agreement::SyncBa,
            Self::Complain
            | Self::NewView
            | Self::Suggest
            | Self::Retrieve
            | Self::ProposeKey
            | Self::ProposeLock
            | Self::ProposeCommit
            | Self::Vote => agreement != Agreement::Abba,
            Self::Barrier | Self::Viable | Self::Cut | Self::Outside | Self::Sealed => {
                agreement == Agreement::Views
            }
            Self::Help
            | Self::Fallback
            | Self::Lock
            | Self::Graded
            | Self::Certified
            | Self::Final => agreement == Agreement::SyncBa,
            Self::PreVote | Self::MainVote | Self::Coin | Self::Candidate => {
                agreement == Agreement::Abba
            }
            Self::Batch
            | Self::Block
            | Self::Spread
            | Self::Logged
            | Self::Behind
            | Self::Extent
            | Self::Motion
            | Self::Closing => false,
        }
    }
}

impl Message {
    /// The variant.
    pub fn kind(&self) -> Kind {
        self.into()
    }

    /// The role that sends this message.
    pub fn sender(&self) -> Role {
        match self {
            Self::Fetch { role, .. } | Self::Behind { role } => *role,
            Self::Batch { by, .. } | Self::Logged { by, .. } | Self::Motion { by, .. } => *by,
            _ => self.kind().usual_sender(),
        }
    }

    /// The role that receives this message.
    pub fn recipient(&self) -> Role {
        match self {
            Self::Disperse { .. } | Self::Ack { .. } | Self::Spread { .. } => Role::Relayer,
            Self::Relay { .. } | Self::RelayBytes { .. } | Self::Deliver(_) => Role::Party,
            Self::Bytes { role, .. } | Self::Logged { role, .. } | Self::Extent { role, .. } => {
                *role
            }
            _ => Role::Quorum,
        }
    }

    /// The certificate that this message carries, if any.
    pub fn certificate(&self) -> Option<&Certificate> {
        match self {
            Self::Decided(certificate)
            | Self::Deliver(certificate)
            | Self::Disperse { certificate, .. }
            | Self::Relay { certificate, .. }
            | Self::RelayBytes { certificate, .. } => Some(certificate),
            Self::Spread { block, .. } | Self::Logged { block, .. } => Some(&block.certificate),
            _ => None,
        }
    }

    /// The bytes of a value that this message carries, if any.
    pub fn blob(&self) -> Option<&Blob> {
        match self {
            Self::Bytes { blob, .. } | Self::RelayBytes { blob, .. } => Some(blob),
            _ => None,
        }
    }

    /// The block of the log that this message carries, if any.
    pub fn block(&self) -> Option<&Block> {
        match self {
            Self::Block(block) => Some(block),
            Self::Spread { block, .. } | Self::Logged { block, .. } => Some(&block.block),
            _ => None,
        }
    }

    /// The length of the value, batch, motion or block that this message carries, if any.
    pub fn cargo_bytes(&self) -> Option<usize> {
        match self {
            Self::Batch { batch, .. } => Some(batch.as_bytes().len()),
            Self::Motion { .. } => Some(self.bytes()),
            _ => (self.blob().map(|blob| blob.len()))
                .or_else(|| self.block().map(|block| block.as_bytes().len())),
        }
    }
}
