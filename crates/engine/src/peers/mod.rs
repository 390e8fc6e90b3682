//! What a process remembers about other members, across instances.

mod absences;
mod inbox;
mod replays;
mod servings;
mod suspects;
mod witness;

pub(crate) use absences::Absences;
pub(crate) use inbox::{Inbox, Item, Queue};
pub(crate) use replays::{Loan, Replays};
pub(crate) use servings::Servings;
pub(crate) use suspects::Suspects;
pub(crate) use witness::Witness;
