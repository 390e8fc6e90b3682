//! Tests the tester: the adversaries must break each broken protocol, and the checker must notice.

use std::sync::Arc;

use quorate_adversary::Adversary;
use quorate_committees::Plan;
use quorate_crypto::{Dealer, IdealDealer};
use quorate_protocol::{Cluster, Flaw, Inputs, Manifest, Model, PlanKind};
use quorate_sim::{Scenario, Setup};

use crate::{play, scenario, tuned};

fn flawed(scenario: &Scenario, flaw: Flaw) -> Setup {
    let params = scenario.params;
    let mut spec = Manifest::key_spec(&params);
    if flaw == Flaw::SmallQuorum {
        spec.groups
            .iter_mut()
            .find(|group| group.threshold == params.vote_threshold())
            .unwrap()
            .threshold -= 1;
    }
    let dealt = IdealDealer { seed: scenario.seed }.deal(&spec).unwrap();
    let manifest = Manifest {
        version: 1,
        params,
        trials: true,
        plan: Plan::search(&params),
        keys: dealt.summary,
    };
    Setup {
        cluster: Arc::new(Cluster::flawed(manifest, dealt.directory, flaw).unwrap()),
        secrets: dealt.secrets,
    }
}

/// Some seed must split the flawed cluster, and the same seeds must leave the sound one whole.
fn assert_caught(flaw: Flaw, adversary: Adversary, base: Scenario) {
    let attacks = (0..100).map(|seed| Scenario {
        faults: base.params.t(),
        adversary,
        inputs: Inputs::Split,
        seed,
        ..base.clone()
    });
    let splits: Vec<_> = attacks
        .filter(|attack| !flawed(attack, flaw).play(attack).unwrap().report.agreement)
        .collect();
    assert!(!splits.is_empty(), "{adversary} found no way through {flaw:?}");
    splits.iter().for_each(|attack| assert!(play(attack).agreement));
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
