//! The contract between a state machine and whatever drives it.

use std::{ops::Range, sync::Arc};

use quorate_committees::CommitteeId;
use quorate_crypto::MemberId;
use serde::{Deserialize, Serialize};

use crate::{Certificate, Context, Duty, Message, Record, Risk, ValueId, Verified};

/// One role of one member in one instance.
///
/// A driver makes every [`Effect::Persist`] of a turn durable before any other effect of that turn,
/// or an answer to a client, leaves the process.
pub trait Machine: Send {
    /// Takes one event, and appends what follows from it to `cx.effects`.
    fn handle(&mut self, event: Event, cx: &mut Context<'_>);

    /// Whether the machine owes nothing more, so that it may leave memory.
    fn is_finished(&self) -> bool;
}

/// The three jobs of a member.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Role {
    /// Agrees on the value, and sends its certificate out.
    Quorum,
    /// Fans the certificate out to committees.
    Relayer,
    /// Decides, and acknowledges.
    Party,
}

impl Role {
    /// The roles, in the order of their numbers.
    pub const ALL: [Self; 3] = [Self::Quorum, Self::Relayer, Self::Party];
}

/// Something that happens to a machine.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// The member's input, whose bytes the driver has kept. Only the first counts.
    Propose(ValueId),
    /// A message from an authenticated member. Its content is not yet checked.
    Message(MemberId, Message),
    /// A timer that the machine set has run out.
    Timer(Timer),
    /// The machine was just restored from its [`Record`].
    Restarted,
    /// The same, a whole round or more before SyncBA's start, so that the member has missed nothing.
    RestartedInTime,
    /// [`Context::absent`] names someone new.
    Advised,
    /// [`Context::blobs`] holds something new.
    BytesKept,
    /// [`Context::blobs`] has batches or a motion, so a block is due.
    BatchesWait,
    /// This decided block is a checkpoint: make sure that every member has it.
    Checkpoint,
    /// The epoch is closing: vote no more on this name, and find out whether it is at risk.
    Seal,
    /// A block has reopened this name, on this verified proof: finish it.
    Reopen(Box<Risk>),
}

/// Something that a machine asks of its driver.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Effect {
    /// Store this, in place of the member's last record of the instance.
    Persist(Box<Record>),
    /// Deliver to the role that [`Message::recipient`] names. The member itself may be a recipient.
    Send(Recipients, Message),
    /// Hand the timer back when it is due. Timers are never cancelled: stale ones are ignored.
    SetTimer(Timer, Due),
    /// This role has learnt the decision, and holds its bytes. A member has decided when its party has.
    Decide(Verified<Certificate>),
    /// A member sent what no honest member sends.
    Misbehaved(MemberId, Offence),
    /// Progress worth counting.
    Note(Note),
}

/// Whom a message goes to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Recipients {
    /// One member.
    One(MemberId),
    /// Consecutive members.
    Range(Range<MemberId>),
    /// Members in ascending order.
    List(Arc<[MemberId]>),
}

impl Recipients {
    /// The members, in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = MemberId> + '_ {
        let (range, list): (_, &[MemberId]) = match self {
            Self::One(member) => (0..0, std::slice::from_ref(member)),
            Self::Range(range) => (range.clone(), &[]),
            Self::List(list) => (0..0, list),
        };
        range.chain(list.iter().copied())
    }
}

/// A timer. It means nothing to the driver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Timer {
    /// The time allowed for this view is over.
    View(u32),
    /// The first leader has waited long enough for unanimity.
    Unanimity,
    /// Those who have not asked for this cycle have had time to.
    Barrier(u32),
    /// The leader of this view has waited long enough for input shares.
    Retrieval(u32),
    /// This round of SyncBA begins.
    Round(u32),
    /// This phase of dissemination is overdue.
    Phase(u8),
    /// Paced dissemination takes its next step.
    Pace,
    /// A relayer has waited long enough for this committee.
    Patience(CommitteeId),
    /// The leader of this view has waited long enough for the inputs that it lacks.
    Stragglers(u32),
    /// This request for bytes is overdue.
    Fetch(u32),
    /// The first leader has had time to propose the batches that wait here.
    Batches,
    /// A sealed member's peers have had time to say what their inputs are.
    Inquiry,
    /// For machines outside this crate.
    Custom(u32),
}

/// When a timer is due, in multiples of Δ. The count may be huge: drivers saturate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Due {
    /// From now.
    After(u32),
    /// From the instance's start time. Only SyncBA uses it.
    SinceStart(u32),
}

/// Ways in which a peer can be seen to be faulty.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    strum::Display,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[strum(serialize_all = "snake_case")]
pub enum Offence {
    /// A share or an acknowledgement that does not verify.
    BadShare,
    /// A certificate, an aggregate or a justification that does not verify.
    BadProof,
    /// A message that this sender has no standing to send to this recipient.
    OutOfTurn,
    /// Bytes that do not match their digest.
    BadBytes,
}

/// Progress that drivers count and report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Note {
    /// Entered this view, or this round of ABBA.
    View(u32),
    /// Started this phase of dissemination.
    Phase(u8),
    /// Joined SyncBA's fallback.
    Fallback,
    /// A message of SyncBA missed its round: either its sender is faulty, or Δ is too low and
    /// safety is at risk.
    Late,
    /// This member was waited for in vain. It need not be faulty.
    Missed(Duty, MemberId),
}
