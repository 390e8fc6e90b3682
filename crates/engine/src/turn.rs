//! What every part of the engine works with during one turn.

use std::time::Duration;

use quorate_crypto::Notary;
use quorate_protocol::{
    Blob, Cluster, Effect, Hosting, Instance, MemberId, Message, Offence, Process, Recipients,
    Role,
    log::{Block, CertifiedHeader},
};

use crate::{
    hooks::{Hooks, Observation},
    host::Host,
    io::{Delivery, Letter, Now, Output},
    peers::{Absences, Suspects},
    store::Store,
};

/// The work of anything small: a step of a machine, a letter, a read of the store.
pub(crate) const SMALL_WORK: Duration = Duration::from_micros(10);

/// How far back a turn looks for a letter that it would repeat.
const RECENT_LETTERS: usize = 16;

/// The work of hashing and copying a value's bytes: 4 ms for the largest.
pub(crate) fn bytes_work(blob: Option<&Blob>) -> Duration {
    hashing(blob.map_or(0, |blob| blob.len()), 0)
}

pub(crate) fn block_work(block: &Block) -> Duration {
    hashing(block.as_bytes().len(), block.header().count)
}

/// The same for whatever `message` carries.
pub(crate) fn cargo_work(message: &Message) -> Duration {
    match message {
        Message::Batch { batch, .. } => hashing(batch.as_bytes().len(), batch.summary().count()),
        Message::Motion { .. } => hashing(message.bytes(), 0),
        _ => message.block().map_or_else(|| bytes_work(message.blob()), block_work),
    }
}

fn hashing(bytes: usize, entries: u32) -> Duration {
    Duration::from_nanos(4 * bytes as u64 + 256 * u64::from(entries))
}

pub(crate) struct Turn<'a> {
    pub host: &'a Host,
    pub now: Now,
    pub store: Store<'a>,
    pub hooks: &'a mut dyn Hooks,
    pub suspects: &'a mut Suspects,
    pub absences: &'a mut Absences,
    pub output: Output,
}

/// The point in a turn's work at which some part must stop.
#[derive(Clone, Copy)]
pub(crate) struct Budget(Duration);

impl Budget {
    /// For work that is bounded in another way.
    pub const ENDLESS: Self = Self(Duration::MAX);
}

impl Turn<'_> {
    /// A budget of so many quanta, from now.
    pub fn budget(&self, quanta: u32) -> Budget {
        Budget(self.output.work + self.host.quantum() * quanta)
    }

    pub fn is_within(&self, budget: Budget) -> bool {
        self.output.work < budget.0
    }

    /// Runs `work` with the notary of `member`, and counts what that costs.
    pub fn with_notary<T>(&mut self, member: MemberId, work: impl FnOnce(&Notary) -> T) -> T {
        self.counting(self.host.notary(member), work)
    }

    fn counting<T>(&mut self, notary: &Notary, work: impl FnOnce(&Notary) -> T) -> T {
        let before = notary.work();
        let result = work(notary);
        self.output.work += Duration::from_micros(notary.work() - before);
        result
    }

    pub fn role(&self) -> Role {
        self.host.config.process.role
    }

    /// Holds against `member` what no machine has seen.
    pub fn blame(&mut self, instance: &Instance, member: MemberId, offence: Offence) {
        let blame = Effect::Misbehaved(member, offence);
        self.hooks.observe(instance, Observation::Effect(self.host.members.start, &blame));
        self.suspects.blame(member, offence, self.now.elapsed);
    }

    /// Whether a header that `from` has sent is certified. If not, `from` is blamed.
    pub fn verifies(&mut self, claimed: &CertifiedHeader, from: MemberId) -> bool {
        let is_certified = self.is_certified(claimed);
        if !is_certified {
            self.blame(&Instance::block(claimed.header.height), from, Offence::BadProof);
        }
        is_certified
    }

    pub fn is_certified(&mut self, claimed: &CertifiedHeader) -> bool {
        let epoch = self.host.config.cluster.of_height(claimed.header.height);
        self.verify_in(epoch, |notary| claimed.verify(epoch, notary)).is_some()
    }

    /// Runs `work` with a notary of `epoch`, and counts what that costs.
    pub fn verify_in<T>(&mut self, epoch: &Cluster, work: impl FnOnce(&Notary) -> T) -> T {
        let own = self.host.notary(self.host.members.start);
        epoch.with_notary(own, |notary| self.counting(notary, work))
    }

    /// Sends to other processes what no machine has asked to.
    pub fn send(&mut self, instance: &Instance, from: MemberId, to: Recipients, message: Message) {
        let effect = Effect::Send(to.clone(), message.clone());
        self.hooks.observe(instance, Observation::Effect(from, &effect));
        self.route(instance, Delivery { from, to, message });
    }

    /// Posts one letter to each other process that hosts a recipient, and returns this one's part.
    pub fn route(&mut self, instance: &Instance, delivery: Delivery) -> Option<Delivery> {
        let Delivery { from, to, message } = delivery;
        let config = &self.host.config;
        // A peer would end the stream over it, which honest members may share with a stand-in.
        if message.sender() != config.process.role {
            return None;
        }
        self.output.work += bytes_work(message.blob());
        // A process takes these once for all its members, however many here send them.
        let is_for_process = matches!(
            message,
            Message::Batch { .. } | Message::Logged { .. } | Message::Motion { .. }
        );
        let (mut local, cause) = (None, self.hooks.cause(instance));
        for (peer, to) in by_process(&config.hosting, message.recipient(), &to) {
            let delivery = Delivery { from, to, message: message.clone() };
            if peer == config.process {
                local = Some(delivery);
            } else if !is_for_process || !self.has_just_posted(peer, &message) {
                self.output.work += SMALL_WORK;
                self.output.mail.push(Letter { peer, instance: instance.clone(), cause, delivery });
            }
        }
        local
    }

    fn has_just_posted(&self, peer: Process, message: &Message) -> bool {
        let last = self.output.mail.iter().rev().take(RECENT_LETTERS).find(|it| it.peer == peer);
        last.is_some_and(|last| last.delivery.message == *message)
    }
}

/// Splits recipients by the process that hosts them, leaving out any that do not have `role`.
fn by_process(hosting: &Hosting, role: Role, to: &Recipients) -> Vec<(Process, Recipients)> {
    let mut parts = Vec::new();
    match to {
        Recipients::One(member) => {
            parts.extend(hosting.host(role, *member).map(|peer| (peer, to.clone())))
        }
        Recipients::Range(range) => {
            let mut next = range.start;
            while let Some(peer) = hosting.host(role, next).filter(|_| next < range.end) {
                let end = hosting.members(peer).end.min(range.end);
                parts.push((peer, Recipients::Range(next..end)));
                next = end;
            }
        }
        Recipients::List(list) => {
            let mut rest = &list[..];
            while let Some(peer) = rest.first().and_then(|first| hosting.host(role, *first)) {
                let hosted = hosting.members(peer);
                let (run, later) =
                    rest.split_at(rest.iter().take_while(|each| hosted.contains(each)).count());
                let to = match *run {
                    [first, .., last] if last.wrapping_sub(first) as usize == run.len() - 1 => {
                        Recipients::Range(first..last + 1)
                    }
                    [only] => Recipients::One(only),
                    _ => Recipients::List(run.into()),
                };
                parts.push((peer, to));
                rest = later;
            }
        }
    }
    parts
}
