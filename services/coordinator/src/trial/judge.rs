//! From what the processes counted to a report.

use std::{collections::HashMap, time::Duration};

use quorate_client::{CertificateError, Decision};
use quorate_config::Access;
use quorate_protocol::Value;
use quorate_report::{CertificateHex, Latency, Report, Trial};

use super::{control::Counters, drive::Run};
use crate::TrialSpec;

const MOST_VIOLATIONS: usize = 10;

/// All that a trial has seen.
pub(super) struct Evidence {
    pub runs: Vec<Run>,
    /// The verdict on each decision in `runs`.
    pub certificates: Vec<Result<Decision, CertificateError>>,
    pub counters: Counters,
    /// The time that was allowed, if it ran out.
    pub timed_out: Option<Duration>,
    pub own_cpu: Duration,
    pub own_memory_bytes: u64,
}

/// How many honest members decided 0, and 1, in one instance.
type Tally = [u32; 2];

pub(super) fn report(access: &Access, spec: &TrialSpec, evidence: &Evidence) -> Report {
    let params = access.cluster.params();
    let mut report = Report {
        faults: spec.faults,
        seed: spec.seed,
        adversary: spec.adversary.to_string(),
        inputs: spec.inputs.to_string(),
        honest: params.n() - spec.faults,
        broadcast_messages: params.broadcast_cost().saturating_mul(spec.instances.into()),
        shared_verification: access.settings.share_verification,
        replay: replay(access, spec),
        ..Report::new(params)
    };
    add_costs(&mut report, evidence);
    let (tallies, mut latencies, last_micros) = add_decisions(&mut report, evidence);
    add_verdicts(&mut report, spec, evidence, &tallies);

    let reads = || evidence.counters.iter().map(|(_, read)| read);
    let cpu_micros: f64 = reads().map(|read| read.cpu_micros as f64).sum();
    let memory = reads()
        .map(|read| read.peak_memory_bytes)
        .fold(evidence.own_memory_bytes, u64::saturating_add);
    let complete = tallies.iter().filter(|[zeros, ones]| zeros + ones == report.honest).count();
    let seconds = milliseconds(origin(evidence), last_micros) / 1000.0;
    report.trial = Some(Trial {
        latency_ms: Latency::of(&mut latencies),
        processes: evidence.counters.len() as u32 + 1,
        instances: spec.instances,
        delta_ms: access.settings.delta.as_secs_f64() * 1000.0,
        decisions_per_second: if seconds > 0.0 { complete as f64 / seconds } else { 0.0 },
        setup_ms: None,
        cpu_ms: Some((cpu_micros + evidence.own_cpu.as_micros() as f64) / 1000.0),
        peak_memory_bytes: Some(memory),
    });
    report
}

fn add_costs(report: &mut Report, evidence: &Evidence) {
    let add = |sum: &mut u64, count: u64| *sum = sum.saturating_add(count);
    for (process, read) in &evidence.counters {
        for kind in &read.traffic {
            report.messages.add(&kind.kind, kind.dissemination, kind.messages);
            add(&mut report.words, kind.words);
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
            let time = milliseconds(origin(evidence), moment.at_micros);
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
    let (mut tallies, mut latencies, mut last) = (vec![[0, 0]; places.len()], Vec::new(), 0);
    for outcome in evidence.counters.iter().flat_map(|(_, read)| &read.outcomes) {
        let Some(&place) = places.get(&outcome.instance) else { continue };
        for (value, at) in outcome.values.iter().zip(&outcome.at_micros) {
            tallies[place][usize::from(*value)] += 1;
            let latency = milliseconds(evidence.runs[place].began_micros, *at);
            report.decision_times.record(milliseconds(origin(evidence), *at), 1);
            latencies.push(latency);
            last = last.max(*at);
        }
    }
    (tallies, latencies, last)
}

fn add_verdicts(report: &mut Report, spec: &TrialSpec, evidence: &Evidence, tallies: &[Tally]) {
    let all_began = evidence.runs.len() == spec.instances as usize;
    let fewest = tallies.iter().map(|[zeros, ones]| zeros + ones).min();
    report.decided = fewest.filter(|_| all_began).unwrap_or(0);
    (report.agreement, report.validity, report.termination) = (true, true, all_began);
    if let Some(allowed) = evidence.timed_out {
        report
            .violations
            .push(format!("The cluster was not decided and silent within {allowed:.1?}."));
    }

    let mut certificates = evidence.certificates.iter();
    for (run, tally @ [zeros, ones]) in evidence.runs.iter().zip(tallies) {
        let mut blame = |what: String| report.violations.push(format!("In {}, {what}.", run.name));
        if *zeros > 0 && *ones > 0 {
            report.agreement = false;
            blame(format!("{zeros} honest members decided 0 and {ones} decided 1"));
        }
        if let Some(required) = run.required.filter(|required| tally[(!*required).index()] > 0) {
            report.validity = false;
            blame(format!("every honest input was {required}, yet {} was decided", !required));
        }
        if zeros + ones != report.honest {
            report.termination = false;
            blame(format!("{} of {} honest members decided", zeros + ones, report.honest));
        }
        if run.decision.is_none() {
            continue;
        }
        let fits = |decision: &Decision| {
            decision.instance().name() == run.name && tally[decision.value().index()] > 0
        };
        match certificates.next() {
            Some(Ok(decision)) if fits(decision) && report.certificate.is_some() => {}
            Some(Ok(decision)) if fits(decision) => {
                report.value = Some(decision.value().into());
                report.certificate = Some(CertificateHex {
                    message: hex::encode(decision.message()),
                    signature: decision.certificate().signature.to_string(),
                    public_key: decision.public_key().to_string(),
                });
            }
            Some(Ok(_)) => blame("the certificate is not of what the members decided".into()),
            Some(Err(error)) => blame(error.to_string()),
            None => blame("the certificate could not be checked".into()),
        }
    }
    if report.value.is_none() {
        let decided =
            |tally: &Tally| Value::BOTH.into_iter().find(|value| tally[value.index()] > 0);
        report.value = tallies.iter().find_map(decided).map(u8::from);
    }
    if report.violations.len() > MOST_VIOLATIONS {
        let rest = report.violations.split_off(MOST_VIOLATIONS).len();
        report.violations.push(format!("And {rest} more."));
    }
}

/// The command that runs the same trial on a new local cluster.
fn replay(access: &Access, spec: &TrialSpec) -> String {
    let params = access.cluster.params();
    let mut command = format!(
        "quorate trial -n {} -t {} -f {} --model {} --plan {} --inputs {} --adversary {} --seed {} --delta {}ms",
        params.n(),
        params.t(),
        spec.faults,
        params.model(),
        params.plan(),
        spec.inputs,
        spec.adversary,
        spec.seed,
        access.settings.delta.as_millis(),
    );
    let optional = [
        params.quorum_all().then(|| " --quorum all".to_owned()),
        (spec.instances > 1).then(|| format!(" --instances {}", spec.instances)),
        spec.in_flight.map(|in_flight| format!(" --in-flight {in_flight}")),
        (!access.settings.share_verification).then(|| " --no-shared-verification".to_owned()),
    ];
    command.extend(optional.into_iter().flatten());
    command
}

fn origin(evidence: &Evidence) -> u64 {
    evidence.runs.first().map_or(0, |run| run.began_micros)
}

fn milliseconds(from_micros: u64, to_micros: u64) -> f64 {
    to_micros.saturating_sub(from_micros) as f64 / 1000.0
}

#[cfg(test)]
mod tests;
