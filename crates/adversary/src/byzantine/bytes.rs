//! A Byzantine member where the inputs are bytes: it withholds them, and tries to force none.

use quorate_protocol::{
    Context, Digest, DigestRange, Grounds, MemberId, Message, Role, Statement, Value, ValueId,
};

use super::member::Byzantine;
use crate::rivals::tampered;

const PUT_FORWARD: u8 = 0xff;

impl Byzantine {
    /// Answers everyone, the quorum alone, nobody, or with the wrong bytes.
    pub(super) fn serve(&self, to: MemberId, role: Role, digest: Digest, cx: &mut Context<'_>) {
        let Some(blob) = self.coalition.rivals.blob(digest) else { return };
        let blob = match self.coalition.agreed(4, 6) {
            0 => return,
            1 => tampered(&blob),
            2..5 if role != Role::Quorum => return,
            _ => blob,
        };
        cx.send(to, Message::Bytes { role, digest, blob });
    }

    /// Tells everyone that the inputs differ, whether or not they do.
    pub(super) fn claim_a_difference(&self, cx: &mut Context<'_>) {
        if let Some(share) =
            cx.sign(Statement::Differ).filter(|_| !self.coalition.rivals.are_bits())
        {
            cx.broadcast(Message::Differ { share });
        }
    }

    /// Three ranges, of which the middle one holds one input and little else.
    fn ranges(&self) -> Vec<DigestRange> {
        let Some(input) = self.coalition.rivals.digests().next() else { return Vec::new() };
        let mut after = input;
        after.0[16..].fill(0xff);
        DigestRange::between(&[input, after]).collect()
    }

    pub(super) fn cut(&self, view: u32, cx: &mut Context<'_>) {
        if let (false, Ok(ranges)) = (self.coalition.rivals.are_bits(), self.ranges().try_into()) {
            cx.broadcast(Message::Cut { view, ranges });
        }
    }

    /// The ranges that it has proofs for. Where the honest members agree, that leaves a gap.
    pub(super) fn grounds_for_none(&self, cx: &Context<'_>) -> Option<Grounds> {
        let proof = |range| Some((range, self.coalition.combine(Statement::Outside(range), cx)?));
        let proofs: Vec<_> = self.ranges().into_iter().filter_map(proof).collect();
        proofs.try_into().ok().map(Grounds::Ranges)
    }

    /// In ABBA, puts different bytes forward before each half.
    pub(super) fn put_forward(&mut self, cx: &mut Context<'_>) {
        let rivals = self.coalition.rivals.clone();
        for (side, digest) in Value::BOTH.into_iter().zip(rivals.digests()) {
            let inputs = self
                .coalition
                .combine(Statement::Input(ValueId::Bytes(digest)), cx)
                .map(|it| it.signature);
            if let Some(inputs) = inputs.filter(|_| self.done.insert((0, PUT_FORWARD, side)))
                && let Some(share) = cx.sign(Statement::Candidate(digest))
            {
                cx.send_each(self.half(side, cx), Message::Candidate { digest, inputs, share });
            }
        }
    }

    /// The bytes for which it can show q−t shares.
    pub(super) fn candidate(&self, cx: &Context<'_>) -> Option<Digest> {
        let is_chosen =
            |digest: &Digest| self.coalition.combine(Statement::Candidate(*digest), cx).is_some();
        self.coalition.rivals.digests().find(is_chosen)
    }
}
