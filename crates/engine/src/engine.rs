//! The parts of an engine, and the order in which a turn runs them.

use std::{collections::VecDeque, mem, time::Duration};

use quorate_protocol::{Absent, Agreement, Event, Instance, MemberId, Process, Role};

use crate::{
    catch_up::CatchUp,
    epoch::{Epoch, Phase},
    hooks::Hooks,
    host::{Config, Host},
    inspect::{Inspection, inspect},
    instances::Instances,
    io::{Input, Now, Output},
    log::{Chain, Log},
    peers::{Absences, Inbox, Suspects},
    proposals::Proposals,
    receive::{receive, release},
    resync::Resync,
    roles,
    store::{Disk, Staged, Store, Unfinished, Writes},
    turn::Turn,
};

/// One process of one role. See [the crate's page](crate) for how to drive it.
pub struct Engine {
    host: Host,
    staged: Staged,
    suspects: Suspects,
    absences: Absences,
    instances: Instances,
    inbox: Inbox,
    proposals: Proposals,
    catch_up: CatchUp,
    resync: Resync,
    log: Log,
    /// Read from the disk in the first turn.
    chain: Option<Chain>,
    epoch: Epoch,
    /// Running instances that have not yet been given the latest advice.
    unadvised: VecDeque<Instance>,
    trials_ended: bool,
}

impl Engine {
    /// A process that has just started, with the records that its store holds.
    pub fn new(config: Config, unfinished: Unfinished) -> Self {
        let host = Host::new(config);
        Self {
            staged: Staged::new(&host.config),
            suspects: Suspects::default(),
            absences: Absences::new(&host.config),
            instances: Instances::new(roles::of(&host.config), &host),
            inbox: Inbox::default(),
            proposals: Proposals::default(),
            catch_up: CatchUp::new(&host.config),
            resync: Resync::default(),
            log: Log::new(&host.config),
            chain: None,
            epoch: Epoch::new(&host.config, unfinished),
            unadvised: VecDeque::new(),
            trials_ended: false,
            host,
        }
    }

    /// Queues an input for the coming turns.
    pub fn take(&mut self, input: Input, now: Now) {
        let (now, role) = (now.elapsed, self.host.config.process.role);
        let has_votes = |peer: Process| role == Role::Quorum && peer.role == Role::Quorum;
        match input {
            Input::Frame(ticket, peer, parcels) => {
                self.absences.on_sign_of_life(peer, now);
                let messages = parcels.iter().map(|parcel| parcel.deliveries.len()).sum();
                self.resync.on_messages(peer, messages);
                self.inbox.push(ticket, peer, parcels, now);
            }
            Input::Propose(ticket, proposal) => self.proposals.push(ticket, proposal),
            Input::Append(ticket, append) => self.log.append(ticket, append),
            Input::Change(ticket, approved) => self.epoch.push(ticket, approved),
            Input::Offer(ticket, source, decision) => self.catch_up.offer(ticket, source, decision),
            Input::Fetched(page) => self.catch_up.on_fetched(page, now),
            Input::Link(peer, news) => {
                self.absences.on_link(peer, news, now);
                self.log.on_link(peer, news);
                if has_votes(peer) {
                    self.resync.on_link(peer, news);
                    self.epoch.on_link(news);
                }
            }
        }
    }

    /// The [`Now::elapsed`] from which it wants a turn, which may have passed; `None` if it waits
    /// for input. A turn that comes sooner does no harm.
    pub fn next_turn(&self) -> Option<Duration> {
        let fetching = [self.epoch.next_turn(), self.catch_up.next_turn(), self.staged.due()];
        if self.phase() == Phase::Joining {
            return fetching.into_iter().flatten().min();
        }
        let has_work = !self.inbox.is_empty()
            || (self.proposals.len() > 0 && self.takes_proposals())
            || !self.unadvised.is_empty()
            || self.chain.as_ref().is_some_and(Chain::has_work)
            || self.trials_ended;
        let times = [
            has_work.then_some(Duration::ZERO),
            self.instances.table().alarms().next().map(|(alarm, _)| *alarm),
            self.absences.next_turn(),
            self.resync.next_turn(),
            self.log.next_turn(self.host.config.delta),
        ];
        times.into_iter().chain(fetching).flatten().min()
    }

    /// Does a bounded amount of what is queued and what is due.
    pub fn turn(&mut self, now: Now, disk: &mut dyn Disk, hooks: &mut dyn Hooks) -> Output {
        let Self { host, staged, suspects, absences, instances, inbox, unadvised, log, .. } = self;
        let output = Output { probes: absences.probe(now.elapsed), ..Output::default() };
        suspects.forgive(now.elapsed);
        if absences.review(now.elapsed) {
            *unadvised = instances.table().alarms().map(|(_, each)| each.clone()).collect();
        }
        let chain = self.chain.get_or_insert_with(|| Chain::load(&host.config, disk.log()));
        let store = Store { disk, staged, chain };
        let mut turn = Turn { host, now, store, hooks, suspects, absences, output };
        // A member that has yet to join signs nothing: all else waits in its queues.
        if !self.epoch.begin_turn(&mut self.catch_up, log, instances, &mut turn) {
            return Output { writes: turn.store.staged.take_due(now.elapsed), ..turn.output };
        }
        if mem::take(&mut self.trials_ended) {
            instances.end_trials(&mut turn);
        }
        // First, so that a member's own input comes before what peers say in the same turn.
        if turn.role() != Role::Quorum || turn.store.chain.closing.is_none() {
            self.proposals.run(instances, &mut turn);
        }
        log.begin_turn(&mut turn);
        receive(inbox, log, instances, &mut turn);
        self.catch_up.run(log, instances, &mut turn);

        let (budget, time) = (turn.budget(2), time_for_timers(host, inbox, now));
        while turn.is_within(budget) && instances.wake_next(time, &mut turn) {}
        while turn.is_within(budget)
            && let Some(instance) = unadvised.pop_front()
        {
            instances.tell(&instance, &[Event::Advised], &mut turn);
        }
        self.resync.run(instances, &mut turn);
        release(log, instances, &mut turn);
        log.end_turn(instances, &mut turn);
        self.epoch.end_turn(&mut self.catch_up, instances, &mut turn);
        Output { writes: turn.store.staged.take_due(now.elapsed), ..turn.output }
    }

    /// Where the process stands in its epoch, as of the last turn.
    pub fn phase(&self) -> Phase {
        self.epoch.phase()
    }

    fn takes_proposals(&self) -> bool {
        self.host.config.process.role != Role::Quorum || self.phase() == Phase::Running
    }

    /// The writes that were waiting for a later sync, for a process that stops.
    pub fn stop(mut self) -> Writes {
        self.staged.take()
    }

    /// Call it when [`Hooks::is_on_trial`] has become false for some names. Their members are honest
    /// again, whatever they invented.
    pub fn end_trials(&mut self) {
        self.trials_ended = true;
        self.suspects = Suspects::default();
        self.inbox.pardon();
    }

    /// Where the hosted quorum member with this id stands: in one name, or in its undecided ones.
    pub fn inspect(
        &self,
        member: MemberId,
        name: Option<&str>,
        now: Now,
        disk: &mut dyn Disk,
    ) -> Inspection {
        let asked = name.map(|name| (name, disk.entry(name)));
        let rank = self.host.rank(member).unwrap_or(MemberId::MAX);
        inspect(self.instances.table(), (member, rank), asked, now.elapsed)
    }

    /// How many instances are in memory.
    pub fn open_instances(&self) -> usize {
        self.instances.table().len()
    }

    /// How many messages and proposals wait for a turn.
    pub fn queued(&self) -> usize {
        self.inbox.len() + self.proposals.len()
    }

    /// Whether it has read some quorum process's log to its end since it started.
    pub fn is_caught_up(&self) -> bool {
        self.catch_up.is_caught_up()
    }

    /// The members that it takes for down.
    pub fn absent(&self) -> &Absent {
        self.absences.advice()
    }

    /// Whether no member will act unprompted in any name that starts with `prefix`. An empty one
    /// covers the log too.
    pub fn is_quiet(&self, prefix: &str) -> bool {
        let mut open = self.instances.table().after(None);
        self.queued() == 0
            && (!prefix.is_empty() || self.log.next_turn(self.host.config.delta).is_none())
            && !open.any(|open| open.instance().name().starts_with(prefix) && open.is_ticking())
    }

    /// Breaks the engine, to test the tester: from now on votes leave before they are durable.
    #[cfg(feature = "flaws")]
    pub fn send_before_persisting(&mut self) {
        self.staged.never_urgent = true;
    }
}

/// A message that came in time must not lose to a timer because it had to queue. So timers wait
/// for the inbox, though never for long, since a faulty peer can keep its own queue full.
fn time_for_timers(host: &Host, inbox: &Inbox, now: Now) -> Duration {
    let delta = host.config.delta;
    let grace = if host.agreement() == Agreement::SyncBa { delta / 8 } else { delta };
    inbox.oldest().map_or(now.elapsed, |oldest| oldest.max(now.elapsed.saturating_sub(grace)))
}
