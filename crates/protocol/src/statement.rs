//! Everything that members sign.

use quorate_crypto::{Domain, GroupId};
use smallvec::SmallVec;

use crate::{Digest, DigestRange, Stage, Value, ValueId, groups};

/// What a signature says. The session adds the cluster and the instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Statement {
    /// My input is this value.
    Input(ValueId),
    /// The same, under my own key: q of these are a certificate.
    Unanimous(ValueId),
    /// It is time for this view.
    Complaint(u32),
    /// At this stage of this view, I accept this value.
    Vote(Stage, u32, ValueId),
    /// I have decided this value, and hold its bytes.
    Ack(ValueId),
    /// SyncBA's views are over, and I have not decided.
    Help,
    /// This is my value, in this group of the fallback, in this round.
    Echo(GroupId, u32, Value),
    /// I have seen enough echoes of this value alone, in this group and round.
    FirstVote(GroupId, u32, Value),
    /// The fallback ended on this value.
    Final(ValueId),
    /// My pre-vote in this round of ABBA.
    PreVote(u32, ValueId),
    /// My main-vote in this round of ABBA.
    MainVote(u32, ValueId),
    /// In this round of ABBA I have seen both bits justified, or both none and this candidate.
    Abstain(u32, Option<Digest>),
    /// The coin of this round of ABBA.
    Coin(u32),
    /// I know that the honest members' inputs differ.
    Differ,
    /// My input is bytes whose digest is not in this range.
    Outside(DigestRange),
    /// I hold these bytes, and put no others forward.
    Candidate(Digest),
    /// Having read the log up to this instance's height, I append this batch.
    Batch(Digest),
    /// This change of members should end the epoch.
    Approve(Digest),
    /// At this instance's height I am sealed, this is the hash of all the names that I have decided,
    /// and no other can have a certificate with my signature in it.
    Close(Digest),
}

const NONE: u8 = 2;
const BYTES: u8 = 3;
const ABSTAIN_ON_CANDIDATE: u8 = 0xfe;
const ABSTAIN: u8 = 0xff;

impl Statement {
    /// What t+1 members must sign before `value` may be decided.
    pub fn justifying(value: ValueId) -> Self {
        if value == ValueId::None { Self::Differ } else { Self::Input(value) }
    }

    /// The threshold key that signs it; `None` where members sign with their own keys.
    pub fn group(self) -> Option<GroupId> {
        match self {
            Self::Unanimous(_) | Self::Ack(_) | Self::Batch(_) => None,
            Self::Input(_)
            | Self::Complaint(_)
            | Self::Help
            | Self::Final(_)
            | Self::Differ
            | Self::Outside(_) => Some(groups::WITNESSES),
            Self::Vote(..)
            | Self::PreVote(..)
            | Self::MainVote(..)
            | Self::Abstain(..)
            | Self::Coin(_)
            | Self::Candidate(_)
            | Self::Approve(_)
            | Self::Close(_) => Some(groups::VOTERS),
            Self::Echo(group, ..) | Self::FirstVote(group, ..) => Some(group),
        }
    }

    /// The value that it is about.
    pub fn value(self) -> Option<ValueId> {
        match self {
            Self::Input(value)
            | Self::Unanimous(value)
            | Self::Vote(.., value)
            | Self::Ack(value)
            | Self::Final(value)
            | Self::PreVote(_, value)
            | Self::MainVote(_, value) => Some(value),
            Self::Echo(.., bit) | Self::FirstVote(.., bit) => Some(bit.into()),
            Self::Candidate(digest) => Some(ValueId::Bytes(digest)),
            Self::Complaint(_)
            | Self::Help
            | Self::Abstain(..)
            | Self::Coin(_)
            | Self::Differ
            | Self::Outside(_)
            | Self::Batch(_)
            | Self::Approve(_)
            | Self::Close(_) => None,
        }
    }

    /// The signing domain, the view or round, and the value's byte.
    pub fn parts(self) -> (Domain, Option<u32>, Option<u8>) {
        let (domain, number) = match self {
            Self::Input(_) => (Domain::Input, None),
            Self::Unanimous(_) => (Domain::Unanimous, None),
            Self::Complaint(view) => (Domain::Complaint, Some(view)),
            Self::Vote(Stage::Key, view, _) => (Domain::Key, Some(view)),
            Self::Vote(Stage::Lock, view, _) => (Domain::Lock, Some(view)),
            Self::Vote(Stage::Commit, view, _) => (Domain::Commit, Some(view)),
            Self::Ack(_) => (Domain::Ack, None),
            Self::Help => (Domain::Help, None),
            Self::Echo(_, round, _) => (Domain::Echo, Some(round)),
            Self::FirstVote(_, round, _) => (Domain::Vote, Some(round)),
            Self::Final(_) => (Domain::Final, None),
            Self::PreVote(round, _) => (Domain::PreVote, Some(round)),
            Self::MainVote(round, _) | Self::Abstain(round, _) => (Domain::MainVote, Some(round)),
            Self::Coin(round) => (Domain::Coin, Some(round)),
            Self::Differ => (Domain::Differ, None),
            Self::Outside(_) => (Domain::Outside, None),
            Self::Candidate(_) => (Domain::Candidate, None),
            Self::Batch(_) => (Domain::Batch, None),
            Self::Approve(_) => (Domain::Approve, None),
            Self::Close(_) => (Domain::Close, None),
        };
        let byte = match self {
            Self::Abstain(_, None) => Some(ABSTAIN),
            Self::Abstain(_, Some(_)) => Some(ABSTAIN_ON_CANDIDATE),
            _ => self.value().map(|value| match value {
                ValueId::Zero => 0,
                ValueId::One => 1,
                ValueId::None => NONE,
                ValueId::Bytes(_) => BYTES,
            }),
        };
        (domain, number, byte)
    }

    /// The domain, and the signed bytes that follow the scope: the view or round as four
    /// big-endian bytes, the value's byte, and digests, each only where the statement has it.
    pub(crate) fn encode(self) -> (Domain, SmallVec<[u8; 64]>) {
        let (domain, number, byte) = self.parts();
        let digests = match self {
            Self::Abstain(_, candidate) => [candidate, None],
            Self::Batch(digest) | Self::Approve(digest) | Self::Close(digest) => {
                [Some(digest), None]
            }
            Self::Outside(range) => [Some(range.from), range.to],
            _ => [self.value().and_then(ValueId::digest), None],
        };
        let mut fields: SmallVec<_> =
            number.into_iter().flat_map(u32::to_be_bytes).chain(byte).collect();
        digests.into_iter().flatten().for_each(|digest| fields.extend_from_slice(&digest.0));
        (domain, fields)
    }
}
