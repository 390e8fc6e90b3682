//! Changes of the members: operators apply them, and processes go from one epoch to the next.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use quorate_engine::{ChangeRefusal, Decision, Input, Phase};
use quorate_protocol::{Approved, ChangeError, Cluster, Digest, Handover, Role};
use rand::{RngExt, seq::IndexedRandom};

use super::World;
use crate::{
    ChangesOutcome, SimError, Workload,
    processes::{
        agenda::{Event, Site},
        drafts::Drafted,
        node::Waiting,
    },
};

/// How often operators repeat a change, in multiples of Δ.
const APPLY_ROUNDS: u32 = 5;
/// About how long a change takes without faults, and so when crashes should strike.
const CHANGE_ROUNDS: f64 = 30.0;
/// A sleeper that the cluster cannot do without must come back some time.
const LONGEST_SLEEP_ROUNDS: u32 = 250;

/// All that a run knows of its changes.
#[derive(Default)]
pub(super) struct Changes {
    pub wanted: u32,
    /// How many of the run's crashes are yet to strike in the middle of a change.
    pub crashes: u32,
    /// When the last epoch began, or the last change is due.
    pub latest: Duration,
    /// In which epoch the log ordered a change and when, until the next quorum has joined.
    pub paused: Option<(usize, Duration)>,
    pub outcome: ChangesOutcome,
    /// For the present epoch. Only one can win.
    pub rivals: Vec<Drafted>,
    /// Those of earlier epochs, each with its epoch.
    stale: Vec<(u32, Approved)>,
    /// The epoch until which each sleeps.
    sleepers: BTreeMap<Site, u32>,
}

impl Changes {
    pub fn new(workload: &Workload) -> Self {
        let crashes = if workload.changes > 0 { workload.restarts * 3 / 4 } else { 0 };
        Self { wanted: workload.changes, crashes, ..Self::default() }
    }
}

impl World<'_> {
    pub(super) fn changes_left(&self) -> u32 {
        self.changes.wanted.saturating_sub(self.present().cluster.epoch())
    }

    pub(super) fn plan_changes(&mut self) {
        let (first, spacing) = self.conditions.changing.pace;
        if self.changes_left() > 0 {
            let due = self.agenda.now.max(first + spacing * self.present().cluster.epoch());
            self.changes.latest = due;
            self.agenda.at(due, Event::Draft);
        }
    }

    pub(super) fn within(&mut self, rounds: f64) -> Duration {
        self.conditions.delta.mul_f64(rounds * self.rng.random::<f64>())
    }

    pub(super) fn draft(&mut self) {
        let (changing, place) = (self.conditions.changing, self.epochs.len() - 1);
        let how = (changing.kind, self.conditions.members_per_process);
        for _ in 0..1 + u32::from(changing.careless && self.rng.random()) {
            match Drafted::draw(&self.epochs[place], self.scenario, how, &mut self.rng) {
                Ok(new)
                    if self
                        .changes
                        .rivals
                        .iter()
                        .any(|it| it.change.manifest() == new.change.manifest()) => {}
                Ok(new) => self.changes.rivals.push(new),
                Err(error) => {
                    self.violations.insert(format!("a change was not drafted: {error}"));
                }
            }
        }
        let crashes = self.changes.crashes.div_ceil(self.changes_left());
        self.changes.crashes -= crashes;
        for _ in 0..crashes {
            let delay = self.within(CHANGE_ROUNDS);
            self.agenda.after(delay, Event::Doom);
        }
        if changing.sleepers && self.changes.sleepers.is_empty() {
            self.lull(place as u32 + self.changes_left().min(3));
        }
        self.apply(place as u32);
    }

    /// Switches one honest host off until the epoch `until` has begun.
    fn lull(&mut self, until: u32) {
        let hosts: Vec<_> = self.honest_nodes().map(|(site, _)| site.process.index).collect();
        let host = hosts.choose(&mut self.rng).copied();
        let sleepers = self.honest_nodes().filter(|(site, node)| {
            Some(site.process.index) == host
                && node.running.as_ref().is_some_and(|it| !it.is_doomed)
        });
        for site in Vec::from_iter(sleepers.map(|(site, _)| *site)) {
            self.stop(site);
            self.changes.sleepers.insert(site, until);
            self.agenda.after(LONGEST_SLEEP_ROUNDS * self.conditions.delta, Event::Wake(site));
        }
    }

    pub(super) fn wake(&mut self, site: Site) {
        if self.changes.sleepers.remove(&site).is_some() {
            self.boot(site);
        }
    }

    /// Gives each rival to some party or quorum process, faulty or not, until one has won.
    pub(super) fn apply(&mut self, epoch: u32) {
        if epoch != self.present().cluster.epoch() {
            return;
        }
        let fresh = self.changes.rivals.iter().map(|rival| (epoch, rival.approved.clone()));
        let stale =
            self.changes.stale.choose(&mut self.rng).filter(|_| self.conditions.changing.careless);
        let changes: Vec<_> = stale.cloned().into_iter().chain(fresh).collect();
        let takers = self.present().sites().filter(|site| {
            site.process.role != Role::Relayer && self.place_of(*site) == epoch as usize
        });
        let takers: Vec<_> = takers.collect();
        for (drafted_in, approved) in changes {
            let Some(taker) = takers.choose(&mut self.rng).map(|site| self.life(*site)) else {
                break;
            };
            self.give(taker, Waiting::Operator(drafted_in, approved.change.digest()), |ticket| {
                Input::Change(ticket, approved)
            });
        }
        self.agenda.after(APPLY_ROUNDS * self.conditions.delta, Event::Apply(epoch));
    }

    /// The change that began the present epoch may be repeated. Only a rival excuses a refusal.
    pub(super) fn applied(
        &mut self,
        site: Site,
        (drafted_in, change): (u32, Digest),
        answer: Result<(), ChangeRefusal>,
    ) {
        let cluster = &self.epoch_of(site).cluster;
        let has_won = cluster.handover().is_some_and(|last| last.change.digest() == change);
        let is_stale = drafted_in < cluster.epoch() && !has_won;
        let is_right = match answer {
            Ok(()) => !is_stale,
            Err(ChangeRefusal::Overtaken(_)) => is_stale || self.conditions.changing.careless,
            Err(_) => is_stale,
        };
        self.changes.outcome.stale += u32::from(is_stale);
        self.violations
            .extend((!is_right).then(|| format!("{site} wrongly answered a change: {answer:?}")));
    }

    /// Takes the word of `site` that its epoch is over, and returns the next.
    pub(super) fn hand_over(&mut self, site: Site, handover: Handover) -> Option<u32> {
        let next = self.place_of(site) + 1;
        let fault = match (self.epoch_of(site).cluster.follow(handover), self.epochs.get(next)) {
            (Err(error), _) => Some(format!("{site} made a hand-over that does not hold: {error}")),
            (Ok(ours), Some(known)) => {
                let [ours, known] =
                    [&ours, &known.cluster].map(|it| (it.digest(), it.first_height()));
                (ours != known).then(|| format!("epoch {next} began in two ways"))
            }
            (Ok(cluster), None) => self.turn_over(cluster).err().map(|error| error.to_string()),
        };
        let Some(fault) = fault else { return Some(next as u32) };
        self.log.ledger.forks.insert(fault);
        None
    }

    /// The first process has reached the epoch of `cluster`.
    fn turn_over(&mut self, cluster: Arc<Cluster>) -> Result<(), SimError> {
        let (mut rivals, number) = (std::mem::take(&mut self.changes.rivals), cluster.epoch());
        self.changes.stale.extend(rivals.iter().map(|it| (number - 1, it.approved.clone())));
        let winner = rivals.iter().position(|it| it.change.manifest().digest() == cluster.digest());
        let Some(Drafted { kind, ages, faulty, secrets, .. }) =
            winner.map(|it| rivals.swap_remove(it))
        else {
            return Err(SimError::Usage(format!("nobody approved epoch {number}")));
        };
        self.changes.outcome.kinds.push(kind);
        self.changes.outcome.outrun += rivals.len() as u32;
        self.changes.latest = self.agenda.now;

        let bound = (0..).zip(secrets).map(|(rank, secret)| secret.bind(cluster.keys(), rank));
        let secrets = bound.collect::<Result<_, _>>().map_err(ChangeError::from)?;
        let victims = faulty.into_iter().filter_map(|id| cluster.manifest().rank_of(id)).collect();
        self.begin_epoch(cluster, secrets, victims, ages)?;
        self.move_writers();
        self.plan_changes();
        for site in Vec::from_iter(self.nodes.keys().copied()) {
            let delay = self.within(CHANGE_ROUNDS);
            if self.changes.sleepers.get(&site).is_some_and(|until| *until <= number) {
                self.agenda.after(delay, Event::Wake(site));
            }
            self.agenda.after(delay / 8, Event::Poll(site));
        }
        Ok(())
    }

    /// Any peer that is ahead may answer, a faulty one too.
    pub(super) fn poll(&mut self, site: Site) {
        let (known, now) = (self.place_of(site), self.agenda.now);
        if known + 1 == self.epochs.len() {
            return;
        }
        let ahead = self.nodes.values().filter(|peer| peer.epoch as usize > known && peer.is_up);
        let ahead: Vec<_> = ahead.map(|peer| (peer.site.process, peer.epoch)).collect();
        if let Some((peer, epoch)) = ahead.choose(&mut self.rng).copied() {
            let arrival = self.epochs[known].network.arrival(peer, site.process, &[], now);
            self.agenda.at(arrival, Event::Learn(site, epoch));
        }
        let pause = self.conditions.delta + self.within(8.0);
        self.agenda.after(pause, Event::Poll(site));
    }

    /// `site` keeps the history up to `epoch`, and starts again in place.
    pub(super) fn learn(&mut self, site: Site, epoch: u32) {
        let Some(node) = self.nodes.get_mut(&site).filter(|node| node.is_up && node.epoch < epoch)
        else {
            return;
        };
        let is_doomed = node.running.as_ref().is_some_and(|running| running.is_doomed);
        match &mut node.running {
            Some(running) if running.turn.is_some() => {
                running.learnt = running.learnt.max(Some(epoch));
                return;
            }
            // It dies before it has stored the hand-over.
            Some(_) if is_doomed && self.rng.random() => return self.crash(site),
            _ => {}
        }
        self.changes.outcome.overslept +=
            u32::from(node.running.is_some() && node.epoch + 1 < epoch);
        if is_doomed {
            self.crash(site);
        } else if let Some(engine) = self.stop(site) {
            self.commit(site, engine.stop());
        }
        self.nodes.entry(site).and_modify(|node| node.epoch = epoch);
        if !is_doomed {
            self.boot(site);
            self.contradict(site);
            self.show_hoard(site);
        }
    }

    /// Now that their epochs are over, the adversary shows half of the parties what it has hidden.
    fn show_hoard(&mut self, to: Site) {
        let (place, now) = (self.place_of(to), self.epoch_of(to));
        let faulty = now.hosting.processes(Role::Quorum).find(|process| now.is_faulty(*process));
        let is_shown = to.process.role == Role::Party && to.process.index.is_multiple_of(2);
        let Some(source) = faulty.filter(|_| is_shown) else { return };
        let mut hoard = Vec::new();
        for (instance, (name, checkers)) in &self.checkers {
            for (checker, epoch) in checkers.iter().zip(&self.epochs[..place]) {
                for (value, certificate) in checker.hidden(&epoch.victims.is_faulty, &epoch.secrets)
                {
                    let mut inputs = self.clients.names[*name].accepted.values();
                    let blob = inputs.find(|it| it.id() == value).and_then(|it| it.blob().cloned());
                    let (instance, epoch) = (instance.clone(), epoch.cluster.epoch());
                    hoard.push(Decision { instance, epoch, certificate, blob });
                }
            }
        }
        for decision in hoard {
            self.give(self.life(to), Waiting::Nobody, |ticket| {
                Input::Offer(ticket, source, decision)
            });
        }
    }

    /// Whether every change has been made, and every process knows.
    pub(super) fn are_changes_over(&self) -> bool {
        let last = self.present().cluster.epoch();
        self.changes_left() == 0 && self.nodes.values().all(|node| node.epoch == last)
    }

    /// What has kept the changes from ending.
    pub(super) fn stuck_in_changes(&self) -> Vec<String> {
        let last = self.present().cluster.epoch();
        let stuck = self.honest_nodes().filter_map(|(site, node)| {
            let phase = node.running.as_ref()?.engine.phase();
            (phase != Phase::Running)
                .then(|| format!("{site} is still {phase:?} in epoch {}", node.epoch))
        });
        let unended = (self.changes_left() > 0).then(|| format!("epoch {last} never ended"));
        unended.into_iter().chain(stuck.take(3)).collect()
    }
}
