//! Members whose messages are no longer worth checking.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use quorate_protocol::{MemberId, Offence};

/// A forgery costs its sender nothing and its reader a pairing, so only so many are read.
const STRIKES: u32 = 64;
const MEMORY: Duration = Duration::from_secs(60);

/// Only a faulty member sends a bad signature, and a faulty member may as well be silent, so
/// ignoring it harms neither safety nor liveness.
#[derive(Debug, Default)]
pub(crate) struct Suspects(HashMap<MemberId, (u32, Instant)>);

impl Suspects {
    pub fn blame(&mut self, member: MemberId, offence: Offence) {
        if offence != Offence::OutOfTurn {
            let strikes = self.strikes(member) + 1;
            self.0.insert(member, (strikes, Instant::now()));
        }
    }

    pub fn is_muted(&self, member: MemberId) -> bool {
        self.strikes(member) >= STRIKES
    }

    pub fn is_known(&self, member: MemberId) -> bool {
        self.strikes(member) > 0
    }

    fn strikes(&self, member: MemberId) -> u32 {
        self.0
            .get(&member)
            .filter(|(_, last)| last.elapsed() < MEMORY)
            .map_or(0, |(strikes, _)| *strikes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_repeated_forgery_mutes_a_member() {
        let mut suspects = Suspects::default();
        for _ in 0..STRIKES {
            assert!(!suspects.is_muted(1));
            suspects.blame(1, Offence::BadProof);
            suspects.blame(2, Offence::OutOfTurn);
        }
        assert!(suspects.is_muted(1) && !suspects.is_muted(2));
    }
}
