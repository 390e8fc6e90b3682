//! The judge must be able to convict.

use quorate_config::Process;
use quorate_proto::v1;
use quorate_protocol::Role;

use super::*;

/// Judges one instance in which four honest members report `values`.
fn judged(
    required: Option<Value>,
    values: &[bool],
    certificate: Option<CertificateError>,
) -> Report {
    let outcome = v1::InstanceOutcome {
        instance: "trial/0".into(),
        members: (0..).take(values.len()).collect(),
        values: values.to_vec(),
        at_micros: vec![3000; values.len()],
    };
    let read = v1::ReadCountersResponse { outcomes: vec![outcome], ..Default::default() };
    let decision = certificate.is_some().then(v1::Decision::default);
    let evidence = Evidence {
        runs: vec![Run { name: "trial/0".into(), began_micros: 1000, required, decision }],
        certificates: certificate.map(Err).into_iter().collect(),
        counters: vec![(Process { role: Role::Party, index: 0 }, read)],
        timed_out: None,
        own_cpu: Duration::ZERO,
        own_memory_bytes: 0,
    };
    let mut report = Report { honest: 4, ..Report::default() };
    let (tallies, latencies, _) = add_decisions(&mut report, &evidence);
    assert_eq!(latencies, vec![2.0; values.len()]);
    add_verdicts(&mut report, &TrialSpec::default(), &evidence, &tallies);
    report
}

fn properties(report: &Report) -> [bool; 4] {
    [report.agreement, report.validity, report.termination, report.passed()]
}

#[test]
fn each_property_fails_alone() {
    assert_eq!(properties(&judged(Some(Value::One), &[true; 4], None)), [true; 4]);
    let split = judged(None, &[true, true, true, false], None);
    assert_eq!(properties(&split), [false, true, true, false]);
    let invalid = judged(Some(Value::One), &[false; 4], None);
    assert_eq!(properties(&invalid), [true, false, true, false]);
    let unfinished = judged(None, &[true; 3], None);
    assert_eq!((properties(&unfinished), unfinished.decided), ([true, true, false, false], 3));
}

#[test]
fn a_bad_certificate_fails_the_trial_and_is_not_shown() {
    let report = judged(None, &[true; 4], Some(CertificateError::Signature));
    assert_eq!((properties(&report), report.certificate), ([true, true, true, false], None));
}
