//! The event loop of a run of whole processes.

mod changes;
mod corruption;
mod crashes;
mod evidence;
mod handover;
mod judge;
mod log;
mod pages;
mod turns;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use quorate_adversary::{Adversary, Archive};
use quorate_crypto::SecretKeys;
use quorate_engine::{Input, Proposal};
use quorate_protocol::{Cluster, Due, Hosting, Instance, MemberId, Role, Session};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use self::{changes::Changes, corruption::Ambush, log::LogRun};
use super::{
    agenda::{Agenda, Call, Event, Life, Site},
    clients::Clients,
    disk::FakeDisk,
    epoch::{Ages, Epoch},
    ledger::Ledger,
    network::Network,
    node::{Node, Waiting},
    victims::Victims,
    writers::Writers,
};
use crate::{
    Conditions, Corruption, Outcome, Scenario, Setup, SimError, Workload,
    checker::Checker,
    meter::Meter,
    queue::{DELTA, Time},
    schedule::Scheduler,
};

/// How long a run may go on after its last proposal, index, crash, change and GST, in multiples of Δ. It is far
/// beyond the slowest protocol's worst case: a run that gets there fails the checker.
const PATIENCE_ROUNDS: u32 = 10_000;

struct World<'a> {
    scenario: &'a Scenario,
    conditions: Conditions,
    /// Those that some process has reached.
    epochs: Vec<Epoch>,
    changes: Changes,
    rng: ChaCha8Rng,
    agenda: Agenda,
    nodes: BTreeMap<Site, Node>,
    clients: Clients,
    log: LogRun,
    /// Keeps what honest members send, for `replay` to use in other instances.
    wiretap: Archive,
    /// What `dynamic` waits for, and what it has done.
    ambush: Option<Ambush>,
    corruptions: Vec<Corruption>,
    /// The processes that are down because their members are faulty.
    fallen: Vec<Site>,
    /// Crashes that are yet to come, or to be recovered from.
    crashes_left: u32,
    /// SyncBA's honest members that have been down at the wrong time, and so count as faulty.
    missed_rounds: BTreeSet<MemberId>,
    meter: Meter,
    /// For each name its index, and a checker for each epoch.
    checkers: BTreeMap<Instance, (usize, Vec<Checker>)>,
    violations: BTreeSet<String>,
    evictions: u64,
    /// By when all that twins have held back has arrived.
    healed: Option<Duration>,
}

pub(crate) fn play(
    setup: &Setup,
    scenario: &Scenario,
    workload: &Workload,
) -> Result<Outcome, SimError> {
    let mut world = World::new(setup, scenario, workload)?;
    let delta = world.conditions.delta;
    let writing = world.conditions.writing.duration(workload.entries, delta);
    let busy_until = world.clients.last_call.max(writing)
        + world.conditions.delay * scenario.effective_gst()
        + delta * 30;
    world.plan_changes();
    for _ in world.changes.crashes..workload.restarts {
        let time = busy_until.mul_f64(world.rng.random::<f64>().powi(2));
        world.agenda.at(time, Event::Doom);
    }
    if let Some(time) = world.conditions.recovery {
        world.agenda.at(time, Event::Recovery);
    }
    world.agenda.at(world.clients.last_call, Event::Audit);
    world.start();
    let patience = delta * (PATIENCE_ROUNDS + 100 * scenario.params.n());
    let mut is_over = false;
    while let Some(event) = world.agenda.next().filter(|_| !is_over)
        && world.agenda.now
            < busy_until.max(world.log.last_answer).max(world.changes.latest) + patience
    {
        is_over = world.handle(event);
    }
    Ok(world.judge(is_over))
}

impl<'a> World<'a> {
    fn new(setup: &Setup, scenario: &'a Scenario, workload: &Workload) -> Result<Self, SimError> {
        let conditions = workload.conditions(scenario);
        let mut rng = ChaCha8Rng::seed_from_u64(scenario.seed);
        rng.set_stream(u64::MAX - 3);
        let clients = Clients::new(scenario, workload.instances, &conditions)?;
        let first = clients.names.first();
        let first = first.map(|name| Session::new(setup.cluster.clone(), name.instance.clone()));
        let victims = Victims::choose(setup, scenario, first.transpose()?.as_ref());
        let gst = conditions.delay * scenario.effective_gst();
        let names = clients.names.iter().enumerate();
        let mut world = Self {
            scenario,
            epochs: Vec::new(),
            changes: Changes::new(workload),
            rng,
            agenda: Agenda::default(),
            nodes: BTreeMap::new(),
            checkers: names.map(|(index, it)| (it.instance.clone(), (index, Vec::new()))).collect(),
            clients,
            log: LogRun::new(Writers::default(), Ledger::default()),
            wiretap: Archive::default(),
            ambush: None,
            corruptions: Vec::new(),
            fallen: Vec::new(),
            crashes_left: workload.restarts,
            missed_rounds: BTreeSet::new(),
            meter: Meter::new(
                scenario,
                gst.div_duration_f64(conditions.delta / DELTA as u32) as Time,
            ),
            violations: BTreeSet::new(),
            evictions: 0,
            healed: None,
            conditions,
        };
        world.begin_epoch(setup.cluster.clone(), setup.secrets.clone(), victims, Ages::new())?;
        if workload.entries > 0 {
            let (load, victims) =
                ((workload.entries, conditions.writing), &world.epochs[0].victims);
            world.log.writers = Writers::new(scenario, load, &victims.is_faulty, &mut world.rng);
        }
        for writer in 0..world.log.writers.all.len() {
            world.agenda.at(conditions.pace.0, Event::Write(writer));
        }
        Ok(world)
    }

    /// Sets up the processes that are new in it, and has clients turn to its quorum.
    fn begin_epoch(
        &mut self,
        cluster: Arc<Cluster>,
        secrets: Vec<SecretKeys>,
        victims: Vec<MemberId>,
        ages: Ages,
    ) -> Result<(), SimError> {
        let Self { scenario, conditions, .. } = *self;
        for (instance, (_, checkers)) in &mut self.checkers {
            checkers.push(Checker::new(Session::new(cluster.clone(), instance.clone())?));
        }
        let hosting = Hosting::new(cluster.manifest(), |_| conditions.members_per_process);
        let (scheduler, delay) = (Scheduler::new(scenario), conditions.delay);
        let names = self.clients.names.iter().map(|name| &name.instance);
        let ways = (scenario, conditions.changing.hoard);
        let epoch = Epoch {
            victims: Victims::new((&cluster, &secrets), victims, ways, names, &self.wiretap),
            network: Network::new(
                Scheduler::new(scenario),
                hosting.clone(),
                delay,
                conditions.link_frames,
            ),
            joined: BTreeSet::new(),
            vouched: BTreeSet::new(),
            reopened: BTreeSet::new(),
            cluster,
            hosting,
            secrets,
            ages,
        };
        for site in epoch.sites() {
            let first = epoch.hosting.ids(site.process).start;
            let skew = scheduler.timer(first, Due::SinceStart(0), 0) as f64 / DELTA as f64;
            let retention = conditions.retention.map(|it| it + site.process.index as usize % 3);
            self.nodes.entry(site).or_insert_with(|| Node {
                site,
                epoch: epoch.cluster.epoch().saturating_sub(1),
                disk: FakeDisk::new(site.since, retention),
                incarnation: 0,
                skew: delay.mul_f64(skew),
                is_up: epoch.cluster.epoch() > 0,
                running: None,
            });
        }
        self.clients.turn_to(&epoch, (scenario, &conditions), &mut self.rng, &mut self.agenda);
        self.epochs.push(epoch);
        self.lay_ambush();
        Ok(())
    }

    fn start(&mut self) {
        for site in Vec::from_iter(self.present().sites()) {
            self.boot(site);
        }
    }

    /// Returns whether the run is over.
    fn handle(&mut self, event: Event) -> bool {
        match event {
            Event::Call(call) => self.call(call),
            Event::Write(writer) => self.write(writer),
            Event::Frame { from, to, sequence, parcels } => {
                let (sender, epoch) = (from.site.process, self.epoch_of(to.site));
                if epoch.network.carries(sender, to.site.process, sequence) {
                    let frame = |ticket| Input::Frame(ticket, sender, parcels.to_vec());
                    self.give(to, Waiting::Peer(from, sequence), frame);
                }
            }
            Event::Acknowledgement { from, to, sequence } => {
                if self.is_alive(from) && self.is_alive(to) {
                    let epoch = self.place_of(to.site);
                    self.epochs[epoch].network.acknowledge(
                        from.site.process,
                        to.site.process,
                        sequence,
                    );
                }
            }
            Event::Request(reader, source, fetch) => self.serve_page(reader, source, &fetch),
            Event::Response(reader, page) => {
                self.give(reader, Waiting::Nobody, |_| Input::Fetched(page.map(|page| *page)));
            }
            Event::Turn(life) => self.begin_turn(life),
            Event::EndOfTurn(life) => self.end_turn(life),
            Event::Doom => self.doom(),
            Event::Crash(life) if self.is_alive(life) => self.crash(life.site),
            Event::Crash(_) => {}
            Event::Restart(site) => self.restart(site),
            Event::Recovery => self.recover(),
            Event::Draft => self.draft(),
            Event::Apply(epoch) => self.apply(epoch),
            Event::Poll(site) => self.poll(site),
            Event::Learn(site, epoch) => self.learn(site, epoch),
            Event::Wake(site) => self.wake(site),
            Event::Audit
                if self.is_over()
                    && self.has_healed()
                    && (!self.has_log() || self.has_log_rested()) =>
            {
                return true;
            }
            Event::Audit => self.agenda.after(4 * self.conditions.delta, Event::Audit),
        }
        for epoch in 0..self.epochs.len() {
            for (process, peer, news) in self.epochs[epoch].network.take_news() {
                let site = self.epochs[epoch].site(process);
                if self.place_of(site) == epoch {
                    self.give(self.life(site), Waiting::Nobody, |_| Input::Link(peer, news));
                }
            }
        }
        false
    }

    /// A client whose member is down or behind tries again, unless that member is faulty or has
    /// left the quorum.
    fn call(&mut self, call: Call) {
        let (Call { name, seat, value }, present) = (call.clone(), self.present());
        let (instance, member) = (self.clients.names[name].instance.clone(), seat.member);
        let proposal =
            |ticket| Input::Propose(ticket, Proposal { instance, member, value, cause: 0 });
        let is_expected = present.has_voter(seat) && !present.is_victim(member);
        let host = present.host(Role::Quorum, member).filter(|_| present.has_voter(seat));
        let host = host.filter(|host| self.epoch_of(*host).has_voter(seat));
        if host
            .is_some_and(|host| self.give(self.life(host), Waiting::Client(call.clone()), proposal))
        {
            return;
        }
        let is_coming = host.is_none() && self.present().has_voter(seat);
        if is_expected || is_coming && !self.has_crashes_for_faults() {
            self.agenda.after(self.conditions.delta, Event::Call(call));
        } else {
            self.clients.unanswered -= 1;
        }
    }

    fn give(&mut self, life: Life, waiting: Waiting, input: impl FnOnce(u64) -> Input) -> bool {
        let node = self.nodes.get_mut(&life.site).filter(|node| node.life() == life);
        node.is_some_and(|node| node.give(waiting, input, &mut self.agenda))
    }

    fn life(&self, site: Site) -> Life {
        self.nodes.get(&site).map_or(Life { site, incarnation: 0 }, Node::life)
    }

    fn is_alive(&self, life: Life) -> bool {
        self.nodes.get(&life.site).is_some_and(|node| node.life() == life && node.running.is_some())
    }

    /// The latest epoch.
    fn present(&self) -> &Epoch {
        &self.epochs[self.epochs.len() - 1]
    }

    /// The latest epoch that `site` knows of.
    fn epoch_of(&self, site: Site) -> &Epoch {
        &self.epochs[self.place_of(site)]
    }

    /// Where that is among the epochs.
    fn place_of(&self, site: Site) -> usize {
        self.nodes.get(&site).map_or(0, |node| node.epoch as usize)
    }

    /// Whether all the members of `site` are faulty, or were when it last had any.
    fn is_faulty(&self, site: Site) -> bool {
        let (known, later) = self.epochs.split_at(self.place_of(site) + 1);
        let epoch = known.iter().rev().chain(later).find(|epoch| epoch.has(site));
        epoch.is_some_and(|epoch| epoch.is_faulty(site.process))
    }

    fn has_crashes_for_faults(&self) -> bool {
        matches!(self.scenario.adversary, Adversary::Crash | Adversary::CrashLeaders)
    }

    /// A time as the reports count it, where Δ is [`DELTA`].
    fn in_ticks(&self, time: Duration) -> Time {
        (time.div_duration_f64(self.conditions.delta) * DELTA as f64) as Time
    }
}
