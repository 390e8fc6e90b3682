//! Messages, words and bytes, by kind.

use quorate_protocol::{Kind, Message};
use strum::{EnumCount, VariantArray};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Volume {
    pub messages: u64,
    pub words: u64,
    pub bytes: u64,
}

#[derive(Debug)]
pub(crate) struct Traffic([Volume; Kind::COUNT]);

impl Default for Traffic {
    fn default() -> Self {
        Self([Volume::default(); Kind::COUNT])
    }
}

impl Traffic {
    pub fn add(&mut self, message: &Message, copies: u64) {
        let volume = &mut self.0[message.kind() as usize];
        volume.messages += copies;
        volume.words += copies * message.words() as u64;
        volume.bytes += copies * message.bytes() as u64;
    }

    /// The kinds that have occurred.
    pub fn iter(&self) -> impl Iterator<Item = (Kind, Volume)> {
        Kind::VARIANTS.iter().copied().zip(self.0).filter(|(_, volume)| volume.messages > 0)
    }
}
