//! Processes start, crash and come back.

use std::time::Duration;

use quorate_engine::Engine;
use quorate_protocol::{Agreement, Process, Role};
use rand::{RngExt, seq::IndexedRandom};

use super::World;
use crate::processes::{
    agenda::Event,
    node::{Running, Waiting},
};

/// The longest that a crashed process stays down, in multiples of Δ.
const LONGEST_DOWNTIME: f64 = 40.0;

impl World<'_> {
    pub(super) fn boot(&mut self, process: Process) {
        let Some(node) = self.nodes.get_mut(&process) else { return };
        let unfinished = node.disk.reopen().unwrap_or_else(|error| {
            self.violations.insert(format!("a record does not read back: {error}"));
            Default::default()
        });
        (node.incarnation, node.config.seed) = (node.incarnation + 1, self.rng.random());
        #[allow(unused_mut, reason = "only a flaw changes it")]
        let mut engine = Engine::new(node.config.clone(), unfinished);
        #[cfg(feature = "flaws")]
        if self.conditions.send_before_persisting {
            engine.send_before_persisting();
        }
        node.running = Some(Running::new(engine, self.agenda.now));
        node.plan_turn(&mut self.agenda);
        self.network.listen(node.life(), &mut self.agenda);
    }

    /// Half of the crashes hit the quorum, which has the most to lose.
    pub(super) fn doom(&mut self) {
        let wants_quorum: bool = self.rng.random();
        let is_candidate = |process: &Process| {
            let running = self.nodes.get(process).and_then(|node| node.running.as_ref());
            running.is_some_and(|running| !running.is_doomed)
                && !self.is_faulty(*process)
                && (process.role == Role::Quorum || !wants_quorum)
                && self.may_miss_rounds(*process)
        };
        let candidates: Vec<_> = self.hosting.all_processes().filter(is_candidate).collect();
        let Some(process) = candidates.choose(&mut self.rng).copied() else {
            return self.agenda.after(self.conditions.delta, Event::Doom);
        };
        if self.is_timed(process) {
            self.missed_rounds.extend(self.hosting.members(process));
        }
        let running = self.nodes.get_mut(&process).and_then(|node| node.running.as_mut());
        running.into_iter().for_each(|running| running.is_doomed = true);
        self.agenda.after(12 * self.conditions.delta, Event::Crash(self.life(process)));
    }

    pub(super) fn crash(&mut self, process: Process) {
        self.stop(process);
        let rounds = LONGEST_DOWNTIME * self.rng.random::<f64>().powi(3);
        let downtime = self.conditions.delta.mul_f64(rounds).max(Duration::from_micros(1));
        self.agenda.after(downtime, Event::Restart(process));
    }

    /// Clients whose calls are lost make them again.
    fn stop(&mut self, process: Process) {
        self.network.crash(process, &mut self.agenda);
        let running = self.nodes.get_mut(&process).and_then(|node| node.running.take());
        for waiting in running.into_iter().flat_map(|running| running.waiting.into_values()) {
            match waiting {
                Waiting::Client(call) => {
                    self.agenda.after(self.conditions.delta, Event::Call(call))
                }
                Waiting::Writer(request) => self.reconnect(&request),
                Waiting::Peer(..) | Waiting::Nobody => {}
            }
        }
    }

    pub(super) fn restart(&mut self, process: Process) {
        self.crashes_left -= 1;
        self.lose_disk_by_chance(process);
        self.boot(process);
        if process.role == Role::Quorum {
            self.clients.contradict(self.hosting.members(process), &mut self.agenda);
        }
    }

    pub(super) fn recover(&mut self) {
        self.victims.is_faulty.fill(false);
        for process in self.fallen.clone() {
            self.stop(process);
            self.boot(process);
        }
    }

    fn is_timed(&self, process: Process) -> bool {
        process.role == Role::Quorum && self.scenario.params.agreement() == Agreement::SyncBa
    }

    /// Under SyncBA a member that is down is faulty, and there may be only t of those.
    fn may_miss_rounds(&self, process: Process) -> bool {
        let members = self.hosting.members(process);
        let is_out = |member: &u32| {
            self.victims.includes(*member)
                || self.missed_rounds.contains(member)
                || members.contains(member)
        };
        let params = self.scenario.params;
        !self.is_timed(process) || (0..params.n()).filter(is_out).count() <= params.t() as usize
    }
}
