//! What a quorum member must not forget.

use quorate_crypto::Signature;
use serde::{Deserialize, Serialize};

use crate::{Certificate, Digest, MainVote, PreVote, ValueId, ViewProof};

/// One member's durable state in one instance. The order of fields is the stored format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// The member's input.
    pub input: Option<ValueId>,
    /// The decision.
    pub decision: Option<Certificate>,
    /// Whether the member owes nothing more, so that the instance need not be restored.
    pub finished: bool,
    pub(crate) votes: ViewVotes,
    /// The highest cycle that the member has asked for.
    pub(crate) barrier: u32,
    /// One entry for each round, from round 1: a peer that restarts needs them all again.
    pub(crate) abba: Vec<AbbaVotes>,
    /// Version 2 of the format has it after the rest.
    #[serde(skip)]
    pub(crate) candidacy: Option<Box<Candidacy>>,
}

impl Record {
    /// What is left of it in the next epoch: its input. Its votes count only in the one that has ended.
    pub fn carried_over(&self) -> Option<Self> {
        self.input.map(|input| Self { input: Some(input), ..Self::default() })
    }
}

/// A member's part in choosing the bytes that ABBA's 1 stands for.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Candidacy {
    /// The only bytes that the member puts forward, and the proof that they are an input.
    pub own: Option<(Digest, Signature)>,
    /// The bytes that q−t members put forward. Set once the member may have to follow a coin.
    pub chosen: Option<Digest>,
}

/// A voter's promises in the view protocol.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ViewVotes {
    /// The highest view entered. The member votes in no earlier one.
    pub view: Option<u32>,
    /// For each stage, whether the member has voted in `view`.
    pub voted: [bool; 3],
    pub key: Option<ViewProof>,
    pub lock: Option<ViewProof>,
}

/// A member's votes in one round of ABBA.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AbbaVotes {
    pub pre_vote: PreVote,
    pub main_vote: Option<MainVote>,
    /// Set once the member has released its coin share on q−t abstentions, and so must follow the coin.
    pub abstentions: Option<Signature>,
}
