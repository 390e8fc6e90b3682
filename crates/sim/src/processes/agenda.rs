//! What happens next.

use std::{collections::BTreeMap, fmt, rc::Rc, time::Duration};

use quorate_engine::{Fetch, Page, Parcel};
use quorate_protocol::{AnyValue, Process};

use super::epoch::Seat;

/// A process with its disk. One that takes its place on a blank disk is another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Site {
    pub process: Process,
    /// The epoch in which its host was new.
    pub since: u32,
}

impl fmt::Display for Site {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.since {
            0 => write!(out, "{}", self.process),
            since => write!(out, "{} (new in epoch {since})", self.process),
        }
    }
}

/// One life of one process, all in one epoch. What was under way in an earlier life comes to nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Life {
    pub site: Site,
    pub incarnation: u64,
}

/// A client's call: which of the run's names, at which member, and what.
#[derive(Clone, Debug)]
pub(super) struct Call {
    pub name: usize,
    pub seat: Seat,
    pub value: AnyValue,
}

pub(super) enum Event {
    Call(Call),
    /// This writer sends what it can.
    Write(usize),
    Frame {
        from: Life,
        to: Life,
        sequence: u64,
        parcels: Rc<Vec<Parcel>>,
    },
    Acknowledgement {
        from: Life,
        to: Life,
        sequence: u64,
    },
    /// A reader asks this source for a page.
    Request(Life, Site, Fetch),
    Response(Life, Option<Box<Page>>),
    Turn(Life),
    /// The turn's work is done, and its sync.
    EndOfTurn(Life),
    /// Picks an honest process, which crashes in its next turn that writes or sends.
    Doom,
    /// A doomed process has had no turn worth crashing in.
    Crash(Life),
    Restart(Site),
    /// The processes that were down from the start come back.
    Recovery,
    /// The next change is due.
    Draft,
    /// Operators apply what they have drafted in this epoch, unless it is over.
    Apply(u32),
    /// A process that is behind asks a peer for the history.
    Poll(Site),
    /// It gets the hand-overs up to this epoch.
    Learn(Site, u32),
    /// A process that was switched off comes back.
    Wake(Site),
    /// Looks whether the run is over.
    Audit,
}

/// The clock, and the events to come. Those of one time keep their order.
#[derive(Default)]
pub(super) struct Agenda {
    pub now: Duration,
    events: BTreeMap<(Duration, u64), Event>,
    serial: u64,
}

impl Agenda {
    pub fn at(&mut self, time: Duration, event: Event) {
        self.serial += 1;
        self.events.insert((time.max(self.now), self.serial), event);
    }

    pub fn after(&mut self, delay: Duration, event: Event) {
        self.at(self.now + delay, event);
    }

    pub fn next(&mut self) -> Option<Event> {
        let ((time, _), event) = self.events.pop_first()?;
        self.now = time;
        Some(event)
    }
}
