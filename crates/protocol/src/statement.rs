//! Everything that members sign.

use quorate_crypto::{Domain, GroupId};
use smallvec::SmallVec;

use crate::{Stage, Value, groups};

/// What a signature says. The session adds the cluster and the instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Statement {
    /// My input is this value.
    Input(Value),
    /// The same, under my own key: q of these are a certificate.
    Unanimous(Value),
    /// It is time for this view.
    Complaint(u32),
    /// At this stage of this view, I accept this value.
    Vote(Stage, u32, Value),
    /// I have decided this value.
    Ack(Value),
    /// SyncBA's views are over, and I have not decided.
    Help,
    /// This is my value, in this group of the fallback, in this round.
    Echo(GroupId, u32, Value),
    /// I have seen enough echoes of this value alone, in this group and round.
    FirstVote(GroupId, u32, Value),
    /// The fallback ended on this value.
    Final(Value),
    /// My pre-vote in this round of ABBA.
    PreVote(u32, Value),
    /// My main-vote in this round of ABBA; `None` abstains.
    MainVote(u32, Option<Value>),
    /// The coin of this round of ABBA.
    Coin(u32),
}

const ABSTAIN: u8 = 0xff;

impl Statement {
    /// The threshold key that signs it; `None` where members sign with their own keys.
    pub fn group(self) -> Option<GroupId> {
        match self {
            Self::Unanimous(_) | Self::Ack(_) => None,
            Self::Input(_) | Self::Complaint(_) | Self::Help | Self::Final(_) => {
                Some(groups::WITNESSES)
            }
            Self::Vote(..) | Self::PreVote(..) | Self::MainVote(..) | Self::Coin(_) => {
                Some(groups::VOTERS)
            }
            Self::Echo(group, ..) | Self::FirstVote(group, ..) => Some(group),
        }
    }

    /// The signing domain, the view or round, and the value's byte.
    pub fn parts(self) -> (Domain, Option<u32>, Option<u8>) {
        let byte = |value: Value| Some(u8::from(value));
        match self {
            Self::Input(value) => (Domain::Input, None, byte(value)),
            Self::Unanimous(value) => (Domain::Unanimous, None, byte(value)),
            Self::Complaint(view) => (Domain::Complaint, Some(view), None),
            Self::Vote(Stage::Key, view, value) => (Domain::Key, Some(view), byte(value)),
            Self::Vote(Stage::Lock, view, value) => (Domain::Lock, Some(view), byte(value)),
            Self::Vote(Stage::Commit, view, value) => (Domain::Commit, Some(view), byte(value)),
            Self::Ack(value) => (Domain::Ack, None, byte(value)),
            Self::Help => (Domain::Help, None, None),
            Self::Echo(_, round, value) => (Domain::Echo, Some(round), byte(value)),
            Self::FirstVote(_, round, value) => (Domain::Vote, Some(round), byte(value)),
            Self::Final(value) => (Domain::Final, None, byte(value)),
            Self::PreVote(round, value) => (Domain::PreVote, Some(round), byte(value)),
            Self::MainVote(round, ballot) => {
                (Domain::MainVote, Some(round), ballot.map_or(Some(ABSTAIN), byte))
            }
            Self::Coin(round) => (Domain::Coin, Some(round), None),
        }
    }

    /// The domain, and the signed bytes that follow the scope: the view or round as four
    /// big-endian bytes, then the value as one, each only where the statement has it.
    pub(crate) fn encode(self) -> (Domain, SmallVec<[u8; 8]>) {
        let (domain, number, value) = self.parts();
        (domain, number.into_iter().flat_map(u32::to_be_bytes).chain(value).collect())
    }
}
