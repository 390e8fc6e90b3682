//! When a run of whole processes is over, and whether it kept every promise.

use std::collections::BTreeSet;

use quorate_engine::Phase;
use quorate_protocol::{Role, ValueId};
use quorate_report::{Simulation, WorkloadRun};

use super::World;
use crate::{
    LogOutcome, Outcome,
    checker::{Checker, Facts},
    processes::{agenda::Site, clients::Name, epoch::Seat, node::Node},
};

impl World<'_> {
    /// Whether every call is answered, every name that must be decided is, and all is quiet.
    pub(super) fn is_over(&self) -> bool {
        let present = self.present();
        let is_honest = |process| !present.is_faulty(process);
        let is_quiet = |node: &Node| {
            node.running.as_ref().is_some_and(|each| {
                each.turn.is_none()
                    && each.engine.is_quiet("")
                    && each.engine.phase() == Phase::Running
            })
        };
        let is_settled = |name: &Name| {
            self.honest_parties().all(|site| name.stored.contains_key(&site))
                || !self.must_decide(name)
        };
        self.clients.unanswered == 0
            && self.crashes_left == 0
            && self.are_changes_over()
            && self.is_log_whole()
            && self.honest_nodes().all(|(_, node)| is_quiet(node))
            && !present.network.is_busy(|from, to| is_honest(from) && is_honest(to))
            && self.clients.names.iter().all(is_settled)
    }

    pub(super) fn judge(mut self, came_to_rest: bool) -> Outcome {
        let mut violations = std::mem::take(&mut self.violations);
        violations.extend((!came_to_rest).then(|| "the run never came to rest".to_owned()));
        violations.extend(self.honest_nodes().filter_map(|(site, node)| self.audit(*site, node)));
        let stuck = self.stuck_in_changes();
        violations.extend(self.audit_evidence());
        let facts =
            self.clients.names.iter().map(|name| (self.proposed(name), self.must_decide(name)));
        let facts: Vec<_> = facts.collect();
        let mut checkers: Vec<_> = std::mem::take(&mut self.checkers).into_values().collect();
        checkers.sort_by_key(|(name, _)| *name);
        let checkers = checkers.into_iter().filter_map(|(name, all)| self.merge(name, all));
        let checkers: Vec<_> = checkers.collect();
        let (has_log, holders, evidence) = (self.has_log(), self.holders(), self.accusations());

        let last = &self.epochs[self.epochs.len() - 1];
        let (is_faulty, secrets) = (&last.victims.is_faulty[..], &last.secrets[..]);
        let (mut report, mut decisions) = (self.meter.into_report(is_faulty), Vec::new());
        for (checker, (proposed, must_decide)) in checkers.into_iter().zip(facts) {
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
            self.log.ledger.judge(&self.epochs, &mut report);
        }
        report.epochs = (self.changes.wanted > 0).then_some(self.epochs.len() as u32);
        report.termination &= stuck.is_empty();
        report.violations.extend(stuck.into_iter().chain(violations));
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
        let (changes, corruptions) = (self.changes.outcome, self.corruptions);
        Outcome { report, persist_points: 0, decisions, log, changes, corruptions }
    }

    /// One checker for the last epoch, which knows what was certified in all.
    fn merge(&self, name: usize, mut checkers: Vec<Checker>) -> Option<Checker> {
        let (mut last, present) = (checkers.pop()?, self.present());
        for (earlier, epoch) in checkers.into_iter().zip(&self.epochs) {
            last.inherit(earlier, &epoch.victims.is_faulty, &epoch.secrets);
        }
        for (site, (value, took)) in &self.clients.names[name].stored {
            if site.process.role == Role::Party && present.has(*site) {
                let ranks = present.hosting.members(site.process);
                ranks.for_each(|rank| last.decided(rank, *value, *took));
            }
        }
        Some(last)
    }

    /// Those of the latest epoch that have an honest member.
    pub(super) fn honest_nodes(&self) -> impl Iterator<Item = (&Site, &Node)> {
        let present = self.present();
        self.nodes
            .iter()
            .filter(|(site, _)| present.has(**site) && !present.is_faulty(site.process))
    }

    fn honest_parties(&self) -> impl Iterator<Item = Site> {
        self.honest_nodes().map(|(site, _)| *site).filter(|site| site.process.role == Role::Party)
    }

    /// Which values an honest member of any epoch was asked to propose.
    fn proposed(&self, name: &Name) -> BTreeSet<ValueId> {
        let honest = name.called.iter().filter(|(seat, _)| {
            self.epochs.iter().any(|epoch| epoch.has_voter(**seat) && !epoch.is_victim(seat.member))
        });
        honest.map(|(_, input)| *input).collect()
    }

    /// A name must be decided everywhere once an honest process has stored its decision, or t+1
    /// honest members hold one input, or 2t+1 any, or anyone could show a certificate of an epoch
    /// that is over. Under SyncBA every member proposes, and that is enough.
    fn must_decide(&self, name: &Name) -> bool {
        let present = self.present();
        let t = present.cluster.params().t() as usize;
        let is_honest_voter =
            |seat: Seat| present.has_voter(seat) && !present.is_victim(seat.member);
        let held = || name.accepted.iter().filter(|(seat, _)| is_honest_voter(**seat));
        let inputs = || held().map(|(_, input)| input);
        let checkers = self.checkers.get(&name.instance).into_iter().flat_map(|(_, all)| all);
        let mut over = checkers.zip(&self.epochs[..self.epochs.len() - 1]);
        name.instance.start_ms() > 0
            || inputs().count() > 2 * t
            || inputs().any(|value| inputs().filter(|input| *input == value).count() > t)
            || name.stored.keys().any(|site| !self.is_faulty(*site))
            || over.any(|(it, epoch)| {
                !it.certified(&epoch.victims.is_faulty, &epoch.secrets).is_empty()
            })
    }

    /// What is wrong with what an honest process holds.
    pub(super) fn audit(&self, site: Site, node: &Node) -> Option<String> {
        let names = &self.clients.names;
        let is_real = |stored: &String| names.iter().any(|name| name.instance.name() == stored);
        let per_peer = self.conditions.limits.open_instances_per_peer.saturating_mul(2);
        let real = names.len() + self.log.ledger.height() as usize + usize::from(self.has_log());
        let faults = self.present().victims.count();
        let most =
            per_peer.saturating_mul(faults.max(self.scenario.faults as usize)).saturating_add(real);
        let open = node.running.as_ref().map_or(0, |running| running.engine.open_instances());
        let faults = [
            (!node.disk.entries().keys().all(is_real), "has stored an invented name"),
            (!node.disk.is_log_whole(), "has a log that skips or repeats a decision"),
            (!node.disk.has_just_the_decided_bytes(), "lacks a decision's bytes, or keeps others"),
            (open > most, "holds more instances than its limits allow"),
        ];
        faults.iter().find(|(holds, _)| *holds).map(|(_, fault)| format!("{site} {fault}"))
    }
}
