//! From what the processes counted to a report.

use std::{
    collections::{BTreeMap, HashMap},
    time::Duration,
};

use quorate_config::Access;
use quorate_proto::v1;
use quorate_protocol::{Digest, Value, ValueId};
use quorate_report::{Latency, Report, Trial};

use super::{certificates::Verdicts, control::Counters, drive::Run};
use crate::TrialSpec;

const MOST_VIOLATIONS: usize = 10;

/// All that a trial has seen.
pub(super) struct Evidence {
    pub runs: Vec<Run>,
    pub certificates: Verdicts,
    pub counters: Counters,
    /// The time that was allowed, if it ran out.
    pub timed_out: Option<Duration>,
    pub own_cpu: Duration,
    pub own_memory_bytes: u64,
}

/// What the honest members decided in one instance.
#[derive(Clone, Default)]
struct Tally {
    /// How many decided each value.
    values: BTreeMap<ValueId, u32>,
    /// How many of them decided bytes that their store does not give back.
    without_bytes: u32,
}

impl Tally {
    /// How many decided, and hold what they decided.
    fn decided(&self) -> u32 {
        self.values.values().sum::<u32>() - self.without_bytes
    }
}

/// What a trial of any kind has cost.
pub(super) struct Costs<'a> {
    pub counters: &'a Counters,
    /// When it began, in microseconds since the Unix epoch.
    pub origin: u64,
    pub own_cpu: Duration,
    pub own_memory_bytes: u64,
}

pub(super) fn report(access: &Access, spec: &TrialSpec, evidence: &Evidence) -> Report {
    let Evidence { ref counters, own_cpu, own_memory_bytes, timed_out, .. } = *evidence;
    let costs = Costs { counters, origin: origin(evidence), own_cpu, own_memory_bytes };
    let mut report = begin(access, spec, &costs);
    let (tallies, mut latencies, last_micros) = add_decisions(&mut report, evidence);
    add_verdicts(&mut report, spec, evidence, &tallies);

    let complete = tallies.iter().filter(|tally| tally.decided() == report.honest).count();
    let seconds = milliseconds(costs.origin, last_micros) / 1000.0;
    let rate = if seconds > 0.0 { complete as f64 / seconds } else { 0.0 };
    conclude(report, access, spec, &costs, &mut latencies, rate, timed_out)
}

/// A report with the trial's settings and its messages, and no verdict yet.
pub(super) fn begin(access: &Access, spec: &TrialSpec, costs: &Costs<'_>) -> Report {
    let params = access.cluster.params();
    let mut report = Report {
        faults: spec.faults,
        seed: spec.seed,
        adversary: spec.adversary.to_string(),
        inputs: spec.inputs.to_string(),
        value_bytes: spec.inputs.is_bytes().then_some(spec.value_bytes),
        honest: params.n() - spec.faults,
        broadcast_messages: params.broadcast_cost().saturating_mul(spec.instances.into()),
        shared_verification: access.settings.share_verification,
        replay: replay(access, spec),
        ..Report::new(params)
    };
    add_costs(&mut report, costs);
    report
}

/// Adds the times and the resources, and cuts the violations short.
pub(super) fn conclude(
    mut report: Report,
    access: &Access,
    spec: &TrialSpec,
    costs: &Costs<'_>,
    latencies: &mut [f64],
    decisions_per_second: f64,
    timed_out: Option<Duration>,
) -> Report {
    if let Some(allowed) = timed_out {
        let late = format!("The cluster was not decided and silent within {allowed:.1?}.");
        report.violations.insert(0, late);
    }
    if report.violations.len() > MOST_VIOLATIONS {
        let rest = report.violations.split_off(MOST_VIOLATIONS).len();
        report.violations.push(format!("And {rest} more."));
    }
    let reads = || costs.counters.iter().map(|(_, read)| read);
    let cpu_micros: f64 = reads().map(|read| read.cpu_micros as f64).sum();
    let memory = reads()
        .map(|read| read.peak_memory_bytes)
        .fold(costs.own_memory_bytes, u64::saturating_add);
    report.trial = Some(Trial {
        latency_ms: Latency::of(latencies),
        processes: costs.counters.len() as u32 + 1,
        instances: spec.instances,
        delta_ms: access.settings.delta.as_secs_f64() * 1000.0,
        decisions_per_second,
        setup_ms: None,
        cpu_ms: Some((cpu_micros + costs.own_cpu.as_micros() as f64) / 1000.0),
        peak_memory_bytes: Some(memory),
    });
    report
}

fn add_costs(report: &mut Report, costs: &Costs<'_>) {
    let add = |sum: &mut u64, count: u64| *sum = sum.saturating_add(count);
    for (process, read) in costs.counters {
        for kind in &read.traffic {
            report.messages.add(&kind.kind, kind.dissemination, kind.messages);
            report.add_words(kind.dissemination, kind.words);
            add(&mut report.bytes, kind.bytes);
        }
        for (offence, count) in &read.misbehaviour {
            add(report.misbehaviour.entry(offence.clone()).or_default(), *count);
        }
        add(&mut report.late_messages, read.late_messages);
        report.fallback |= read.fallback;
        report.highest_view = report.highest_view.max(read.highest_view);
        report.highest_phase = report.highest_phase.max(read.highest_phase);
        let is_message = |event: &str| read.traffic.iter().any(|kind| kind.kind == event);
        for moment in read.timeline.iter().filter(|moment| is_message(&moment.event)) {
            let time = milliseconds(costs.origin, moment.at_micros);
            report.timeline.record(time, process.role.into(), &moment.event, moment.count);
        }
        if read.truncated {
            report.violations.push(format!("{process} saw more than it could count."));
        }
    }
}

/// Returns a tally for each run, each decision's latency, and the time of the last.
fn add_decisions(report: &mut Report, evidence: &Evidence) -> (Vec<Tally>, Vec<f64>, u64) {
    let places: HashMap<_, _> =
        evidence.runs.iter().enumerate().map(|(place, run)| (&run.name, place)).collect();
    let (mut tallies, mut latencies, mut last) =
        (vec![Tally::default(); places.len()], Vec::new(), 0);
    for outcome in evidence.counters.iter().flat_map(|(_, read)| &read.outcomes) {
        let Some(&place) = places.get(&outcome.instance) else { continue };
        for (value, at) in values(outcome).zip(&outcome.at_micros) {
            *tallies[place].values.entry(value).or_default() += 1;
            tallies[place].without_bytes += u32::from(outcome.stored_sha256 != outcome.sha256);
            let latency = milliseconds(evidence.runs[place].began_micros, *at);
            report.decision_times.record(milliseconds(origin(evidence), *at), 1);
            latencies.push(latency);
            last = last.max(*at);
        }
    }
    (tallies, latencies, last)
}

/// What each member of an outcome decided.
fn values(outcome: &v1::InstanceOutcome) -> impl Iterator<Item = ValueId> {
    let bytes = outcome.sha256[..].try_into().ok().map(Digest).map(ValueId::Bytes);
    let shared = bytes.or(outcome.none.then_some(ValueId::None));
    let bits = outcome.values.iter().map(|bit| Value::from(*bit).into());
    bits.chain(shared.into_iter().cycle())
}

fn add_verdicts(report: &mut Report, spec: &TrialSpec, evidence: &Evidence, tallies: &[Tally]) {
    let all_began = evidence.runs.len() == spec.instances as usize;
    let fewest = tallies.iter().map(Tally::decided).min();
    report.decided = fewest.filter(|_| all_began).unwrap_or(0);
    (report.agreement, report.validity, report.termination) = (true, true, all_began);

    let mut shown = None;
    for (run, tally) in evidence.runs.iter().zip(tallies) {
        let mut blame = |what: String| report.violations.push(format!("In {}, {what}.", run.name));
        let mut decided = tally.values.iter();
        if let (Some((one, some)), Some((other, others))) = (decided.next(), decided.next()) {
            report.agreement = false;
            blame(format!("{some} honest members decided {one} and {others} decided {other}"));
        }
        if let Some(value) = tally.values.keys().find(|value| !value.is_valid_for(&run.proposed)) {
            report.validity = false;
            blame(match run.proposed.first().filter(|_| run.proposed.len() == 1) {
                Some(input) => format!("every honest input was {input}, yet {value} was decided"),
                None => {
                    format!("{value} was decided, which does not follow from the honest inputs")
                }
            });
        }
        if tally.without_bytes > 0 {
            blame(format!("{} honest members do not hold the decided bytes", tally.without_bytes));
        }
        if tally.decided() != report.honest {
            report.termination = false;
            blame(format!("{} of {} honest members decided", tally.decided(), report.honest));
        }
        if !run.is_decided {
            continue;
        }
        match evidence.certificates.get(&run.name) {
            Some(Ok(found))
                if found.name == run.name && tally.values.contains_key(&found.value) =>
            {
                shown.get_or_insert(found);
            }
            Some(Ok(_)) => blame("the certificate is not of what the members decided".into()),
            Some(Err(error)) => blame(error.to_string()),
            None => blame("the certificate could not be checked".into()),
        }
    }
    report.certificate = shown.map(|shown| shown.hex.clone());
    let any = || tallies.iter().find_map(|tally| tally.values.keys().next().copied());
    if let Some(value) = shown.map(|shown| shown.value).or_else(any) {
        report.value = value.bit().map(u8::from);
        report.kind = (!value.is_bit()).then(|| value.kind().to_owned());
        report.sha256 = value.digest().map(|digest| digest.to_string());
    }
}

/// The command that runs the same trial on a new local cluster.
fn replay(access: &Access, spec: &TrialSpec) -> String {
    let params = access.cluster.params();
    let work =
        spec.entries.map_or(format!("--inputs {}", spec.inputs), |all| format!("--entries {all}"));
    let mut command = format!(
        "quorate trial -n {} -t {} -f {} --model {} --plan {} {work} --adversary {} --seed {} --delta {}ms",
        params.n(),
        params.t(),
        spec.faults,
        params.model(),
        params.plan(),
        spec.adversary,
        spec.seed,
        access.settings.delta.as_millis(),
    );
    let optional = [
        (spec.inputs.is_bytes() || spec.entries.is_some())
            .then(|| format!(" --value-bytes {}", spec.value_bytes)),
        params.quorum_all().then(|| " --quorum all".to_owned()),
        params.has_own_keys().then(|| " --keys own".to_owned()),
        (spec.instances > 1).then(|| format!(" --instances {}", spec.instances)),
        (spec.changes > 0).then(|| format!(" --changes {}", spec.changes)),
        spec.in_flight.map(|in_flight| format!(" --in-flight {in_flight}")),
        (!access.settings.share_verification).then(|| " --no-shared-verification".to_owned()),
    ];
    command.extend(optional.into_iter().flatten());
    command
}

fn origin(evidence: &Evidence) -> u64 {
    evidence.runs.first().map_or(0, |run| run.began_micros)
}

pub(super) fn milliseconds(from_micros: u64, to_micros: u64) -> f64 {
    to_micros.saturating_sub(from_micros) as f64 / 1000.0
}

#[cfg(test)]
mod tests;
