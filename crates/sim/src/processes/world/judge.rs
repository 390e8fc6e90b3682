//! When a run of whole processes is over, and whether it kept every promise.

use std::collections::BTreeSet;

use quorate_protocol::{Process, ValueId};
use quorate_report::{Simulation, WorkloadRun};

use super::World;
use crate::{
    LogOutcome, Outcome,
    checker::{Checker, Facts},
    processes::{clients::Name, node::Node},
};

impl World<'_> {
    /// Whether every call is answered, every name that must be decided is, and all is quiet.
    pub(super) fn is_over(&self) -> bool {
        let is_honest = |process| !self.is_faulty(process);
        let is_quiet = |node: &Node| {
            node.running
                .as_ref()
                .is_some_and(|each| each.turn.is_none() && each.engine.is_quiet(""))
        };
        let is_settled = |(name, checker): &(usize, Checker)| {
            !self.must_decide(&self.clients.names[*name])
                || checker.all_decided(&self.victims.is_faulty)
        };
        self.clients.unanswered == 0
            && self.crashes_left == 0
            && self.is_log_whole()
            && self.honest_nodes().all(|(_, node)| is_quiet(node))
            && !self.network.is_busy(|from, to| is_honest(from) && is_honest(to))
            && self.checkers.values().all(is_settled)
    }

    pub(super) fn judge(mut self, came_to_rest: bool) -> Outcome {
        let mut violations = std::mem::take(&mut self.violations);
        violations.extend((!came_to_rest).then(|| "the run never came to rest".to_owned()));
        violations
            .extend(self.honest_nodes().filter_map(|(process, node)| self.audit(*process, node)));
        violations.extend(self.audit_evidence());
        let mut checkers: Vec<_> = std::mem::take(&mut self.checkers).into_values().collect();
        checkers.sort_by_key(|(name, _)| *name);
        let facts: Vec<_> = self
            .clients
            .names
            .iter()
            .map(|name| (self.proposed(name), self.must_decide(name)))
            .collect();
        let (has_log, holders, evidence) = (self.has_log(), self.holders(), self.accusations());

        let (is_faulty, secrets) = (&self.victims.is_faulty[..], &self.setup.secrets[..]);
        let (mut report, mut decisions) = (self.meter.into_report(is_faulty), Vec::new());
        for ((_, checker), (proposed, must_decide)) in checkers.into_iter().zip(facts) {
            let (name, known) = (checker.name().to_owned(), report.violations.len());
            decisions.push(
                checker.judge(&Facts { is_faulty, secrets, proposed, must_decide }, &mut report),
            );
            report.violations[known..]
                .iter_mut()
                .for_each(|each| *each = format!("{name}: {each}"));
        }
        let log = LogOutcome { most_copies: self.log.ledger.most_copies(), ..self.log.outcome };
        if has_log {
            self.log.judge_termination(&holders, &mut report);
            self.log.ledger.judge(is_faulty, secrets, &mut report);
        }
        report.violations.extend(violations);
        report.evidence = evidence;
        report.broadcast_messages *= decisions.len() as u64 + report.blocks.unwrap_or(0);
        let rounds = decisions.iter().flatten().map(|(_, rounds)| *rounds);
        let rounds = rounds.chain(holders).fold(0.0, f64::max);
        let workload = self.scenario.workload.map(|workload| WorkloadRun {
            instances: workload.instances,
            decided: decisions.iter().flatten().count() as u32,
            restarts: workload.restarts - self.crashes_left,
            processes: self.nodes.len() as u32,
            evictions: self.evictions,
        });
        report.simulation = Some(Simulation { workload, ..self.scenario.summary(rounds) });
        Outcome { report, persist_points: 0, decisions, log }
    }

    pub(super) fn honest_nodes(&self) -> impl Iterator<Item = (&Process, &Node)> {
        self.nodes.iter().filter(|(process, _)| !self.is_faulty(**process))
    }

    /// Which values an honest member was asked to propose.
    fn proposed(&self, name: &Name) -> BTreeSet<ValueId> {
        let honest = name.called.iter().filter(|(member, _)| !self.victims.includes(**member));
        honest.map(|(_, input)| *input).collect()
    }

    /// A name must be decided everywhere once an honest process has stored its decision, or t+1
    /// honest members hold one input, or 2t+1 any. Under SyncBA every member proposes, and that is enough.
    fn must_decide(&self, name: &Name) -> bool {
        let instance = name.session.instance();
        let is_stored = |(_, node): (_, &Node)| {
            node.disk.entries().get(instance.name()).is_some_and(|entry| entry.decision.is_some())
        };
        let (t, inputs) = (self.scenario.params.t() as usize, || name.accepted.values());
        instance.start_ms() > 0
            || inputs().len() > 2 * t
            || inputs().any(|value| inputs().filter(|input| *input == value).count() > t)
            || self.honest_nodes().any(is_stored)
    }

    /// What is wrong with what an honest process holds.
    fn audit(&self, process: Process, node: &Node) -> Option<String> {
        let names = &self.clients.names;
        let is_real =
            |stored: &String| names.iter().any(|name| name.session.instance().name() == stored);
        let per_peer = self.conditions.limits.open_instances_per_peer.saturating_mul(2);
        let real = names.len() + self.log.ledger.height() as usize + usize::from(self.has_log());
        let most = per_peer.saturating_mul(self.scenario.faults as usize).saturating_add(real);
        let open = node.running.as_ref().map_or(0, |running| running.engine.open_instances());
        let faults = [
            (!node.disk.entries().keys().all(is_real), "has stored an invented name"),
            (!node.disk.is_log_whole(), "has a log that skips or repeats a decision"),
            (!node.disk.has_just_the_decided_bytes(), "lacks a decision's bytes, or keeps others"),
            (open > most, "holds more instances than its limits allow"),
        ];
        faults.iter().find(|(holds, _)| *holds).map(|(_, fault)| format!("{process} {fault}"))
    }
}
