//! A Byzantine member in a block of the log, where a leader makes up the values itself.

use quorate_protocol::{
    Certificate, Context, Digest, Effect, Grounds, MemberId, Message, Recipients, Role, Value,
    ValueId,
    log::{Block, CertifiedBlock, Fit},
};
use rand::RngExt;

use super::member::{Byzantine, REVEAL, Style};
use crate::forgery::invalid_block;

/// Trials run on real services, whose disks no peer may fill.
const MOST_BLOCKS: usize = 16;
/// A view has 12Δ from when its voters start their clocks, and a later one takes two to open.
const STALLING_ROUNDS: [u32; 2] = [11, 9];

impl Byzantine {
    /// Keeps the blocks that it is shown and logs the decided one, so as to act in the next too.
    pub(super) fn follow_the_log(&mut self, message: &Message, cx: &mut Context<'_>) {
        match message {
            Message::Block(block) if self.blocks.len() < MOST_BLOCKS => self.keep(block, cx),
            Message::Decided(certificate)
                if decided_block((*certificate).clone(), cx).is_some() =>
            {
                cx.effects.extend(certificate.verify(cx.session, cx.notary).map(Effect::Decide));
            }
            _ => {}
        }
    }

    pub(super) fn on_batches(&mut self, cx: &mut Context<'_>) {
        if self.style == Style::Backdating {
            cx.blobs.batches().iter().for_each(|batch| self.coalition.archive.keep_batch(batch));
        }
        self.open(0, cx);
    }

    /// For one side an earlier block that has a key, if there is one. Otherwise a new block.
    pub(super) fn argue_for_a_block(
        &mut self,
        view: u32,
        side: Value,
        cx: &Context<'_>,
    ) -> Option<(ValueId, Grounds)> {
        let earlier = self.blocks.iter().filter(|_| side == Value::One);
        let mut earlier = earlier.map(|digest| ValueId::Bytes(*digest));
        earlier.find_map(|value| Some((value, self.grounds(view, value, cx)?))).or_else(|| {
            let block = self.make_block(side, cx)?;
            self.keep(&block, cx);
            Some((ValueId::Bytes(block.digest()), Grounds::Validity))
        })
    }

    fn make_block(&mut self, side: Value, cx: &Context<'_>) -> Option<Block> {
        let (tip, mut batches) = (cx.session.tip()?, cx.blobs.batches());
        if let Some(block) = self.block_in_a_change(side, tip, cx) {
            return Some(block);
        }
        match self.style {
            Style::Forging => return invalid_block(tip, cx.me(), batches, &mut self.rng),
            Style::Censoring => batches.retain(|batch| {
                let member = batch.summary().member;
                let rank = cx.session.cluster().manifest().rank_of(member);
                member.is_multiple_of(2) || rank.is_some_and(|rank| self.coalition.includes(rank))
            }),
            Style::Backdating => {
                let mut archived = self.coalition.archive.batches().into_iter();
                if let Some(old) = archived.rfind(|old| tip.fit(old.summary()) == Fit::Invalid) {
                    batches.retain(|batch| batch.summary().member != old.summary().member);
                    batches.push(old);
                }
            }
            Style::Equivocating | Style::Withholding if side == Value::Zero => drop(batches.pop()),
            Style::Equivocating | Style::Withholding | Style::Hoarding => {}
        }
        Some(Block::new(tip, cx.me(), batches))
    }

    fn keep(&mut self, block: &Block, cx: &Context<'_>) {
        cx.blobs.keep_block(block);
        self.blocks.push(block.digest());
    }

    /// Sends a block ahead of its proposal. A withholder leaves some to ask for it.
    pub(super) fn offer(&mut self, value: ValueId, audience: &[MemberId], cx: &mut Context<'_>) {
        let Some(block) = value.digest().and_then(|digest| cx.blobs.block(digest)) else { return };
        let is_shown =
            |_: &MemberId| self.style != Style::Withholding || self.rng.random_ratio(2, 3);
        cx.send_each(audience.iter().copied().filter(is_shown), Message::Block(block));
    }

    pub(super) fn serve_block(&self, to: MemberId, digest: Digest, cx: &mut Context<'_>) {
        if let Some(block) = cx.blobs.block(digest).filter(|_| self.coalition.agreed(4, 2) == 0) {
            cx.send(to, Message::Block(block));
        }
    }

    /// Has one relayer, who may have no such duty, tell some parties what the quorum does not know.
    pub(super) fn leak(&mut self, certificate: Certificate, cx: &mut Context<'_>) {
        let relayers = cx.session.cluster().members_with(Role::Relayer);
        if let Some(block) = decided_block(certificate, cx).filter(|_| relayers > 0) {
            let spread = Message::Spread { as_deputy: self.rng.random(), block };
            cx.send(self.rng.random_range(0..relayers), spread);
        }
    }

    /// The censor gets its votes at once, and sits on the certificate until the view is nearly over.
    pub(super) fn stall(&mut self, view: u32, cx: &mut Context<'_>) {
        self.is_stalling = true;
        cx.after(STALLING_ROUNDS[usize::from(view > 0)], REVEAL);
    }

    /// Then it tells everyone, so that nobody has a reason to replace it.
    pub(super) fn publish(&mut self, cx: &mut Context<'_>) {
        for certificate in self.hidden.drain(..) {
            cx.broadcast(Message::Decided(certificate.clone()));
            let outsiders = Recipients::Range(cx.params().quorum()..cx.params().n());
            let logged = |block| Message::Logged { by: Role::Quorum, role: Role::Party, block };
            let logged = decided_block(certificate, cx).map(logged);
            cx.effects.extend(logged.map(|logged| Effect::Send(outsiders, logged)));
        }
    }
}

/// The block that `certificate` names, if the member holds it.
pub(crate) fn decided_block(
    certificate: Certificate,
    cx: &Context<'_>,
) -> Option<Box<CertifiedBlock>> {
    let block = cx.blobs.block(certificate.value.digest()?)?;
    Some(Box::new(CertifiedBlock { certificate, block }))
}
