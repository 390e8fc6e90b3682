//! One process as a state machine, free of I/O.
//!
//! An [`Engine`] runs the protocol's machines for a range of members of one role, in many instances
//! at once. It decides which instances stay in memory, what is stored, how much work each peer
//! gets, whom not to wait for, and when to catch up. It has no clock, socket or thread, so the
//! services and the simulator run the very same code:
//!
//! 1. Hand it each [`Input`] as it comes, with [`Engine::take`].
//! 2. When [`Engine::next_turn`] says so, call [`Engine::turn`].
//! 3. Make that turn's [`Output::writes`] durable. **Only then** act on the rest of the output.
//!
//! An engine runs one epoch. Once it gives an [`Output::handover`], make another for the next.

mod catch_up;
mod engine;
mod epoch;
mod fingerprint;
mod heads;
mod hooks;
mod host;
mod inspect;
mod instances;
mod io;
mod log;
mod peers;
mod proposals;
mod receive;
mod resync;
mod roles;
mod store;
mod turn;

pub use engine::Engine;
pub use epoch::{ChangeRefusal, Phase, SetHash};
pub use heads::{HELD_DIGESTS, Head, PAGE_DECISIONS, PAGE_VALUE_BYTES, RecentHeads};
pub use hooks::{Hooks, Observation};
pub use host::{Config, Limits};
pub use inspect::{Inspection, Standing};
pub use io::{
    Accepted, Answer, Delivery, Fetch, Input, Letter, LinkNews, Now, Output, Page, Parcel,
    Proposal, Refusal, Ticket,
};
pub use log::{
    Append, AppendRefusal, Appended, LogDisk, LogWrite, MemoryLog, PAGE_BLOCK_BYTES, PAGE_BLOCKS,
    Placed,
};
pub use store::{Decision, Disk, Entry, StoredInput, Unfinished, Writes};
