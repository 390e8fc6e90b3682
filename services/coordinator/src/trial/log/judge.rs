//! From what the processes hold of the log to a report.

use std::time::Duration;

use bytes::Bytes;
use quorate_config::{Access, Process};
use quorate_report::Report;

use super::{Load, audit::Audit, write::Receipts};
use crate::{
    TrialSpec,
    trial::judge::{Costs, begin, conclude, milliseconds},
};

/// What one party process has read back from its store.
pub(super) struct Holding {
    pub process: Process,
    /// How many honest members it hosts.
    pub honest: u32,
    /// Of the trial's stretch of the log; empty if it lacks any of that.
    pub sha256: Bytes,
    /// When it got the last entry.
    pub at_micros: Option<u64>,
}

pub(super) struct Evidence {
    pub receipts: Receipts,
    pub audit: Audit,
    pub holdings: Vec<Holding>,
    /// The time that was allowed, if it ran out.
    pub timed_out: Option<Duration>,
}

pub(super) fn report(
    access: &Access,
    spec: &TrialSpec,
    load: Load,
    costs: &Costs<'_>,
    mut evidence: Evidence,
) -> Report {
    let mut report = Report {
        entries: Some(load.entries.into()),
        value_bytes: Some(load.entry_bytes),
        broadcast_messages: 0,
        ..begin(access, spec, costs)
    };
    add_verdicts(&mut report, load.entries, &evidence);
    let mut last = 0.0_f64;
    for Holding { honest, at_micros, .. } in &evidence.holdings {
        let Some(time) = at_micros.map(|at| milliseconds(costs.origin, at)) else { continue };
        report.decision_times.record(time, (*honest).into());
        last = last.max(time);
    }
    report.blocks = report.termination.then_some(evidence.audit.blocks);
    let has_rate = report.termination && last > 0.0;
    let rate = if has_rate { f64::from(load.entries) * 1000.0 / last } else { 0.0 };
    report.entries_per_second = Some(rate);
    let latencies = &mut evidence.receipts.latencies;
    conclude(report, access, spec, costs, latencies, 0.0, evidence.timed_out)
}

fn add_verdicts(report: &mut Report, entries: u32, evidence: &Evidence) {
    let Evidence { receipts, audit, holdings, .. } = evidence;
    let all_are_in = receipts.count() == entries;
    if !all_are_in {
        report.violations.push(format!("{} of {entries} entries got an index.", receipts.count()));
    }
    // An entry whose answer was still on its way has no receipt either, so that proves nothing.
    let flaw = audit.flaw.clone().filter(|_| all_are_in);
    (report.agreement, report.validity, report.decided) = (true, flaw.is_none(), 0);
    report.violations.extend(flaw.into_iter().chain(audit.unreadable.clone()));
    for Holding { process, honest, sha256, .. } in holdings {
        match audit.digest {
            _ if sha256.is_empty() => {
                report.violations.push(format!("{process} does not hold every entry."))
            }
            Some(certified) if certified.0[..] != sha256[..] => {
                report.agreement = false;
                report
                    .violations
                    .push(format!("{process} holds other entries than were certified."));
            }
            Some(_) if all_are_in && report.validity => report.decided += honest,
            _ => {}
        }
    }
    report.termination = report.decided == report.honest;
}

#[cfg(test)]
mod tests;
