//! What becomes of a peer's message about the log.
//!
//! A machine runs only at a height that is next or decided, so however far ahead a peer claims to
//! be, there is one undecided instance.

use quorate_protocol::{
    Instance, MemberId, Message, Motion, Offence, Process, Recipients, Role,
    log::{Batch, Block, CertifiedBlock},
};

use super::{Log, Parked, pool};
use crate::{
    epoch,
    instances::Instances,
    io::Delivery,
    turn::{Turn, block_work},
};

/// A page of blocks ends with the one that takes it past so many bytes.
pub const PAGE_BLOCK_BYTES: usize = Block::MAX_BYTES / 2;
/// It has at most so many.
pub const PAGE_BLOCKS: usize = 64;
/// Blocks from different leaders may cross, so a relayer takes those this far below its highest.
const RELAYED_HEIGHTS: u64 = 8;

impl Log {
    /// Deals with a message in the instance at `height`, or returns true if a machine should.
    pub fn admits(
        &mut self,
        (peer, height, cause): (Process, u64, u64),
        delivery: &Delivery,
        instances: &mut Instances,
        turn: &mut Turn<'_>,
    ) -> bool {
        let (from, instance, role) = (delivery.from, Instance::block(height), turn.role());
        let needed = match &delivery.message {
            Message::Spread { as_deputy, block } => {
                return self.is_news_to_relayers(height, *as_deputy, block, delivery, turn);
            }
            _ if role == Role::Relayer => return true,
            Message::Batch { by, batch } => {
                take_batch(delivery, *by, batch, turn);
                return false;
            }
            // A change names no height, so the sender's does not matter.
            Message::Motion { motion, .. } if matches!(**motion, Motion::Change(_)) => 0,
            Message::Behind { .. } => {
                serve(peer, delivery, height, instances, turn);
                return false;
            }
            Message::Extent { horizon, .. } => {
                self.follower.on_extent((peer, from), height, horizon.as_deref(), instances, turn);
                return false;
            }
            Message::Fetch { role: Role::Party | Role::Relayer, .. } => return false,
            Message::Logged { by, .. }
                if *by == Role::Party || (role, *by) == (Role::Quorum, Role::Relayer) =>
            {
                turn.blame(&instance, from, Offence::OutOfTurn);
                return false;
            }
            // A party acknowledges a checkpoint once it has every block up to that.
            Message::Relay { .. } | Message::Deliver(_) => height.saturating_add(1),
            _ => height,
        };
        if needed > turn.store.chain.height() {
            self.follower.hint(peer, needed, turn);
            self.held.hold(needed, Parked { peer, instance, cause, delivery: delivery.clone() });
            return false;
        }
        match &delivery.message {
            Message::Logged { block, .. } => {
                let is_next = turn.store.chain.is_extended_by(block.block.header());
                if is_next && is_certified(height, block, from, turn) {
                    instances.adopt_block(block, from, turn);
                }
            }
            Message::Motion { by, motion } => epoch::take_motion((from, *by), motion, turn),
            Message::Closing { decided, share } => {
                epoch::take_closing(from, height, *decided, *share, turn)
            }
            _ => return true,
        }
        false
    }

    /// The next message that was held, and for which the log is now long enough.
    pub fn release(&mut self, turn: &Turn<'_>) -> Option<Parked> {
        self.held.release(turn.store.chain.height())
    }

    /// An old certificate is as true as a new one, so a relayer passes each block on only once.
    fn is_news_to_relayers(
        &mut self,
        height: u64,
        as_deputy: bool,
        block: &CertifiedBlock,
        Delivery { from, to, .. }: &Delivery,
        turn: &mut Turn<'_>,
    ) -> bool {
        let highest = self.relayed.last().map_or(0, |(highest, ..)| *highest);
        let oldest = highest.saturating_sub(RELAYED_HEIGHTS);
        let tellings = || to.iter().map(|relayer| (height, relayer, as_deputy));
        let is_news = height >= oldest
            && tellings().all(|telling| !self.relayed.contains(&telling))
            && is_certified(height, block, *from, turn);
        if is_news {
            self.relayed = self.relayed.split_off(&(oldest, 0, false));
            self.relayed.extend(tellings());
        }
        is_news
    }
}

fn is_certified(height: u64, block: &CertifiedBlock, from: MemberId, turn: &mut Turn<'_>) -> bool {
    block.block.header().height == height && turn.verifies(&block.certified_header(), from)
}

fn take_batch(delivery: &Delivery, by: Role, batch: &Batch, turn: &mut Turn<'_>) {
    let (from, summary, chain) = (delivery.from, batch.summary(), &*turn.store.chain);
    let (instance, kept) = (Instance::block(chain.height()), chain.pool.rival(summary, &chain.tip));
    let is_own = match by {
        Role::Party if turn.host.config.cluster.manifest().id_of(from) == Some(summary.member) => {
            true
        }
        Role::Quorum => false,
        _ => return turn.blame(&instance, from, Offence::OutOfTurn),
    };
    if !pool::is_alive(summary, &chain.tip) {
        // Its party has missed a block, unless that is on its way.
        if is_own && let Some(me) = delivery.to.iter().next() {
            let extent = Message::Extent { role: Role::Party, horizon: None };
            turn.send(&instance, me, Recipients::One(from), extent);
        }
        return;
    }
    // Only a member's own party may replace its batch, or an old one could push out a new.
    if kept.is_some_and(|kept| kept == batch || !is_own) {
        return;
    }
    let cluster = &turn.host.config.cluster;
    if turn.with_notary(turn.host.members.start, |notary| summary.is_signed(cluster, notary)) {
        turn.store.chain.pool.insert(batch.clone(), &turn.store.chain.tip);
    } else {
        turn.blame(&instance, from, Offence::BadShare);
    }
}

/// Sends a page of the blocks from `height` on, if the peer may have more now, and then the extent.
fn serve(
    peer: Process,
    request: &Delivery,
    height: u64,
    instances: &mut Instances,
    turn: &mut Turn<'_>,
) {
    let (Some(me), asker) = (request.to.iter().next(), Recipients::One(request.from)) else {
        return;
    };
    let (role, now, mut bytes) = (peer.role, turn.now.elapsed, 0);
    let blocks = if instances.servings().has_room(peer, now) { PAGE_BLOCKS } else { 0 };
    for height in (height..turn.store.chain.height()).take(blocks) {
        let Some(block) =
            (bytes < PAGE_BLOCK_BYTES).then(|| turn.store.disk.log().block(height)).flatten()
        else {
            break;
        };
        bytes += block.block.as_bytes().len();
        turn.output.work += block_work(&block.block);
        let logged = Message::Logged { by: Role::Quorum, role, block: block.into() };
        turn.send(&Instance::block(height), me, asker.clone(), logged);
    }
    instances.servings().charge_for_blocks(peer, bytes, now);
    let horizon = turn.store.disk.log().horizon().filter(|last| last.header.height >= height);
    let extent = Message::Extent { role, horizon: horizon.map(Box::new) };
    turn.send(&Instance::block(turn.store.chain.height()), me, asker, extent);
}
