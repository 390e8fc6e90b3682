//! `twins`: two honest copies of one identity, with different inputs, each on one side of a partition.
//!
//! With own keys the partition heals: what a copy has said in the quorum reaches the other side
//! late, so that a witness can see both halves.

use std::collections::VecDeque;

use quorate_protocol::{
    Blob, Blobs, Context, Digest, Effect, Event, Machine, MemberId, Message, Recipients, Role,
    Testimony, Timer, ValueId,
    log::{Batch, Block},
};

use crate::{Coalition, Faulty, honest::Honest};

/// How late, in Δ, a message crosses the partition: after each side has had two views to itself.
pub const HEALING_ROUNDS: u32 = 24;

const HEAL: Timer = Timer::Custom(u32::MAX);

pub(crate) struct Twins {
    copies: [Honest; 2],
    coalition: Coalition,
    /// The copy that set each timer, and the timer as it set it.
    timers: Vec<(usize, Timer)>,
    /// Decides each member's side.
    partition: u32,
    /// What has yet to cross, oldest first, and to whom.
    held: VecDeque<(Vec<MemberId>, Message)>,
}

impl Twins {
    pub fn new(role: Role, coalition: Coalition) -> Self {
        let partition = coalition.agreed(0, u32::MAX);
        Self {
            copies: [Honest::new(role), Honest::new(role)],
            coalition,
            timers: Vec::new(),
            partition,
            held: VecDeque::new(),
        }
    }

    /// Other twins are on both sides.
    fn is_linked(&self, copy: usize, member: MemberId) -> bool {
        self.coalition.includes(member) || (self.partition >> (member % 32)) as usize % 2 == copy
    }

    /// The second copy's input: the other bit, or other bytes.
    fn other_input(&self, first: ValueId, cx: &Context<'_>) -> ValueId {
        let rivals = &self.coalition.rivals;
        let other = rivals.digests().find(|digest| Some(*digest) != first.digest());
        match other.and_then(|digest| rivals.blob(digest)) {
            Some(blob) => {
                cx.blobs.keep(&blob);
                ValueId::Bytes(blob.digest())
            }
            None => (!first.side()).into(),
        }
    }

    /// Holds `message` back for those whom the partition keeps it from. A vote or an input for a
    /// fellow twin would stay among the faulty, so the first honest member overhears that.
    fn hold(&mut self, copy: usize, to: &Recipients, message: &Message, cx: &mut Context<'_>) {
        let params = cx.params();
        let is_honest = |member: &MemberId| !self.coalition.includes(*member);
        let mut late: Vec<_> = to.iter().filter(|member| !self.is_linked(copy, *member)).collect();
        let mut own = message.signatures(params).into_iter().filter(|signed| signed.is_own);
        if own.any(|signed| Testimony::of(signed, params).is_some())
            && !to.iter().any(|it| is_honest(&it))
        {
            late.extend((0..params.quorum()).find(is_honest));
        }
        if !late.is_empty() {
            self.held.push_back((late, message.clone()));
            cx.after(HEALING_ROUNDS, HEAL);
        }
    }

    fn run(&mut self, copy: usize, event: Event, cx: &mut Context<'_>) {
        let me = cx.me();
        let mut events = VecDeque::from([event]);
        while let Some(event) = events.pop_front() {
            let reversed = Reversed(cx.blobs);
            let blobs = if copy == 0 { cx.blobs } else { &reversed };
            let effects = &mut Vec::new();
            for effect in self.copies[copy].step(event, &Context { blobs, effects, ..*cx }) {
                match effect {
                    Effect::Send(to, message) => {
                        // A copy's word to its own role must not reach its twin.
                        let private = message.recipient() == message.sender();
                        if private && to.iter().any(|member| member == me) {
                            events.push_back(Event::Message(me, message.clone()));
                        }
                        if private && message.sender() == Role::Quorum && cx.params().has_own_keys()
                        {
                            self.hold(copy, &to, &message, cx);
                        }
                        let linked = to.iter().filter(|member| {
                            !(private && *member == me) && self.is_linked(copy, *member)
                        });
                        cx.send_each(linked, message);
                    }
                    Effect::SetTimer(timer, due) => {
                        cx.effects
                            .push(Effect::SetTimer(Timer::Custom(self.timers.len() as u32), due));
                        self.timers.push((copy, timer));
                    }
                    effect => cx.effects.push(effect),
                }
            }
        }
    }
}

impl Machine for Twins {
    fn handle(&mut self, event: Event, cx: &mut Context<'_>) {
        if matches!(event, Event::Timer(HEAL)) {
            return self.held.pop_front().into_iter().for_each(|(to, late)| cx.send_each(to, late));
        }
        for copy in 0..2 {
            let event = match &event {
                Event::Propose(value) if copy == 1 => {
                    Some(Event::Propose(self.other_input(*value, cx)))
                }
                Event::Propose(_)
                | Event::BytesKept
                | Event::BatchesWait
                | Event::Checkpoint
                | Event::Reopen(_) => Some(event.clone()),
                // The second copy goes on voting.
                Event::Seal if copy == 0 => Some(Event::Seal),
                Event::Message(from, _) => self.is_linked(copy, *from).then(|| event.clone()),
                Event::Timer(Timer::Custom(index)) => {
                    let set = self.timers.get(*index as usize).filter(|(owner, _)| *owner == copy);
                    set.map(|(_, timer)| Event::Timer(*timer))
                }
                _ => None,
            };
            event.into_iter().for_each(|event| self.run(copy, event, cx));
        }
    }

    fn is_finished(&self) -> bool {
        self.copies.iter().all(Honest::is_finished) && self.held.is_empty()
    }
}

impl Faulty for Twins {}

/// What the second copy holds: the same, with the batches in reverse and no motion, so that its block is another.
struct Reversed<'a>(&'a dyn Blobs);

impl Blobs for Reversed<'_> {
    fn holds(&self, digest: Digest) -> bool {
        self.0.holds(digest)
    }

    fn get(&self, digest: Digest) -> Option<Blob> {
        self.0.get(digest)
    }

    fn keep(&self, blob: &Blob) {
        self.0.keep(blob);
    }

    fn block(&self, digest: Digest) -> Option<Block> {
        self.0.block(digest)
    }

    fn keep_block(&self, block: &Block) {
        self.0.keep_block(block);
    }

    fn batches(&self) -> Vec<Batch> {
        self.0.batches().into_iter().rev().collect()
    }
}
