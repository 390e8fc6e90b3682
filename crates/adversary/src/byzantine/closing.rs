//! A Byzantine member while an epoch closes: it lies about its input, and abuses motions.

use quorate_protocol::{
    Context, InputShare, MemberId, Message, Motion, Value,
    log::{Block, Tip},
};
use rand::RngExt;

use super::member::{Byzantine, Style};
use crate::motions::false_motion;

impl Byzantine {
    /// Says unasked that it has no input, so that as few honest members as possible clear the name.
    pub(super) fn on_seal(&self, cx: &mut Context<'_>) {
        let side = Value::from(self.coalition.agreed(5, 2) == 0);
        let audience = match self.style {
            Style::Equivocating => self.half(side, cx),
            _ => (0..cx.params().quorum()).collect(),
        };
        cx.send_each(audience, Message::Sealed { input: None, asks: true });
    }

    /// Claims the asker's own input, to put the name at risk; or none, to hide that it is.
    pub(super) fn answer_inquiry(
        &mut self,
        from: MemberId,
        theirs: Option<InputShare>,
        cx: &mut Context<'_>,
    ) {
        let agrees = match self.style {
            _ if self.coalition.includes(from) => return,
            Style::Equivocating | Style::Backdating => self.rng.random(),
            _ => false,
        };
        let input = theirs.filter(|_| agrees).and_then(|theirs| Self::input(theirs.value, cx));
        cx.send(from, Message::Sealed { input, asks: false });
    }

    /// The block that it makes if a change is under way, unless that is one of batches. Those are
    /// out of turn once the change is ordered.
    pub(super) fn block_in_a_change(
        &mut self,
        side: Value,
        tip: &Tip,
        cx: &Context<'_>,
    ) -> Option<Block> {
        let due = cx.blobs.motion();
        let is_changing = due.is_some() || tip.closing.is_some();
        let motion: Option<Motion> = match self.style {
            Style::Censoring | Style::Hoarding => None,
            Style::Equivocating if side == Value::Zero => None,
            Style::Equivocating | Style::Withholding => due,
            Style::Forging if is_changing && self.rng.random_ratio(3, 4) => {
                false_motion(due, &self.coalition, cx, &mut self.rng)
            }
            Style::Forging => None,
            Style::Backdating => {
                let stale = self.coalition.archive.motion(&mut self.rng, due.as_ref());
                due.iter().for_each(|due| self.coalition.archive.keep_motion(due));
                stale.filter(|_| is_changing || self.rng.random())
            }
        };
        Some(Block::with_motion(tip, cx.me(), motion?))
    }
}
