//! What happens next.

use std::{
    collections::{BTreeMap, VecDeque},
    rc::Rc,
};

use quorate_protocol::{MemberId, Message, Recipients, Role, Timer};

/// Simulated time, in ticks.
pub(crate) type Time = u64;
/// The delay bound.
pub(crate) const DELTA: Time = 1000;

pub(crate) fn in_rounds(time: Time) -> f64 {
    time as f64 / DELTA as f64
}

pub(crate) enum Entry {
    Propose(MemberId),
    /// Sent at `sent`: a crash takes its victim's undelivered messages with it.
    Message {
        from: MemberId,
        to: Recipients,
        message: Rc<Message>,
        sent: Time,
    },
    Timer {
        role: Role,
        member: MemberId,
        timer: Timer,
        set: Time,
    },
    Restart(MemberId),
}

/// Entries by time. At one time messages come before timers, so that a message that takes exactly
/// Δ is in time; otherwise they keep their order.
#[derive(Default)]
pub(crate) struct Queue(BTreeMap<(Time, bool), VecDeque<Entry>>);

impl Queue {
    pub fn push(&mut self, time: Time, entry: Entry) {
        self.0.entry((time, matches!(entry, Entry::Timer { .. }))).or_default().push_back(entry);
    }

    pub fn pop(&mut self) -> Option<(Time, Entry)> {
        let mut first = self.0.first_entry()?;
        let next = (first.key().0, first.get_mut().pop_front()?);
        if first.get().is_empty() {
            first.remove();
        }
        Some(next)
    }
}
