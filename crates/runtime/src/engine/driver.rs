//! The engine's loop. Each turn ends in one commit, and only then do its effects leave.

use std::{
    collections::HashMap,
    sync::{Arc, mpsc::Receiver},
    time::{Duration, Instant},
};

use quorate_engine::{Answer, Config, Engine, Input, Letter, Now, Output, Parcel, Ticket, Writes};
use quorate_protocol::{Cluster, Process};
use quorate_telemetry::Metrics;

use super::command::{Command, Reply, View};
use crate::{
    CatchUp, StoreError, Troubles,
    clock::unix_time,
    health::StoreTimer,
    link::{Links, Receipt},
    members::{Follower, Stage},
    observer::Observer,
    store::Store,
    trial::Trials,
};

/// How soon after a turn the gauges are brought up to date.
const CHORES_AFTER: Duration = Duration::from_millis(200);
/// How often that is done in a process that is idle, but has links or trials.
const IDLE_CHORES: Duration = Duration::from_secs(2);
/// Each turn checks that the store's file is still in place, and for blocks that have expired.
const LONGEST_SLEEP: Duration = Duration::from_secs(10);

/// What surrounds the engine.
pub(crate) struct Parts {
    pub store: Store,
    pub store_timer: StoreTimer,
    pub troubles: Troubles,
    pub links: Arc<Links>,
    pub catch_up: CatchUp,
    pub observer: Observer,
    pub trials: Trials,
    pub metrics: Metrics,
    pub follower: Follower,
    pub stage: Stage,
}

/// What the engine of one epoch leaves to the next.
pub(crate) struct Carried {
    pub store: Store,
    pub trials: Trials,
}

pub(crate) struct Driver {
    engine: Engine,
    me: Process,
    cluster: Arc<Cluster>,
    parts: Parts,
    started: Instant,
    next_ticket: Ticket,
    waiting: HashMap<Ticket, Waiting>,
    /// The most that was queued at any turn since the last chores.
    deepest_queue: usize,
    /// How many entries the writers in `waiting` have in all.
    waiting_entries: usize,
}

enum Waiting {
    Peer(Receipt),
    Caller(Reply),
    Writer { reply: Reply, entries: usize, since: Instant },
}

impl Driver {
    pub fn new(config: Config, parts: Parts) -> Result<Self, StoreError> {
        parts.observer.publish_evidence(parts.store.archive())?;
        Ok(Self {
            me: config.process,
            cluster: Arc::clone(&config.cluster),
            engine: Engine::new(config, parts.store.unfinished()?),
            parts,
            started: Instant::now(),
            next_ticket: 0,
            waiting: HashMap::new(),
            deepest_queue: 0,
            waiting_entries: 0,
        })
    }

    /// Runs until told to stop, or until the store fails. Then nothing of that turn has left.
    pub fn run(mut self, queue: &Receiver<Command>) -> Result<Carried, StoreError> {
        let mut chores = Duration::ZERO;
        loop {
            let marks = self.parts.store.peer_marks().due();
            let marks = marks.map(|due| due.saturating_duration_since(self.started));
            let wake = self.engine.next_turn().into_iter().chain(marks).fold(chores, Duration::min);
            let first = queue.recv_timeout(wake.saturating_sub(self.started.elapsed())).ok();
            let mut stops = false;
            for command in first.into_iter().chain(queue.try_iter()) {
                stops |= matches!(command, Command::Stop);
                self.obey(command);
            }
            self.turn()?;
            if stops {
                return self.stop();
            }
            let now = self.started.elapsed();
            chores =
                if chores <= now { now + self.do_chores() } else { chores.min(now + CHORES_AFTER) };
        }
    }

    fn stop(self) -> Result<Carried, StoreError> {
        self.parts.observer.publish_log(self.parts.store.archive().extent(), 0);
        let Parts { mut store, store_timer, trials, .. } = self.parts;
        let last = self.engine.stop();
        store_timer.time(|| store.commit_last(last))?;
        Ok(Carried { store, trials })
    }

    fn now(&self) -> Now {
        Now { elapsed: self.started.elapsed(), unix: unix_time() }
    }

    fn obey(&mut self, command: Command) {
        let input = match command {
            Command::Frame(peer, parcels, receipt) => {
                Input::Frame(self.ticket(Some(Waiting::Peer(receipt))), peer, parcels)
            }
            Command::Propose(proposal, reply) => {
                Input::Propose(self.ticket(Some(Waiting::Caller(reply))), proposal)
            }
            Command::Append(append, reply) => {
                let (entries, since) = (append.entries.len(), Instant::now());
                self.waiting_entries += entries;
                Input::Append(self.ticket(Some(Waiting::Writer { reply, entries, since })), append)
            }
            Command::Offer(source, decision, reply) => {
                Input::Offer(self.ticket(Some(Waiting::Caller(reply))), source, decision)
            }
            Command::Change(approved, reply) => {
                Input::Change(self.ticket(Some(Waiting::Caller(reply))), approved)
            }
            Command::Tell(input) => input,
            Command::Look(work) => {
                let now = self.now();
                let Parts { store, trials, links, .. } = &mut self.parts;
                let is_flushed = &|| links.are_flushed();
                return work(View { engine: &mut self.engine, store, trials, now, is_flushed });
            }
            Command::Wake | Command::Stop => return,
        };
        self.engine.take(input, self.now());
    }

    fn ticket(&mut self, waiting: Option<Waiting>) -> Ticket {
        self.next_ticket += 1;
        self.waiting.extend(waiting.map(|waiting| (self.next_ticket, waiting)));
        self.next_ticket
    }

    fn turn(&mut self) -> Result<(), StoreError> {
        self.deepest_queue = self.deepest_queue.max(self.engine.queued());
        let now = self.now();
        let Parts { store, observer, trials, .. } = &mut self.parts;
        let Output { writes, mut mail, probes, fetch, answers, forgers, handover, .. } =
            self.engine.turn(now, store, &mut trials.around(observer));
        let convicts = writes.as_ref().is_some_and(|writes| !writes.evidence.is_empty());
        self.sync(writes)?;
        if convicts {
            self.parts.observer.publish_evidence(self.parts.store.archive())?;
        }

        self.post_inventions(&mut mail);
        let Parts { links, catch_up, observer, metrics, follower, stage, .. } = &mut self.parts;
        observer.publish(&forgers);
        metrics.open_instances(self.engine.open_instances());
        catch_up.follow(self.engine.is_caught_up(), fetch);
        links.send(mail, &probes);
        for (ticket, answer) in answers {
            match self.waiting.remove(&ticket) {
                Some(Waiting::Peer(receipt)) => receipt.acknowledge(),
                Some(Waiting::Caller(reply)) => drop(reply.answer.send(answer)),
                Some(Waiting::Writer { reply, entries, since }) => {
                    self.waiting_entries -= entries;
                    if entries > 0 && matches!(answer, Answer::Appended(Ok(_))) {
                        metrics.log().appended(since.elapsed());
                    }
                    drop(reply.answer.send(answer));
                }
                None => {}
            }
        }
        stage.follow(self.engine.phase());
        if let Some(handover) = handover {
            follower.learn(vec![handover]);
        }
        Ok(())
    }

    fn sync(&mut self, writes: Option<Writes>) -> Result<(), StoreError> {
        let (Parts { store, store_timer, metrics, .. }, began) = (&mut self.parts, Instant::now());
        let marks_are_due = store.peer_marks().due().is_some_and(|due| due <= began);
        let has_chores = || (marks_are_due || store.has_expired_blocks()).then(Writes::default);
        let Some(writes) = writes.or_else(has_chores) else {
            return store_timer.time(|| store.check());
        };
        store_timer.time(|| store.commit(writes))?;
        metrics.synced(began.elapsed());
        Ok(())
    }

    /// Sends what a trial's victims have made up for other instances.
    fn post_inventions(&mut self, mail: &mut Vec<Letter>) {
        for letter in self.parts.trials.take_inventions() {
            let Letter { peer, instance, cause, delivery } = letter;
            if peer == self.me {
                let parcel = Parcel { instance, cause, deliveries: vec![delivery] };
                let frame = Input::Frame(self.ticket(None), peer, vec![parcel]);
                self.engine.take(frame, self.now());
            } else {
                mail.push(Letter { peer, instance, cause, delivery });
            }
        }
    }

    /// Does what is too dear for every turn, and returns how long the next chores can wait.
    fn do_chores(&mut self) -> Duration {
        let Parts { store, observer, trials, links, metrics, troubles, .. } = &mut self.parts;
        observer.publish_log(store.archive().extent(), self.waiting_entries);
        troubles.set_absent(self.engine.absent(), self.cluster.manifest());
        if trials.expire() {
            self.engine.end_trials();
        }
        let queued = std::mem::take(&mut self.deepest_queue);
        metrics.queue_depth("engine", queued);
        match (queued > 0, links.measure() || !trials.is_empty()) {
            (true, _) => CHORES_AFTER,
            (false, true) => IDLE_CHORES,
            (false, false) => LONGEST_SLEEP,
        }
    }
}
