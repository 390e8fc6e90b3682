//! Whom catch-up visits, and what a member that joins asks of them beside decisions.
//!
//! No link leads to another epoch, so that member gets the earlier epochs' blocks this way too.

use std::{collections::BTreeMap, mem};

use quorate_protocol::{Hosting, Process, Role, log::CertifiedHeader};

use super::adoption::Adoption;
use crate::{
    host::Config,
    instances::Instances,
    io::{Fetch, Page},
    log::dropped_by_more_than,
    turn::{Turn, block_work},
};

/// The quorum's processes in turn, and then the former quorum's.
pub(super) struct Sources {
    me: Process,
    hosting: Hosting,
    /// The place of the one that is being visited, or was last.
    place: u32,
    joining: Option<Joining>,
}

struct Joining {
    former: Hosting,
    /// How far it has read the former quorum's logs. A restart reads them again.
    cursors: BTreeMap<Process, Vec<u8>>,
    /// The last block that each source no longer keeps: of this quorum, and of the former.
    horizons: [BTreeMap<Process, CertifiedHeader>; 2],
    /// How many visits have begun since t+1 members were known to have dropped the next block.
    visits: u32,
    page_had_blocks: bool,
}

impl Sources {
    pub fn new(config: &Config, place: u32) -> Self {
        Self { me: config.process, hosting: config.hosting.clone(), place, joining: None }
    }

    /// The former quorum comes first: it surely has what is wanted.
    pub fn begin_joining(&mut self, config: &Config) {
        let former = config.former.clone().unwrap_or_else(|| config.hosting.clone());
        let spread = self.hosting.place(self.me).unwrap_or(0) % former.process_count(Role::Quorum);
        self.place = self.present() - 1 + spread;
        let (cursors, horizons, visits, page_had_blocks) = Default::default();
        self.joining = Some(Joining { former, cursors, horizons, visits, page_had_blocks });
    }

    pub fn end_joining(&mut self) {
        self.joining = None;
    }

    pub fn is_joining(&self) -> bool {
        self.joining.is_some()
    }

    pub fn has_any(&self) -> bool {
        self.count() > u32::from(self.me.role == Role::Quorum)
    }

    /// Turns to the next source, if there is any.
    pub fn advance(&mut self, turn: &mut Turn<'_>) -> bool {
        self.place = (self.place + 1) % self.count();
        if self.current() == (self.me, false) {
            self.place = (self.place + 1) % self.count();
        }
        self.skip_if_stuck(turn);
        self.has_any()
    }

    /// The source, and whether it is of the former quorum.
    pub fn current(&self) -> (Process, bool) {
        let former = self.joining.as_ref().zip(self.place.checked_sub(self.present()));
        let source = match former {
            Some((joining, place)) => joining.former.nth(Role::Quorum, place),
            None => self.hosting.nth(Role::Quorum, self.place),
        };
        (source.unwrap_or(self.me), former.is_some())
    }

    pub fn request(&self, turn: &mut Turn<'_>) -> Fetch {
        let (source, is_former) = self.current();
        let cursor = match self.joining.as_ref().filter(|_| is_former) {
            Some(joining) => joining.cursors.get(&source).cloned().unwrap_or_default(),
            None => turn.store.cursor(source.index),
        };
        Fetch { source, is_former, cursor, blocks_from: self.wanted_block(turn) }
    }

    pub fn set_cursor(&mut self, cursor: Vec<u8>, turn: &mut Turn<'_>) {
        let (source, is_former) = self.current();
        if let Some(joining) = self.joining.as_mut().filter(|_| is_former) {
            joining.cursors.insert(source, cursor);
        } else if cursor != turn.store.cursor(source.index) {
            turn.store.set_cursor(source.index, cursor);
        }
    }

    /// Takes the page's horizon, and as many of its blocks as a turn has time for.
    pub fn take_blocks(
        &mut self,
        page: &mut Page,
        instances: &mut Instances,
        turn: &mut Turn<'_>,
    ) -> Adoption {
        let ((source, is_former), budget) = (self.current(), turn.budget(4));
        while turn.is_within(budget) && !page.blocks.is_empty() {
            let (block, wanted) = (page.blocks.remove(0), self.wanted_block(turn));
            let Some(joining) =
                self.joining.as_mut().filter(|_| wanted == Some(block.block.header().height))
            else {
                continue;
            };
            turn.output.work += block_work(&block.block);
            if !turn.store.chain.is_extended_by(block.block.header())
                || !turn.is_certified(&block.certified_header())
            {
                return Adoption::Forged;
            }
            instances.adopt_block(&block, turn.host.members.start, turn);
            joining.page_had_blocks = true;
        }
        // One that does not verify may be of a later epoch.
        if let Some((joining, horizon)) = self.joining.as_mut().zip(page.horizon.take())
            && turn.is_certified(&horizon)
        {
            // It must not miss how this epoch closes, so the rest is left to its links.
            let last = turn.host.config.cluster.handover().map(|it| it.last.certified_header());
            let last = last.filter(|last| last.header.height < horizon.header.height);
            joining.horizons[usize::from(is_former)].insert(source, last.unwrap_or(horizon));
        }
        Adoption::Complete
    }

    /// Whether the page that has ended brought blocks, and more are wanted.
    pub fn has_more_blocks(&mut self, turn: &Turn<'_>) -> bool {
        let had_blocks = self.joining.as_mut().is_some_and(|it| mem::take(&mut it.page_had_blocks));
        had_blocks && self.wanted_block(turn).is_some()
    }

    fn wanted_block(&self, turn: &Turn<'_>) -> Option<u64> {
        let height = turn.store.chain.height();
        (self.is_joining() && height < turn.host.config.cluster.first_height()).then_some(height)
    }

    /// Goes on after what t+1 members of either quorum have dropped, once every source has had one more
    /// turn to serve it. No more than one, or a source could drip those blocks for ever.
    fn skip_if_stuck(&mut self, turn: &mut Turn<'_>) {
        let (count, wanted, cluster) =
            (self.count(), self.wanted_block(turn), &turn.host.config.cluster);
        let Some((joining, wanted)) = self.joining.as_mut().zip(wanted) else { return };
        let quorums =
            [(cluster, &self.hosting), (cluster.previous().unwrap_or(cluster), &joining.former)];
        let dropped = quorums.into_iter().zip(&joining.horizons).filter_map(
            |((epoch, hosting), horizons)| {
                dropped_by_more_than(epoch.params().t() as usize, horizons, hosting)
            },
        );
        let least =
            dropped.filter(|it| it.header.height >= wanted).min_by_key(|it| it.header.height);
        joining.visits = if least.is_some() { joining.visits + 1 } else { 0 };
        if let Some(horizon) = least.filter(|_| joining.visits > count) {
            turn.store.skip_to(horizon);
            joining.visits = 0;
        }
    }

    fn present(&self) -> u32 {
        self.hosting.process_count(Role::Quorum)
    }

    fn count(&self) -> u32 {
        self.present() + self.joining.as_ref().map_or(0, |it| it.former.process_count(Role::Quorum))
    }
}
