//! Tests the tester: the adversaries must break each broken protocol, and the checker must notice.

use std::sync::Arc;

use quorate_adversary::Adversary;
use quorate_crypto::{Dealer, IdealDealer};
use quorate_protocol::{Cluster, Flaw, Inputs, Manifest, Model, PlanKind};
use quorate_report::Report;
use quorate_sim::{Scenario, Schedule, Setup};

use crate::{play, scenario, tuned, with_each_kind_of_keys};

pub fn flawed(scenario: &Scenario, flaw: Flaw) -> Setup {
    let params = scenario.params;
    let mut spec = Manifest::key_spec(&params);
    if flaw == Flaw::SmallQuorum {
        spec.groups
            .iter_mut()
            .find(|group| group.threshold == params.vote_threshold())
            .unwrap()
            .threshold -= 1;
    }
    spec.quorum -= u32::from(flaw == Flaw::UnanimityLacksOne);
    let dealt = IdealDealer { seed: scenario.seed }.deal(&spec).unwrap();
    let manifest = Manifest::new(params, true, dealt.summary);
    Setup {
        cluster: Arc::new(Cluster::flawed(manifest, dealt.directory, flaw).unwrap()),
        secrets: dealt.secrets,
    }
}

/// Some seed must break `property` in the flawed cluster, and the same seeds must pass in the sound
/// one, under each kind of keys.
fn assert_breaks(property: fn(&Report) -> bool, flaw: Flaw, seeds: u64, base: Scenario) {
    for base in with_each_kind_of_keys(base) {
        broken_runs(property, flaw, seeds, &base);
    }
}

/// The same under the keys of `base` alone. Returns the reports of the broken runs.
fn broken_runs(
    property: fn(&Report) -> bool,
    flaw: Flaw,
    seeds: u64,
    base: &Scenario,
) -> Vec<Report> {
    let (keys, mut broken) = (base.params.keys(), Vec::new());
    for attack in (0..seeds).map(|seed| Scenario { seed, ..base.clone() }) {
        let report = flawed(&attack, flaw).play(&attack).unwrap().report;
        if !property(&report) {
            play(&attack);
            broken.push(report);
        }
    }
    println!("{flaw:?}, {keys} keys: {} of {seeds} runs broke", broken.len());
    assert!(
        !broken.is_empty(),
        "{} found no way through {flaw:?} with {keys} keys",
        base.adversary
    );
    broken
}

/// With t faults and split inputs, both values must get a certificate.
fn assert_caught(flaw: Flaw, adversary: Adversary, base: Scenario) {
    let attack = Scenario { faults: base.params.t(), adversary, inputs: Inputs::Split, ..base };
    assert_breaks(|report| report.agreement, flaw, 100, attack)
}

#[test]
fn the_view_left_out_of_signatures() {
    assert_caught(Flaw::ViewNotSigned, Adversary::Replay, tuned(10, 3));
}

#[test]
fn no_lock_check() {
    assert_caught(Flaw::NoLockCheck, Adversary::Withhold, tuned(7, 2));
}

#[test]
fn a_quorum_one_too_small() {
    assert_caught(Flaw::SmallQuorum, Adversary::Equivocate, tuned(7, 2));
    assert_caught(Flaw::SmallQuorum, Adversary::Twins, tuned(7, 2));
}

#[test]
fn a_fallback_that_ignores_locks() {
    assert_caught(
        Flaw::FallbackIgnoresLocks,
        Adversary::Withhold,
        scenario(7, 3, Model::Sync, PlanKind::Paper),
    );
}

#[test]
fn abba_that_takes_a_stale_justification() {
    let attack = Scenario {
        faults: 1,
        adversary: Adversary::Replay,
        inputs: Inputs::Split,
        schedule: Schedule::Random,
        ..scenario(4, 1, Model::Async, PlanKind::Tuned)
    };
    assert_breaks(|report| report.agreement, Flaw::StaleJustification, 1000, attack);
}

/// No member ever sees the second certificate: the checker finds that it could be assembled.
#[test]
fn unanimity_that_lacks_one_member() {
    // Own keys cannot be made for this flaw: their last member would have no voting key at all.
    let attack = Scenario {
        faults: 1,
        adversary: Adversary::Withhold,
        inputs: Inputs::Split,
        ..tuned(4, 1)
    };
    let splits = broken_runs(|report| report.agreement, Flaw::UnanimityLacksOne, 100, &attack);
    let hidden = "the adversary could assemble a certificate for 0: Unanimous".to_owned();
    assert!(splits.iter().any(|report| report.violations.contains(&hidden)));
}

#[test]
fn grounds_for_none_that_leave_a_gap() {
    let attack = Scenario {
        faults: 2,
        adversary: Adversary::Withhold,
        inputs: Inputs::Same,
        value_bytes: 8,
        ..tuned(7, 2)
    };
    assert_breaks(|report| report.validity, Flaw::GapsInRanges, 100, attack);
}

#[test]
fn a_sender_that_ignores_who_is_missing() {
    let attack = Scenario { faults: 1, adversary: Adversary::Blocker, ..tuned(400, 10) };
    assert_breaks(|report| report.termination, Flaw::MissingIgnored, 10, attack);
}

#[test]
fn a_cluster_refuses_keys_with_a_small_quorum() {
    let manifest = flawed(&tuned(7, 2), Flaw::SmallQuorum).cluster.manifest().clone();
    assert!(Cluster::new(manifest, None).is_err());
}

#[test]
fn more_faults_than_tolerated_fail_the_checker() {
    let outnumbered = |victims, adversary, inputs| {
        let attack = |seed| Scenario {
            victims: Some(Vec::clone(&victims)),
            adversary,
            inputs,
            seed,
            ..tuned(4, 1)
        };
        (0..20).map(|seed| quorate_sim::run(&attack(seed)).unwrap()).collect::<Vec<_>>()
    };
    assert!(
        outnumbered(vec![0, 1], Adversary::Crash, Inputs::Ones)
            .iter()
            .all(|report| !report.termination)
    );
    assert!(
        outnumbered(vec![0, 1], Adversary::Twins, Inputs::Ones)
            .iter()
            .any(|report| !report.validity)
    );
}
