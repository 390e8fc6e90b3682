//! The engine's loop. Each turn ends in one commit, and only then do its effects leave.

use std::{
    mem,
    sync::mpsc::Receiver,
    time::{Duration, Instant},
};

use quorate_config::Process;

use super::{Answer, Command, State};
use crate::{
    StoreError,
    link::{Parcel, Receipt},
};

/// A turn takes no more commands once it has this many messages and proposals.
const TURN_WEIGHT: usize = 2048;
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
            self.publish_counts();
            self.links.send(mem::take(&mut self.mail));
            receipts.into_iter().for_each(Receipt::acknowledge);
            answers.into_iter().for_each(|answer| answer());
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
