//! The log in one process.
//!
//! Each block is agreed on in an ordinary instance, so this module only does what spans heights: it
//! keeps the [`chain`], lets through the messages that a machine can use now, and sets the next
//! instance going. A quorum process also keeps a [`pool`] of batches, and a party its [`appends`].

mod appends;
mod chain;
mod disk;
mod draft;
mod follower;
mod gate;
mod held;
mod memory;
mod pool;

use std::{collections::BTreeSet, mem, time::Duration};

pub use appends::{Append, AppendRefusal, Appended};
pub(crate) use chain::Chain;
pub use disk::{LogDisk, LogWrite, Placed};
pub(crate) use follower::dropped_by_more_than;
pub use gate::{PAGE_BLOCK_BYTES, PAGE_BLOCKS};
pub(crate) use held::Parked;
pub use memory::MemoryLog;
use quorate_protocol::{
    Event, Instance, MemberId, Message, Process, Recipients, Role, log::CertifiedBlock,
};

use self::{appends::Appends, chain::News, follower::Follower, held::Held};
use crate::{
    hooks::Observation,
    host::Config,
    instances::Instances,
    io::{LinkNews, Ticket},
    turn::Turn,
};

/// A busy log has a checkpoint after so many blocks.
const CHECKPOINT_EVERY: u64 = 64;
/// It is for a block this far back, which has surely arrived where it is going to.
const CHECKPOINT_LAG: u64 = 4;
/// A log that has had no block for so many Δ is idle, and its last block is a checkpoint.
const IDLE_ROUNDS: u32 = 12;
/// A block waits for busy members' batches for at most this part of Δ.
const LINGERS_IN_A_ROUND: u32 = 8;

pub(crate) struct Log {
    held: Held,
    follower: Follower,
    appends: Appends,
    /// The quorum processes whose links are broken.
    unreachable: BTreeSet<Process>,
    /// When the pool stops waiting for more batches.
    linger: Option<Duration>,
    /// When the log counts as idle, and the height of its last block.
    idle_checkpoint: Option<(Duration, u64)>,
    /// The latest blocks that a relayer has passed on: the height, the relayer, and whether as deputy.
    relayed: BTreeSet<(u64, MemberId, bool)>,
}

impl Log {
    pub fn new(config: &Config) -> Self {
        let (held, appends, unreachable, linger, idle_checkpoint, relayed) = Default::default();
        let follower = Follower::new(config);
        Self { held, follower, appends, unreachable, linger, idle_checkpoint, relayed }
    }

    pub fn append(&mut self, ticket: Ticket, append: Append) {
        self.appends.push(ticket, append);
    }

    /// Takes a quorum process's word that the log has `height` blocks.
    pub fn on_height(&mut self, source: Process, height: u64, turn: &Turn<'_>) {
        self.follower.hint(source, height, turn);
    }

    pub fn on_link(&mut self, peer: Process, news: LinkNews) {
        if news != LinkNews::Broken {
            self.unreachable.remove(&peer);
        } else if peer.role == Role::Quorum && self.unreachable.insert(peer) {
            self.follower.on_broken(peer);
            self.appends.on_broken();
        }
    }

    pub fn next_turn(&self, delta: Duration) -> Option<Duration> {
        let checkpoint = self.idle_checkpoint.map(|(due, _)| due);
        let appends = self.appends.next_turn(delta, self.follower.is_current());
        [self.linger, checkpoint, self.follower.next_turn(), appends].into_iter().flatten().min()
    }

    /// Call it before the turn takes any block, while all that it reads is on the disk.
    pub fn begin_turn(&mut self, turn: &mut Turn<'_>) {
        self.appends.run(self.follower.is_current(), &self.unreachable, turn);
    }

    /// Acts on the blocks that the turn has added, and on what is due.
    pub fn end_turn(&mut self, instances: &mut Instances, turn: &mut Turn<'_>) {
        // First, since it may skip, which the appends must hear of before they are sent again.
        self.follower.run(!self.appends.is_empty(), &self.unreachable, instances, turn);
        let now = turn.now.elapsed;
        self.offer_batches(instances, turn);
        for news in mem::take(&mut turn.store.chain.news) {
            self.appends.on_news(&news, turn);
            if let News::Block { block, is_adopted } = news {
                let instance = Instance::block(block.block.header().height);
                turn.hooks.observe(&instance, Observation::Logged(&block.block));
                if turn.host.config.process.role == Role::Quorum {
                    self.announce(block, is_adopted, instances, turn);
                }
            }
        }
        if let Some((_, height)) = self.idle_checkpoint.take_if(|(due, _)| *due <= now) {
            instances.prompt(&Instance::block(height), &Event::Checkpoint, turn);
        }
    }

    /// Sets the next block going, if there is anything for it.
    fn offer_batches(&mut self, instances: &mut Instances, turn: &mut Turn<'_>) {
        let (now, chain) = (turn.now.elapsed, &mut *turn.store.chain);
        if let (Some(News::Block { block, .. }), Role::Quorum) =
            (chain.news.last(), turn.host.config.process.role)
        {
            let until = now + turn.host.config.delta / LINGERS_IN_A_ROUND;
            self.linger = chain.pool.linger(&block.block).then_some(until);
        }
        if self.linger.take_if(|until| *until <= now).is_some() {
            chain.pool.stop_lingering();
        }
        let has_changed =
            mem::take(&mut chain.pool.has_changed) | mem::take(&mut chain.motions.has_changed);
        if has_changed && chain.has_offer() {
            instances.prompt(&Instance::block(chain.height()), &Event::BatchesWait, turn);
        }
    }

    /// Of blocks that were adopted only the last is news, and only to this process's own parties.
    fn announce(
        &mut self,
        block: CertifiedBlock,
        is_adopted: bool,
        instances: &mut Instances,
        turn: &mut Turn<'_>,
    ) {
        let (height, members) = (block.block.header().height, turn.host.members.clone());
        if !is_adopted || height + 1 == turn.store.chain.height() {
            let logged =
                Message::Logged { by: Role::Quorum, role: Role::Party, block: block.into() };
            turn.send(&Instance::block(height), members.start, Recipients::Range(members), logged);
        }
        if turn.host.config.cluster.plan().senders == 0 {
            return;
        }
        if !is_adopted && (height + 1).is_multiple_of(CHECKPOINT_EVERY) {
            instances.prompt(&Instance::block(height - CHECKPOINT_LAG), &Event::Checkpoint, turn);
        }
        let idle_at = turn.now.elapsed + turn.host.config.delta * IDLE_ROUNDS;
        self.idle_checkpoint = Some((idle_at, height));
    }
}
