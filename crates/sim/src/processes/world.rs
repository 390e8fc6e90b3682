//! The event loop of a run of whole processes.

mod crashes;
mod evidence;
mod judge;
mod log;
mod turns;

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use quorate_adversary::{Adversary, Archive};
use quorate_engine::{Config, Input, Proposal};
use quorate_protocol::{Due, Hosting, Instance, MemberId, Process, Role};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use self::log::LogRun;
use super::{
    agenda::{Agenda, Call, Event, Life},
    clients::Clients,
    disk::FakeDisk,
    ledger::Ledger,
    network::Network,
    node::{Node, Waiting},
    victims::Victims,
    writers::Writers,
};
use crate::{
    Conditions, Outage, Outcome, Scenario, Setup, SimError, Workload,
    checker::Checker,
    meter::Meter,
    queue::{DELTA, Time},
    schedule::Scheduler,
};

const CATCH_UP_INTERVAL: Duration = Duration::from_secs(10);
const NEVER: Duration = Duration::from_secs(1 << 32);
/// How long a run may go on after its last proposal, index, crash and GST, in multiples of Δ. It is far
/// beyond the slowest protocol's worst case: a run that gets there fails the checker.
const PATIENCE_ROUNDS: u32 = 10_000;

struct World<'a> {
    setup: &'a Setup,
    scenario: &'a Scenario,
    conditions: Conditions,
    hosting: Hosting,
    rng: ChaCha8Rng,
    agenda: Agenda,
    network: Network,
    nodes: BTreeMap<Process, Node>,
    clients: Clients,
    log: LogRun,
    victims: Victims,
    /// Keeps what honest members send, for `replay` to use in other instances.
    wiretap: Archive,
    /// The processes that are down because their members are faulty.
    fallen: Vec<Process>,
    /// Crashes that are yet to come, or to be recovered from.
    crashes_left: u32,
    /// SyncBA's honest members that have been down at the wrong time, and so count as faulty.
    missed_rounds: BTreeSet<MemberId>,
    meter: Meter,
    checkers: BTreeMap<Instance, (usize, Checker)>,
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
    for _ in 0..workload.restarts {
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
        && world.agenda.now < busy_until.max(world.log.last_answer) + patience
    {
        is_over = world.handle(event);
    }
    Ok(world.judge(is_over))
}

impl<'a> World<'a> {
    fn new(
        setup: &'a Setup,
        scenario: &'a Scenario,
        workload: &Workload,
    ) -> Result<Self, SimError> {
        let conditions = workload.conditions(&scenario.params, scenario.seed);
        let (mut rng, mut agenda) = (ChaCha8Rng::seed_from_u64(scenario.seed), Agenda::default());
        rng.set_stream(u64::MAX - 3);
        let clients =
            Clients::new(setup, scenario, workload.instances, &conditions, &mut rng, &mut agenda)?;
        let sessions: Vec<_> = clients.names.iter().map(|name| name.session.clone()).collect();
        let hosting = Hosting::new(setup.cluster.manifest(), |_| conditions.members_per_process);
        let (scheduler, delay) = (Scheduler::new(scenario), conditions.delay);
        let nodes = hosting.all_processes().map(|process| {
            let members = hosting.members(process);
            let config = Config {
                cluster: setup.cluster.clone(),
                hosting: hosting.clone(),
                process,
                secrets: setup.secrets[members.start as usize..members.end as usize].to_vec(),
                delta: conditions.delta,
                share_verification: scenario.share_verification,
                catch_up_interval: if conditions.catch_up { CATCH_UP_INTERVAL } else { NEVER },
                limits: conditions.limits,
                seed: [0; 32],
            };
            let skew = delay.mul_f64(
                scheduler.timer(members.start, Due::SinceStart(0), 0) as f64 / DELTA as f64,
            );
            let disk = FakeDisk::new(
                &config,
                conditions.retention.map(|it| it + process.index as usize % 3),
            );
            (process, Node { config, disk, incarnation: 0, skew, running: None })
        });
        let (nodes, wiretap) = (nodes.collect(), Archive::default());
        let victims = Victims::new(setup, scenario, &sessions, &wiretap);
        let writers = match workload.entries {
            0 => Writers::default(),
            entries => {
                Writers::new(scenario, (entries, conditions.writing), &victims.is_faulty, &mut rng)
            }
        };
        (0..writers.all.len())
            .for_each(|writer| agenda.at(conditions.pace.0, Event::Write(writer)));
        let checkers = sessions.iter().enumerate();
        Ok(Self {
            setup,
            scenario,
            hosting: hosting.clone(),
            rng,
            agenda,
            network: Network::new(scheduler, hosting, delay, conditions.link_frames),
            nodes,
            clients,
            log: LogRun::new(writers, Ledger::new(setup.cluster.clone())),
            victims,
            wiretap,
            fallen: Vec::new(),
            crashes_left: workload.restarts,
            missed_rounds: BTreeSet::new(),
            meter: Meter::new(
                scenario,
                (delay * scenario.effective_gst()).div_duration_f64(conditions.delta / DELTA as u32)
                    as Time,
            ),
            checkers: checkers
                .map(|(name, each)| (each.instance().clone(), (name, Checker::new(each.clone()))))
                .collect(),
            violations: BTreeSet::new(),
            evictions: 0,
            healed: None,
            conditions,
        })
    }

    fn start(&mut self) {
        let has_crashed =
            matches!(self.scenario.adversary, Adversary::Crash | Adversary::CrashLeaders);
        for process in self.hosting.all_processes() {
            let is_fallen = has_crashed && self.is_faulty(process);
            self.fallen.extend(is_fallen.then_some(process));
            match self.conditions.outage {
                Outage::Dead if is_fallen => {}
                Outage::Frozen if is_fallen => {
                    self.network.listen(Life { process, incarnation: 0 }, &mut self.agenda)
                }
                _ => self.boot(process),
            }
        }
    }

    /// Returns whether the run is over.
    fn handle(&mut self, event: Event) -> bool {
        match event {
            Event::Call(call) => self.call(call),
            Event::Write(writer) => self.write(writer),
            Event::Frame { from, to, sequence, parcels } => {
                if self.network.carries(from.process, to.process, sequence) {
                    let frame = |ticket| Input::Frame(ticket, from.process, parcels.to_vec());
                    self.give(to, Waiting::Peer(from, sequence), frame);
                }
            }
            Event::Acknowledgement { from, to, sequence } => {
                if self.is_alive(from) && self.is_alive(to) {
                    self.network.acknowledge(from.process, to.process, sequence);
                }
            }
            Event::Request(reader, fetch) => self.serve_page(reader, &fetch),
            Event::Response(reader, page) => {
                self.give(reader, Waiting::Nobody, |_| Input::Fetched(page));
            }
            Event::Turn(life) => self.begin_turn(life),
            Event::EndOfTurn(life) => self.end_turn(life),
            Event::Doom => self.doom(),
            Event::Crash(life) if self.is_alive(life) => self.crash(life.process),
            Event::Crash(_) => {}
            Event::Restart(process) => self.restart(process),
            Event::Recovery => self.recover(),
            Event::Audit
                if self.is_over()
                    && self.has_healed()
                    && (!self.has_log() || self.has_log_rested()) =>
            {
                return true;
            }
            Event::Audit => self.agenda.after(4 * self.conditions.delta, Event::Audit),
        }
        for (process, peer, news) in self.network.take_news() {
            self.give(self.life(process), Waiting::Nobody, |_| Input::Link(peer, news));
        }
        false
    }

    /// A client whose member is down tries again, unless that member is faulty.
    fn call(&mut self, call: Call) {
        let Call { name, member, value } = call.clone();
        let instance = self.clients.names[name].session.instance().clone();
        let proposal =
            |ticket| Input::Propose(ticket, Proposal { instance, member, value, cause: 0 });
        let host = self.hosting.host(Role::Quorum, member).map(|host| self.life(host));
        if host.is_some_and(|host| self.give(host, Waiting::Client(call.clone()), proposal)) {
            return;
        }
        if self.victims.includes(member) {
            self.clients.unanswered -= 1;
        } else {
            self.agenda.after(self.conditions.delta, Event::Call(call));
        }
    }

    fn give(&mut self, life: Life, waiting: Waiting, input: impl FnOnce(u64) -> Input) -> bool {
        let node = self.nodes.get_mut(&life.process).filter(|node| node.life() == life);
        node.is_some_and(|node| node.give(waiting, input, &mut self.agenda))
    }

    fn life(&self, process: Process) -> Life {
        self.nodes.get(&process).map_or(Life { process, incarnation: 0 }, Node::life)
    }

    fn is_alive(&self, life: Life) -> bool {
        self.nodes
            .get(&life.process)
            .is_some_and(|node| node.life() == life && node.running.is_some())
    }

    /// Whether all the members of `process` are faulty.
    fn is_faulty(&self, process: Process) -> bool {
        self.hosting.members(process).all(|member| self.victims.includes(member))
    }

    /// A time as the reports count it, where Δ is [`DELTA`].
    fn in_ticks(&self, time: Duration) -> Time {
        (time.div_duration_f64(self.conditions.delta) * DELTA as f64) as Time
    }
}
