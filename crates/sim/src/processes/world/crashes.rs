//! Processes start, crash and come back.

use std::time::Duration;

use quorate_engine::{Config, Engine, Phase};
use quorate_protocol::{Agreement, Process, Role};
use rand::{RngExt, seq::IndexedRandom};

use super::World;
use crate::{
    Outage,
    processes::{
        agenda::{Event, Site},
        node::{Running, Waiting},
    },
};

const CATCH_UP_INTERVAL: Duration = Duration::from_secs(10);
const NEVER: Duration = Duration::from_secs(1 << 32);
/// The longest that a crashed process stays down, in multiples of Δ.
const LONGEST_DOWNTIME: f64 = 40.0;

impl World<'_> {
    /// Starts `site` in the latest epoch that it keeps.
    pub(super) fn boot(&mut self, site: Site) {
        let is_fallen = self.has_crashes_for_faults() && self.is_faulty(site);
        let Self { scenario, conditions, .. } = *self;
        let Some(node) = self.nodes.get_mut(&site) else { return };
        let (process, place) = (site.process, node.epoch as usize);
        let former = place.checked_sub(1).map(|former| self.epochs[former].hosting.clone());
        let epoch = &mut self.epochs[place];
        (node.is_up, node.incarnation) = (true, node.incarnation + 1);
        self.fallen.extend(is_fallen.then_some(site));
        match conditions.outage {
            _ if !epoch.has(site) => return,
            Outage::Dead if is_fallen => return,
            Outage::Frozen if is_fallen => {
                return epoch.network.listen(node.life(), &mut self.agenda);
            }
            _ => {}
        }
        node.disk.blocks.parties =
            (process.role == Role::Party).then(|| epoch.hosting.ids(process));
        let unfinished = node.disk.reopen().unwrap_or_else(|error| {
            self.violations.insert(format!("a record does not read back: {error}"));
            Default::default()
        });
        let ranks = epoch.hosting.members(process);
        let config = Config {
            cluster: epoch.cluster.clone(),
            hosting: epoch.hosting.clone(),
            former,
            process,
            secrets: epoch.secrets[ranks.start as usize..ranks.end as usize].to_vec(),
            delta: conditions.delta,
            share_verification: scenario.share_verification,
            catch_up_interval: if conditions.catch_up { CATCH_UP_INTERVAL } else { NEVER },
            limits: conditions.limits,
            seed: self.rng.random(),
        };
        #[allow(unused_mut, reason = "only a flaw changes it")]
        let mut engine = Engine::new(config, unfinished);
        #[cfg(feature = "flaws")]
        if self.conditions.send_before_persisting {
            engine.send_before_persisting();
        }
        node.running = Some(Running::new(engine, self.agenda.now));
        node.plan_turn(&mut self.agenda);
        epoch.network.listen(node.life(), &mut self.agenda);
    }

    /// Half of the crashes hit the quorum, which has the most to lose.
    pub(super) fn doom(&mut self) {
        let wants_quorum: bool = self.rng.random();
        let is_candidate = |site: &Site| {
            let running = self.nodes.get(site).and_then(|node| node.running.as_ref());
            running.is_some_and(|running| !running.is_doomed)
                && !self.is_faulty(*site)
                && (site.process.role == Role::Quorum || !wants_quorum)
                && self.may_miss_rounds(site.process)
        };
        let candidates: Vec<_> = self.nodes.keys().copied().filter(is_candidate).collect();
        let Some(site) = candidates.choose(&mut self.rng).copied() else {
            return self.agenda.after(self.conditions.delta, Event::Doom);
        };
        self.miss_rounds(site.process);
        let running = self.nodes.get_mut(&site).and_then(|node| node.running.as_mut());
        running.into_iter().for_each(|running| running.is_doomed = true);
        self.agenda.after(12 * self.conditions.delta, Event::Crash(self.life(site)));
    }

    pub(super) fn crash(&mut self, site: Site) {
        let phase = self.stop(site).map(|engine| engine.phase());
        self.changes.outcome.crashes += u32::from(phase.is_some_and(|it| it != Phase::Running));
        let rounds = LONGEST_DOWNTIME * self.rng.random::<f64>().powi(3);
        let downtime = self.conditions.delta.mul_f64(rounds).max(Duration::from_micros(1));
        self.agenda.after(downtime, Event::Restart(site));
    }

    /// Clients whose calls are lost make them again.
    pub(super) fn stop(&mut self, site: Site) -> Option<Engine> {
        let node = self.nodes.get_mut(&site)?;
        let (epoch, running) = (&mut self.epochs[node.epoch as usize], node.running.take());
        node.is_up = false;
        if epoch.has(site) {
            epoch.network.crash(site.process, &mut self.agenda);
        }
        let Running { waiting, engine, .. } = running?;
        for waiting in waiting.into_values() {
            match waiting {
                Waiting::Client(call) => {
                    self.agenda.after(self.conditions.delta, Event::Call(call))
                }
                Waiting::Writer(request) => self.reconnect(&request),
                Waiting::Peer(..) | Waiting::Operator(..) | Waiting::Nobody => {}
            }
        }
        Some(engine)
    }

    pub(super) fn restart(&mut self, site: Site) {
        self.crashes_left -= 1;
        self.lose_disk_by_chance(site);
        self.boot(site);
        self.contradict(site);
    }

    /// Tests whether the members of a process that has started again remember their inputs.
    pub(super) fn contradict(&mut self, site: Site) {
        let epoch = &self.epochs[self.place_of(site)];
        if site.process.role == Role::Quorum && epoch.has(site) {
            let seats = epoch.hosting.ids(site.process).filter_map(|member| epoch.seat(member));
            self.clients.contradict(seats, &mut self.agenda);
        }
    }

    pub(super) fn recover(&mut self) {
        self.epochs.iter_mut().for_each(|epoch| epoch.victims.is_faulty.fill(false));
        for site in self.fallen.clone() {
            self.stop(site);
            self.boot(site);
        }
    }

    fn is_timed(&self, process: Process) -> bool {
        process.role == Role::Quorum && self.scenario.params.agreement() == Agreement::SyncBa
    }

    pub(super) fn miss_rounds(&mut self, process: Process) {
        if self.is_timed(process) {
            self.missed_rounds.extend(self.present().hosting.members(process));
        }
    }

    /// Under SyncBA a member that is down is faulty, and there may be only t of those.
    pub(super) fn may_miss_rounds(&self, process: Process) -> bool {
        let members = self.present().hosting.members(process);
        let is_out = |member: &u32| {
            self.present().victims.includes(*member)
                || self.missed_rounds.contains(member)
                || members.contains(member)
        };
        let params = self.scenario.params;
        !self.is_timed(process) || (0..params.n()).filter(is_out).count() <= params.t() as usize
    }
}
