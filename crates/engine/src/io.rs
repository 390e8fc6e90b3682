//! What goes into an engine, and what comes out.

use std::time::Duration;

use quorate_protocol::{
    AnyValue, Approved, Handover, Instance, InstanceError, MemberId, Message, Process, Recipients,
    ValueId,
    log::{CertifiedBlock, CertifiedHeader},
};

use crate::{
    epoch::ChangeRefusal,
    log::{Append, AppendRefusal, Appended},
    store::{Decision, StoredInput, Writes},
};

/// The time, by the process's two clocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Now {
    /// Since the engine was made. It never goes back.
    pub elapsed: Duration,
    /// Since the Unix epoch. Only SyncBA and the `paper` plan read it.
    pub unix: Duration,
}

/// The driver's name for an input, which comes back with its [`Answer`].
pub type Ticket = u64;

/// Something that happens to a process. The engine queues all that it is given, so the driver
/// bounds how many tickets each peer and client may have unanswered.
#[derive(Clone, Debug)]
pub enum Input {
    /// Messages from a peer. The driver has checked that the peer hosts their senders, in the role
    /// that sends them, and that this process hosts their recipients.
    Frame(Ticket, Process, Vec<Parcel>),
    /// A hosted quorum member's input.
    Propose(Ticket, Proposal),
    /// A hosted party's entries for the log.
    Append(Ticket, Append),
    /// A change of members, for the log. Nothing keeps it: give it again until the epoch moves on.
    Change(Ticket, Approved),
    /// A decision that a quorum process mentioned in passing. One that lacks its bytes is ignored.
    Offer(Ticket, Process, Decision),
    /// What the last [`Fetch`] brought; `None` if it failed or took too long.
    Fetched(Option<Page>),
    /// News of the link to a peer.
    Link(Process, LinkNews),
}

/// Messages about one instance. No signature in them is checked yet.
#[derive(Clone, Debug)]
pub struct Parcel {
    /// What they are about.
    pub instance: Instance,
    /// The span that caused them; 0 for none.
    pub cause: u64,
    /// The messages, in order.
    pub deliveries: Vec<Delivery>,
}

/// A message for members of one process.
#[derive(Clone, Debug)]
pub struct Delivery {
    /// Who speaks.
    pub from: MemberId,
    /// Who listens.
    pub to: Recipients,
    /// What is said.
    pub message: Message,
}

/// One member's input to one instance.
#[derive(Clone, Debug)]
pub struct Proposal {
    /// What it is about.
    pub instance: Instance,
    /// Whose input it is, by id.
    pub member: MemberId,
    /// The input.
    pub value: AnyValue,
    /// The span of the call that brought it; 0 for none.
    pub cause: u64,
}

/// Part of a quorum process's log. Nothing in it is checked yet.
#[derive(Clone, Debug, Default)]
pub struct Page {
    /// The decisions, in the source's order.
    pub decisions: Vec<Decision>,
    /// Where the next page starts. It means something only to the source.
    pub cursor: Vec<u8>,
    /// Whether more decisions follow.
    pub more: bool,
    /// How many blocks the source says that the cluster's log has.
    pub height: u64,
    /// Some of those, from [`Fetch::blocks_from`] on.
    pub blocks: Vec<CertifiedBlock>,
    /// The last block that the source no longer keeps, if it has dropped that one.
    pub horizon: Option<CertifiedHeader>,
}

/// What a link has learnt of the peer at its other end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkNews {
    /// A stream, in either direction, has reached the peer. It draws this number when it starts.
    Met(u64),
    /// It has acknowledged a frame since it was last probed.
    Answered,
    /// Frames for it were dropped, and there is room for more again.
    Overflowed,
    /// It cannot be reached.
    Broken,
    /// The link has stopped trying, so nothing is known of the peer any more.
    Abandoned,
}

/// What a turn asks of the driver.
#[derive(Debug, Default)]
pub struct Output {
    /// To be made durable before anything below leaves the process, and before the next turn.
    pub writes: Option<Writes>,
    /// Messages for other processes, in order.
    pub mail: Vec<Letter>,
    /// Peers whose next acknowledgement is wanted as [`LinkNews::Answered`]. Send an empty frame
    /// to any that has none to acknowledge.
    pub probes: Vec<Process>,
    /// A page to fetch. No other is asked for until [`Input::Fetched`].
    pub fetch: Option<Fetch>,
    /// Inputs that have been dealt with. One peer's frames come back in order.
    pub answers: Vec<(Ticket, Answer)>,
    /// Quorum processes that served a certificate that does not verify, or the wrong bytes.
    pub forgers: Vec<Process>,
    /// The epoch is over. Send the mail, store this, and go on in the next.
    pub handover: Option<Handover>,
    /// The turn's CPU, as estimated for a nominal core. It is the same on every machine.
    pub work: Duration,
}

/// A message for another process.
#[derive(Clone, Debug)]
pub struct Letter {
    /// The process that hosts the recipients.
    pub peer: Process,
    /// What it is about.
    pub instance: Instance,
    /// The span that caused it; 0 for none.
    pub cause: u64,
    /// The message.
    pub delivery: Delivery,
}

/// A request for the next page of a quorum process's log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fetch {
    /// Whose log.
    pub source: Process,
    /// Whether that is a process of the epoch before.
    pub is_former: bool,
    /// The cursor of the last page; empty for the beginning.
    pub cursor: Vec<u8>,
    /// The height from which blocks are wanted too.
    pub blocks_from: Option<u64>,
}

/// What came of an input.
#[derive(Clone, Debug)]
pub enum Answer {
    /// The frame need never be sent again.
    Processed,
    /// The proposal was taken, or not.
    Proposed(Result<Accepted, Refusal>),
    /// The entries are certified, or will not be appended.
    Appended(Result<Appended, AppendRefusal>),
    /// The change is on its way to the log, or in it.
    Changed(Result<(), ChangeRefusal>),
    /// Whether the offered decision was free of forgery.
    Offered(bool),
}

/// A proposal that was not refused.
#[derive(Clone, Debug)]
pub struct Accepted {
    /// Whether it is the member's input. False if it came after the decision.
    pub recorded: bool,
    /// Whether the member had this input already.
    pub repeated: bool,
    /// The decision, if the name had one when the proposal came.
    pub decision: Option<Decision>,
}

/// Why a proposal was not taken.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says what its fields mean")]
pub enum Refusal {
    #[error("{process} does not host member {member} of the quorum")]
    NotHosted { process: Process, member: MemberId },
    #[error(transparent)]
    Instance(#[from] InstanceError),
    #[error(
        "member {} has proposed {}{} already, and an input never changes{}",
        earlier.member,
        earlier.value,
        if *other_start { format!(" with start_ms {}", earlier.start_ms) } else { String::new() },
        decided.map_or(String::new(), |value| format!("; the name was decided as {value}"))
    )]
    Conflict { earlier: StoredInput, other_start: bool, decided: Option<ValueId> },
    #[error(
        "the instance's start was {} ms ago by this member's clock, and SyncBA takes inputs only before it",
        ago.as_millis()
    )]
    StartPassed { ago: Duration },
    #[error("the start is more than a day away: give it in milliseconds since the Unix epoch")]
    StartTooFar,
    #[error(
        "this cluster runs SyncBA, which agrees on one bit: with t ≥ n/3 it could not show that \
         the inputs differ. Propose yes or no, or use a cluster with t < n/3"
    )]
    BitsOnly,
    #[error("none is what is decided when the inputs differ, and cannot be proposed")]
    NotAnInput,
    #[error("member {member} has {undecided} undecided proposals")]
    TooManyOpen { member: MemberId, undecided: usize },
    #[error(
        "member {member} has {} MiB of undecided proposals: have other members propose to those names",
        bytes >> 20
    )]
    TooManyBytes { member: MemberId, bytes: usize },
}
