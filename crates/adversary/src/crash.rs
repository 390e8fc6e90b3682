//! `crash` and `crash-leaders`: the member is down from the start.

use quorate_protocol::{Context, Event, Machine};

use crate::Faulty;

pub(crate) struct Crashed;

impl Machine for Crashed {
    fn handle(&mut self, _: Event, _: &mut Context<'_>) {}

    fn is_finished(&self) -> bool {
        true
    }
}

impl Faulty for Crashed {}
