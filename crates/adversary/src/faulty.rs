//! What a simulator or a trial runs in place of an honest machine.

use quorate_protocol::{Instance, Machine, MemberId, Message};

/// One role of one faulty member. Its only effects are sends, timers and the decision of a block.
pub trait Faulty: Machine {
    /// Takes the messages that it has made up for instances that nobody proposed.
    fn take_invented(&mut self) -> Vec<Invented> {
        Vec::new()
    }
}

/// A message for an invented instance.
#[derive(Clone, Debug)]
pub struct Invented {
    /// The invented instance.
    pub instance: Instance,
    /// The recipient.
    pub to: MemberId,
    /// The message.
    pub message: Message,
}
