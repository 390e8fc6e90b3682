//! What happens next.

use std::{collections::BTreeMap, rc::Rc, time::Duration};

use quorate_engine::{Fetch, Page, Parcel};
use quorate_protocol::{AnyValue, MemberId, Process};

/// One life of one process. What was under way in an earlier life comes to nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Life {
    pub process: Process,
    pub incarnation: u64,
}

/// A client's call: which of the run's names, at which member, and what.
#[derive(Clone, Debug)]
pub(super) struct Call {
    pub name: usize,
    pub member: MemberId,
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
    Request(Life, Fetch),
    Response(Life, Option<Page>),
    Turn(Life),
    /// The turn's work is done, and its sync.
    EndOfTurn(Life),
    /// Picks an honest process, which crashes in its next turn that writes or sends.
    Doom,
    /// A doomed process has had no turn worth crashing in.
    Crash(Life),
    Restart(Process),
    /// The processes that were down from the start come back.
    Recovery,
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
