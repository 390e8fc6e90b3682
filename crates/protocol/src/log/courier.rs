//! How a decided block first goes out: once, and unacknowledged.
//!
//! The parties of the quorum get it from their own quorum roles. The others are cut into about √n
//! ranges, and the leader gives the block to one relayer for each. Whoever is missed sees a gap at
//! the next block or at a checkpoint, and fetches what it lacks.

use std::ops::Range;

use quorate_crypto::MemberId;

use super::CertifiedBlock;
use crate::{Cluster, Context, Duty, Effect, Message, Offence, Recipients, Role};

/// How many ranges there are, and relayers that serve them.
fn width(cluster: &Cluster) -> u32 {
    cluster.members_with(Role::Relayer).min(cluster.params().n().isqrt())
}

/// The parties that `relayer` tells: its own range, or as a deputy the one before it.
fn range(relayer: MemberId, as_deputy: bool, cluster: &Cluster) -> Option<Range<MemberId>> {
    let (width, params) = (width(cluster), cluster.params());
    let slot = (relayer < width).then(|| (relayer + width - u32::from(as_deputy)) % width)?;
    let others = u64::from(params.n() - params.quorum());
    let start = |slot| params.quorum() + (u64::from(slot) * others / u64::from(width)) as u32;
    Some(start(slot)..start(slot + 1))
}

/// What the leader does with a block that it has got certified.
pub(crate) fn send_out(block: &CertifiedBlock, cx: &mut Context<'_>) {
    let (params, width) = (cx.params(), width(cx.session.cluster()));
    let logged =
        Message::Logged { by: Role::Quorum, role: Role::Party, block: block.clone().into() };
    let unserved = if width == 0 { params.quorum()..params.n() } else { 0..0 };
    cx.send_each(cx.absent.members(Duty::Lead).chain(unserved), logged);

    // Deputies take every other block, so that one silent relayer leaves gaps, which are noticed.
    let is_deputys_turn = block.block.header().height % 2 == 1;
    let relayer = |slot, as_deputy| (slot + u32::from(as_deputy)) % width;
    let mut relayers = [Vec::new(), Vec::new()];
    for slot in 0..width {
        let is_down = cx.absent.contains(Duty::Relay, relayer(slot, is_deputys_turn));
        let as_deputy = is_deputys_turn != is_down;
        relayers[usize::from(as_deputy)].push(relayer(slot, as_deputy));
    }
    for (as_deputy, mut relayers) in [false, true].into_iter().zip(relayers) {
        relayers.sort_unstable();
        cx.send_each(relayers, Message::Spread { as_deputy, block: block.clone().into() });
    }
}

/// What a relayer does with it.
pub(crate) fn pass_on(
    from: MemberId,
    as_deputy: bool,
    block: Box<CertifiedBlock>,
    cx: &mut Context<'_>,
) {
    let Some(parties) = range(cx.me(), as_deputy, cx.session.cluster()) else {
        return cx.blame(from, Offence::OutOfTurn);
    };
    let holds = block.certified_header().verify(cx.session.cluster(), cx.notary).is_some();
    if cx.require(holds, from, Offence::BadProof) {
        let logged = Message::Logged { by: Role::Relayer, role: Role::Party, block };
        cx.effects.push(Effect::Send(Recipients::Range(parties), logged));
    }
}
