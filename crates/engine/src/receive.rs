//! Handing peers' messages to the machines, each peer within its budget of work.
//!
//! In one turn a peer gets one quantum to have its signatures verified, in a batch with everyone's,
//! and one to have its messages handled. What is left waits for the next turn.

use std::{collections::BTreeMap, time::Duration};

use quorate_crypto::Claim;
use quorate_protocol::{Agreement, Instance, MemberId, Message, Offence, Process, Role, Session};

use crate::{
    hooks::Observation,
    instances::Instances,
    io::{Answer, Delivery},
    log::{Log, Parked},
    peers::{Inbox, Item, Queue},
    turn::{Budget, SMALL_WORK, Turn, cargo_work},
};

/// All peers together get this many quanta in a turn, to verify and then again to be handled.
const QUANTA: u32 = 3;
/// How many of one peer's messages a turn looks at, and of everyone's.
const MESSAGES_OF_ONE: usize = 512;
const MESSAGES_OF_ALL: usize = 2048;
/// How long a peer that has spoilt a batch has its signatures checked one by one, at its own expense.
const UNBATCHED: Duration = Duration::from_secs(60);

/// A peer whose turn it is, and its part of the batch: each claim with the member that checks it.
struct Served {
    peer: Process,
    queue: Queue,
    claims: Vec<(MemberId, Claim)>,
}

pub(crate) fn receive(
    inbox: &mut Inbox,
    log: &mut Log,
    instances: &mut Instances,
    turn: &mut Turn<'_>,
) {
    inbox.raise_floor();
    let (mut served, mut claims, mut messages) = (Vec::new(), 0, 0);
    while claims < turn.host.batch_size() * QUANTA as usize
        && messages < MESSAGES_OF_ALL
        && let Some((peer, mut queue)) = inbox.take_next()
    {
        let own = if queue.checked == 0 { gather(&mut queue, instances, turn) } else { Vec::new() };
        (claims, messages) = (claims + own.len(), messages + queue.checked);
        served.push(Served { peer, queue, claims: own });
    }
    verify(&mut served, claims, turn);

    let everyones = turn.budget(QUANTA);
    for Served { peer, mut queue, .. } in served {
        if turn.is_within(everyones) {
            let before = turn.output.work;
            serve(peer, &mut queue, log, instances, turn);
            queue.work += turn.output.work - before;
        }
        inbox.put_back(peer, queue);
    }
}

/// Marks the items that are next in line, and returns what the machines are likely to verify in them.
fn gather(queue: &mut Queue, instances: &Instances, turn: &mut Turn<'_>) -> Vec<(MemberId, Claim)> {
    let (host, now, mut batch) = (turn.host, turn.now.elapsed, Vec::new());
    let mut last: Option<(&Instance, Option<Session>)> = None;
    for item in queue.items.iter().take(MESSAGES_OF_ONE) {
        if batch.len() >= host.batch_size() && matches!(item, Item::Message { .. }) {
            break;
        }
        queue.checked += 1;
        let Item::Message { instance, delivery: Delivery { from, to, message }, .. } = item else {
            continue;
        };
        if now < queue.unbatched_until
            || turn.suspects.muted().contains(from)
            || !belongs(message, instance, host.agreement())
        {
            continue;
        }
        if last.as_ref().is_none_or(|(last, _)| *last != instance) {
            last = Some((instance, undecided_session(instance, instances, turn)));
        }
        let Some((_, Some(session))) = &last else { continue };
        let mut verifiers: Vec<_> = to.iter().map(|member| host.verifier(member)).collect();
        verifiers.dedup();
        if verifiers.len() <= host.batch_size() {
            for claim in message.claims(*from, session) {
                batch.extend(verifiers.iter().map(|verifier| (*verifier, claim.clone())));
            }
        }
    }
    batch
}

fn undecided_session(
    instance: &Instance,
    instances: &Instances,
    turn: &mut Turn<'_>,
) -> Option<Session> {
    match instances.table().get(instance) {
        Some(open) => instances.role().checks_signatures(open).then(|| open.session.clone()),
        None if turn.store.is_decided(instance) => None,
        None if instance.height().is_some_and(|it| !turn.store.chain.is_of_this_epoch(it)) => None,
        None => turn.host.session(instance.clone()).ok(),
    }
}

/// Verifies everyone's claims together, and shares out the cost. A batch that fails is halved by
/// peers, never by signatures, and only until one culprit is found.
fn verify(served: &mut [Served], claims: usize, turn: &mut Turn<'_>) {
    let before = turn.output.work;
    let mut parts: Vec<_> = served.iter_mut().filter(|each| !each.claims.is_empty()).collect();
    exclude_a_forger(&mut parts, turn);
    let each = (turn.output.work - before) / claims.max(1) as u32;
    parts.into_iter().for_each(|part| part.queue.work += each * part.claims.len() as u32);
}

/// Returns whether the batch of `parts` failed.
fn exclude_a_forger(parts: &mut [&mut Served], turn: &mut Turn<'_>) -> bool {
    let mut batches = BTreeMap::<_, Vec<_>>::new();
    for (verifier, claim) in parts.iter().flat_map(|part| &part.claims) {
        batches.entry(*verifier).or_default().push(claim.clone());
    }
    let mut batches = batches.into_iter();
    if batches.all(|(member, claims)| turn.with_notary(member, |each| each.verify_batch(&claims))) {
        return false;
    }
    match parts {
        [forger] => forger.queue.unbatched_until = turn.now.elapsed + UNBATCHED,
        _ => {
            let (left, right) = parts.split_at_mut(parts.len() / 2);
            [left, right].into_iter().any(|half| exclude_a_forger(half, turn));
        }
    }
    true
}

fn belongs(message: &Message, instance: &Instance, agreement: Agreement) -> bool {
    match instance.height() {
        Some(_) => agreement == Agreement::Views && message.kind().belongs_to_blocks(),
        None => message.kind().belongs_to(agreement),
    }
}

/// Hands over the messages that were held for a block that has now come.
pub(crate) fn release(log: &mut Log, instances: &mut Instances, turn: &mut Turn<'_>) {
    while let Some(Parked { peer, instance, cause, delivery }) = log.release(turn) {
        let letter = Incoming { peer, instance: &instance, cause, delivery: &delivery };
        letter.hand_over(&mut 0, Budget::ENDLESS, log, instances, turn);
    }
}

fn serve(
    peer: Process,
    queue: &mut Queue,
    log: &mut Log,
    instances: &mut Instances,
    turn: &mut Turn<'_>,
) {
    let budget = turn.budget(1);
    while queue.checked > 0
        && let Some(item) = queue.items.front_mut()
    {
        match item {
            Item::EndOfFrame(ticket) => turn.output.answers.push((*ticket, Answer::Processed)),
            Item::Message { .. } if !turn.is_within(budget) => return,
            Item::Message { instance, cause, delivery, delivered, .. } => {
                let letter = Incoming { peer, instance, cause: *cause, delivery };
                if *delivered == 0 {
                    letter.count(turn);
                }
                if !letter.hand_over(delivered, budget, log, instances, turn) {
                    return;
                }
                release(log, instances, turn);
            }
        }
        queue.items.pop_front();
        queue.checked -= 1;
    }
}

struct Incoming<'a> {
    peer: Process,
    instance: &'a Instance,
    cause: u64,
    delivery: &'a Delivery,
}

impl Incoming<'_> {
    fn count(&self, turn: &mut Turn<'_>) {
        let Delivery { from, to, message } = self.delivery;
        let others = to.iter().filter(|member| member != from).count() as u64;
        turn.hooks.observe(self.instance, Observation::Received(message, others));
        turn.output.work += cargo_work(message);
    }

    /// Shows them to the witness. Returns false if a bitmap is longer than any true one, since
    /// machines keep some signatures unchecked.
    fn examine_signatures(&self, instances: &mut Instances, turn: &mut Turn<'_>) -> bool {
        let (Delivery { from, message, .. }, cluster) = (self.delivery, &turn.host.config.cluster);
        // A block of an earlier epoch may have had a larger quorum.
        let params = self.instance.height().map_or(cluster, |it| cluster.of_height(it)).params();
        let signatures = message.signatures(params);
        let longest = if params.has_own_keys() { params.quorum().div_ceil(8) } else { 0 };
        if signatures.iter().any(|it| it.signature.signers.as_bytes().len() > longest as usize) {
            turn.blame(self.instance, *from, Offence::BadProof);
            return false;
        }
        if params.has_own_keys() && (turn.role(), self.peer.role) == (Role::Quorum, Role::Quorum) {
            signatures
                .into_iter()
                .for_each(|it| instances.witness().see(self.instance, *from, it, turn));
        }
        true
    }

    /// Goes on from the first `delivered` recipients, and returns whether the message is done with.
    fn hand_over(
        &self,
        delivered: &mut usize,
        budget: Budget,
        log: &mut Log,
        instances: &mut Instances,
        turn: &mut Turn<'_>,
    ) -> bool {
        let (Delivery { from, to, message }, now) = (self.delivery, turn.now.elapsed);
        turn.output.work += SMALL_WORK;
        if !belongs(message, self.instance, turn.host.agreement()) {
            turn.blame(self.instance, *from, Offence::OutOfTurn);
            return true;
        }
        if turn.suspects.muted().contains(from) && !turn.hooks.is_on_trial(self.instance.name()) {
            return true;
        }
        turn.absences.on_message(*from, message, now);
        if *delivered == 0 && !self.examine_signatures(instances, turn) {
            return true;
        }
        if let Some(height) = self.instance.height().filter(|_| *delivered == 0)
            && !log.admits((self.peer, height, self.cause), self.delivery, instances, turn)
        {
            return true;
        }
        let Some(mut open) = instances.fetch(self.instance, self.cause, turn) else { return true };
        let mut recipients = to.iter().skip(*delivered).peekable();
        let is_done = loop {
            let is_muted =
                open.trial_suspects.as_ref().unwrap_or(turn.suspects).muted().contains(from);
            let Some(member) = recipients.next().filter(|_| !is_muted) else { break true };
            instances.deliver(&mut open, self.peer, self.delivery, member, turn);
            *delivered += 1;
            if !turn.is_within(budget) {
                break recipients.peek().is_none();
            }
        };
        instances.settle(open, turn);
        instances.evict_excess(self.peer, turn);
        is_done
    }
}
