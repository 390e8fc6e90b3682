//! Who has asked for which cycle: part of the pacemaker, which the paper does not have.

use std::collections::BTreeMap;

use quorate_crypto::MemberId;

/// Each member's highest request, which stands for all its lower ones. So it is bounded.
#[derive(Debug, Default)]
pub(super) struct Barrier {
    highest: BTreeMap<MemberId, u32>,
    members_at: BTreeMap<u32, u32>,
}

impl Barrier {
    pub fn add(&mut self, member: MemberId, cycle: u32) {
        let highest = self.highest.entry(member).or_default();
        if cycle <= *highest {
            return;
        }
        match self.members_at.get_mut(highest) {
            Some(1) => drop(self.members_at.remove(highest)),
            Some(count) => *count -= 1,
            None => {}
        }
        *self.members_at.entry(cycle).or_default() += 1;
        *highest = cycle;
    }

    pub fn has_asked(&self, member: MemberId, cycle: u32) -> bool {
        self.highest.get(&member).is_some_and(|highest| *highest >= cycle)
    }

    /// The highest cycle that at least `members` have asked for.
    pub fn backed_by(&self, members: u32) -> u32 {
        let mut backers = 0;
        let enough = self.members_at.iter().rev().find(|(_, count)| {
            backers += **count;
            backers >= members
        });
        enough.map_or(0, |(cycle, _)| *cycle)
    }
}
