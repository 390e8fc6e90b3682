//! The only thing that can be signed.

use std::fmt;
use std::sync::Arc;

const PREFIX: &[u8] = b"quorate";
const VERSION: u8 = 1;

/// What a signature is for. A signature made in one domain is worthless in every other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u8)]
pub enum Domain {
    /// A member's input, as a share of the proof that an honest member proposed it.
    Input = 1,
    /// A member's input, under its own key, for the unanimous path.
    Unanimous = 2,
    /// A wish to move to a view.
    Complaint = 3,
    /// A view's first vote.
    Key = 4,
    /// A view's second vote.
    Lock = 5,
    /// A view's deciding vote.
    Commit = 6,
    /// A member has the decision.
    Ack = 7,
    /// A member is still undecided after the synchronous views.
    Help = 8,
    /// Graded agreement's first round.
    Echo = 9,
    /// A vote in graded agreement.
    Vote = 10,
    /// The value that the fallback decided.
    Final = 11,
    /// An asynchronous round's first vote.
    PreVote = 12,
    /// An asynchronous round's second vote.
    MainVote = 13,
    /// An asynchronous round's common coin.
    Coin = 14,
    /// The honest members' inputs differ.
    Differ = 15,
    /// A member's input lies outside a range of digests.
    Outside = 16,
    /// The one value that a member puts forward in asynchrony.
    Candidate = 17,
    /// A member's entries for the log.
    Batch = 18,
    /// A member approves of a change of members.
    Approve = 19,
    /// A sealed member has decided just these names, and has no other at risk.
    Close = 20,
}

/// The bytes of one statement: `"quorate" || 0x01 || domain || scope || fields`. Cheap to clone.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Payload(Arc<[u8]>);

impl Payload {
    /// Lays out a statement. Nothing separates `scope` from `fields`, so the scope must have a
    /// fixed length or carry its own.
    pub fn new(domain: Domain, scope: &[u8], fields: &[u8]) -> Self {
        Self([PREFIX, &[VERSION, domain as u8], scope, fields].concat().into())
    }

    /// The message as any BLS library takes it.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Payload({})", hex::encode(&self.0))
    }
}
