//! `dynamic`: watches the network, and corrupts a member in the act of sending something that matters.

use quorate_protocol::{Kind, Message};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Chooses victims from what they send. The simulator then cuts that send short, and hands the
/// member and its keys to the coalition.
pub struct Corruptor {
    budget: u32,
    rng: ChaCha8Rng,
}

impl Corruptor {
    /// A corruptor that may corrupt `faults` members.
    pub fn new(faults: u32, seed: u64) -> Self {
        Self { budget: faults, rng: ChaCha8Rng::seed_from_u64(seed) }
    }

    /// Whether to corrupt the honest member that is sending `message`.
    pub fn corrupts(&mut self, message: &Message) -> bool {
        let odds = match message.kind() {
            Kind::Decided | Kind::Relay => 1.0,
            Kind::ProposeLock | Kind::ProposeCommit => 0.4,
            Kind::MainVote | Kind::Coin | Kind::Disperse | Kind::Lock | Kind::Certified => 0.2,
            // Only whole processes send these: they have the log, and changes of the members.
            Kind::Sealed | Kind::Closing | Kind::Motion => 0.5,
            Kind::Block | Kind::Spread | Kind::Logged => 0.2,
            _ => return false,
        };
        let corrupts = self.budget > 0 && self.rng.random_bool(odds);
        self.budget -= u32::from(corrupts);
        corrupts
    }
}
