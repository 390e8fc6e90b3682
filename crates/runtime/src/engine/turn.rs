//! The engine's loop. Each turn ends in one commit, and only then do its effects leave.

use std::{
    collections::BTreeMap,
    mem,
    sync::mpsc::Receiver,
    time::{Duration, Instant},
};

use quorate_config::Process;
use quorate_protocol::{Event, Message, Role, Session};

use super::{Answer, Command, State};
use crate::{
    Limit, StoreError,
    link::{Parcel, Receipt},
};

/// A turn takes no more commands once it has this many messages and proposals.
const TURN_WEIGHT: usize = 2048;
/// How many messages have their signatures verified together.
const PRIMED_MESSAGES: usize = 512;
/// How soon after a turn the chores are done.
const CHORES_AFTER: Duration = Duration::from_millis(200);
/// How often they are done in a process that is idle, but has links or trials.
const IDLE_CHORES: Duration = Duration::from_secs(2);
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

/// What a turn has taken from the queue.
#[derive(Default)]
struct Batch {
    parcels: Vec<(Process, Parcel)>,
    receipts: Vec<Receipt>,
    answers: Vec<Answer>,
    weight: usize,
    stop: bool,
}

impl State {
    /// Runs until told to stop, or until the store fails. Then nothing of that turn has left.
    pub fn run(mut self, queue: &Receiver<Command>) -> Result<(), StoreError> {
        self.restore()?;
        let mut chores = Instant::now();
        loop {
            let wake = self.table.next_alarm().map_or(chores, |alarm| alarm.min(chores));
            let first = queue.recv_timeout(wake.saturating_duration_since(Instant::now())).ok();
            let Batch { parcels, receipts, answers, weight, stop } = self.gather(first, queue)?;
            self.receive(parcels)?;

            let now = Instant::now();
            while let Some(open) = self.table.take_due(now) {
                self.wake(open, now)?;
            }
            let strays = mem::take(&mut self.strays);
            self.receive(strays.into_iter().map(|parcel| (self.host.process, parcel)).collect())?;
            let chores_due = chores <= now || stop;
            chores = if chores_due {
                now + self.do_chores(weight)?
            } else {
                chores.min(now + CHORES_AFTER)
            };

            if self.store.must_commit() || (chores_due && self.store.has_staged()) {
                let began = Instant::now();
                self.store.commit()?;
                self.host.metrics.synced(began.elapsed());
            }
            self.links.send(mem::take(&mut self.mail));
            receipts.into_iter().for_each(Receipt::acknowledge);
            answers.into_iter().for_each(|answer| answer());
            self.publish_counts();
            if stop {
                return Ok(());
            }
        }
    }

    /// Calls run at once, so that a member's own input comes before what peers say in the same turn.
    fn gather(
        &mut self,
        first: Option<Command>,
        queue: &Receiver<Command>,
    ) -> Result<Batch, StoreError> {
        let mut batch = Batch::default();
        for command in first.into_iter().chain(queue.try_iter()) {
            match command {
                Command::Frame(peer, parcels, receipt) => {
                    batch.weight += receipt.weight();
                    batch.parcels.extend(parcels.into_iter().map(|parcel| (peer, parcel)));
                    batch.receipts.push(receipt);
                }
                Command::Call(weight, call) => {
                    batch.weight += weight;
                    batch.answers.push(call(self)?);
                }
                Command::Met { peer, incarnation, missed_frames } => {
                    batch.weight += 1;
                    self.meet(peer, incarnation, missed_frames);
                }
                Command::Stop => batch.stop = true,
            }
            if batch.weight >= TURN_WEIGHT {
                break;
            }
        }
        Ok(batch)
    }

    fn receive(&mut self, mut parcels: Vec<(Process, Parcel)>) -> Result<(), StoreError> {
        let name_bytes = self.host.access.settings.limits.name_bytes;
        for _ in parcels.extract_if(.., |(_, parcel)| parcel.instance.name().len() > name_bytes) {
            Limit::NameBytes.count(&self.host.metrics);
        }
        // One instance's messages side by side, so that what they sign is hashed once.
        parcels.sort_by(|(_, a), (_, b)| a.instance.cmp(&b.instance));
        let mut rest = &parcels[..];
        while !rest.is_empty() {
            let mut messages = 0;
            let fitting = rest.iter().take_while(|(_, parcel)| {
                messages += parcel.deliveries.len();
                messages <= PRIMED_MESSAGES
            });
            let (chunk, later) = rest.split_at(fitting.count().max(1));
            self.prime(chunk)?;
            chunk.iter().try_for_each(|(peer, parcel)| self.unpack(*peer, parcel))?;
            rest = later;
        }
        Ok(())
    }

    /// Verifies together, across instances, what the machines would verify one by one.
    fn prime(&mut self, parcels: &[(Process, Parcel)]) -> Result<(), StoreError> {
        if parcels.len() < 2 {
            return Ok(());
        }
        let mut claims = BTreeMap::<_, Vec<_>>::new();
        for (_, parcel) in parcels {
            let Some(session) = self.worth_priming(parcel)? else { continue };
            for delivery in parcel
                .deliveries
                .iter()
                .filter(|each| !self.is_muted(parcel.instance.name(), each.from))
            {
                let each = delivery.message.claims(delivery.from, &session);
                if self.host.shares_notary() {
                    claims.entry(self.host.members.start).or_default().extend(each);
                } else {
                    delivery.to.iter().for_each(|member| {
                        claims.entry(member).or_default().extend_from_slice(&each)
                    });
                }
            }
        }
        claims.iter().for_each(|(member, claims)| self.host.notary(*member).prime(claims));
        Ok(())
    }

    /// The session of a parcel whose signatures a machine is likely to check.
    fn worth_priming(&mut self, parcel: &Parcel) -> Result<Option<Session>, StoreError> {
        if let Some(open) = self.table.get(&parcel.instance) {
            let relaying = self.host.role() == Role::Relayer && open.active;
            return Ok((open.decision.is_none() && !relaying).then(|| open.session.clone()));
        }
        // A machine checks no share until it has enough, so an invented instance must cost no pairing.
        let proves =
            parcel.deliveries.iter().any(|delivery| delivery.message.certificate().is_some());
        if !proves || self.store.entry(parcel.instance.name())?.decision.is_some() {
            return Ok(None);
        }
        Ok(self.host.session(parcel.instance.clone()).ok())
    }

    fn unpack(&mut self, peer: Process, parcel: &Parcel) -> Result<(), StoreError> {
        let Some(mut open) = self.fetch(&parcel.instance, peer, parcel.cause)? else {
            return Ok(());
        };
        parcel.deliveries.iter().try_for_each(|delivery| self.deliver(&mut open, delivery))?;
        self.settle(open)
    }

    fn meet(&mut self, peer: Process, incarnation: u64, missed_frames: bool) {
        if self.host.role() == Role::Quorum && peer.role == Role::Quorum {
            let restarted = self
                .incarnations
                .insert(peer, incarnation)
                .is_some_and(|known| known != incarnation);
            if restarted || missed_frames {
                self.rejoining.insert(peer);
            }
        }
    }

    /// Does what is too dear for every turn, and returns how long the next chores can wait.
    fn do_chores(&mut self, queued: usize) -> Result<Duration, StoreError> {
        let rejoined = !self.rejoining.is_empty();
        if rejoined {
            self.rejoin()?;
        }
        if self.trials.expire() {
            self.dismiss_casts()?;
        }
        self.host.metrics.queue_depth("engine", queued);
        let has_links = self.links.measure();
        Ok(match (queued > 0 || rejoined, has_links || !self.trials.is_empty()) {
            (true, _) => CHORES_AFTER,
            (false, true) => IDLE_CHORES,
            (false, false) => LONGEST_SLEEP,
        })
    }

    /// A peer that has restarted says so only in instances that it has a record of. It may have
    /// forgotten others, so each open one hears it from here.
    fn rejoin(&mut self) -> Result<(), StoreError> {
        let topology = &self.host.access.topology;
        let peers: Vec<_> = mem::take(&mut self.rejoining)
            .into_iter()
            .flat_map(|peer| topology.members(peer))
            .collect();
        // Without a record a member has said nothing that it could say again.
        let durable = self.table.iter().filter(|open| open.sponsor.is_none());
        for instance in durable.map(|open| open.instance().clone()).collect::<Vec<_>>() {
            let Some(mut open) = self.table.take(&instance) else { continue };
            for member in open.machines.keys().copied().collect::<Vec<_>>() {
                peers.iter().try_for_each(|peer| {
                    self.step(&mut open, member, Event::Message(*peer, Message::Rejoin))
                })?;
            }
            self.settle(open)?;
        }
        Ok(())
    }

    fn publish_counts(&mut self) {
        let metrics = &self.host.metrics;
        for (kind, volume) in mem::take(&mut self.sent).iter() {
            metrics.sent(kind.into(), volume.messages, volume.bytes);
        }
        for (kind, volume) in mem::take(&mut self.received).iter() {
            metrics.received(kind.into(), volume.messages, volume.bytes);
        }
        metrics.open_instances(self.table.len());
    }
}
