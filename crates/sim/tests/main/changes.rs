//! Changes of the members: a slice of their campaign, and the attack that the hand-over must stop.

use std::time::Duration;

use quorate_adversary::{Adversary, Hoard};
use quorate_protocol::{Basis, Flaw, Inputs, Instance, Model, Motion, PlanKind, Session};
use quorate_sim::{ChangeKind, Changing, Conditions, Crypto, Outcome, Scenario, Workload};
use strum::VariantArray;

use crate::{flaws::flawed, passing, play, scenario, tuned, with_own_keys};

#[test]
fn random_runs_keep_every_property() {
    let runs: Vec<_> = (0..60).map(|seed| passing(&Scenario::drawn_changes(seed, 1))).collect();
    let some = |holds: &dyn Fn(&Outcome) -> bool| runs.iter().any(holds);
    for adversary in Adversary::VARIANTS {
        let name = adversary.to_string();
        assert!(some(&|run| run.report.adversary == name && run.report.faults > 0), "{name}");
    }
    for kind in ChangeKind::VARIANTS {
        assert!(some(&|run| run.changes.kinds.contains(kind)), "{kind}");
    }
    assert!(some(&|run| run.changes.outrun > 0) && some(&|run| run.changes.stale > 0));
    assert!(some(&|run| run.changes.overslept > 0) && some(&|run| run.changes.crashes > 0));
    assert!(some(&|run| run.changes.reopenings > 0) && some(&|run| run.log.skips > 0));
}

#[test]
fn real_keys_fare_the_same() {
    for kind in [ChangeKind::Rotate, ChangeKind::RekeyAll, ChangeKind::RaiseT] {
        let changing = Changing { kind: Some(kind), ..Changing::default() };
        let run = passing(&Scenario { crypto: Crypto::Bls, ..one_change(changing) });
        assert_eq!((run.changes.kinds, run.report.epochs), (vec![kind], Some(2)));
    }
}

#[test]
fn a_seed_fixes_the_whole_run() {
    for scenario in (0..3).map(|seed| Scenario::drawn_changes(seed, 1)) {
        assert_eq!(play(&scenario), play(&scenario));
    }
}

#[test]
fn clusters_whose_members_are_fixed_say_why() {
    for (fixed, reason) in [
        (tuned(4, 1), "its keys were dealt"),
        (scenario(4, 1, Model::Async, PlanKind::Tuned), "`async` has no log"),
        (with_own_keys(scenario(3, 1, Model::Sync, PlanKind::Tuned)), "SyncBA has no log"),
    ] {
        let workload = Some(Workload { changes: 1, ..Workload::new(1, 0) });
        let error = Scenario { workload, ..fixed }.check().unwrap_err().to_string();
        assert!(error.contains(reason), "{error}");
    }
}

#[test]
fn without_faults_a_change_pauses_the_cluster_for_a_few_rounds() {
    for kind in ChangeKind::VARIANTS {
        let changing = Changing { kind: Some(*kind), ..Changing::default() };
        let pause = passing(&one_change(changing)).changes.longest_pause_rounds;
        assert!((2.0..12.0).contains(&pause), "{kind}: {pause}");
    }
}

#[test]
fn more_names_can_be_at_risk_than_one_block_reopens() {
    let hoard = Some(Hoard::Unanimous);
    let base =
        one_change(Changing { kind: Some(ChangeKind::RekeyAll), hoard, ..Changing::default() });
    let workload =
        base.workload.map(|it| Workload { instances: 5 * Motion::MAX_NAMES as u32, ..it });
    let run = passing(&Scenario { faults: 1, adversary: Adversary::Blocker, workload, ..base });
    assert!(run.changes.reopenings > 1 && run.decisions.iter().all(Option::is_some));
}

/// One name, which is proposed at once, and one change.
fn one_change(changing: Changing) -> Scenario {
    let conditions = Some(Conditions { changing, ..Conditions::default() });
    let workload = Some(Workload { changes: 1, conditions, ..Workload::new(1, 0) });
    Scenario { workload, ..with_own_keys(tuned(4, 1)) }
}

/// The name's first leader gets a certificate and hides it. Every member is replaced before the
/// next view, and clients bring the new ones another value. Then the adversary shows what it has.
fn assert_carried(hoard: Hoard, inputs: Inputs, hidden: Basis) {
    let changing = Changing {
        pace: (Conditions::default().delta * 3, Duration::ZERO),
        kind: Some(ChangeKind::ReplaceQuorum),
        contrary: true,
        hoard: Some(hoard),
        ..Changing::default()
    };
    let value_bytes = if inputs.is_bytes() { 32 } else { 0 };
    let base = Scenario {
        faults: 1,
        adversary: Adversary::Blocker,
        inputs,
        value_bytes,
        ..one_change(changing)
    };
    let mut splits = 0;
    for seed in 0..8 {
        let mut attack = Scenario { seed, ..base.clone() };
        let broken = flawed(&attack, Flaw::NothingCarried);
        let name = Instance::new(&format!("sim-{seed}/0"), 0).unwrap();
        attack.victims = Some(vec![Session::new(broken.cluster.clone(), name).unwrap().leader(0)]);

        let (sound, broken) = (passing(&attack), broken.play(&attack).unwrap());
        assert_eq!(sound.changes.kinds, [ChangeKind::ReplaceQuorum]);
        assert!(sound.decisions[0].is_some(), "seed {seed}");
        if broken.changes.hidden == [hidden] && !broken.report.agreement {
            assert_eq!(
                (sound.changes.hidden.first(), sound.changes.reopenings),
                (Some(&hidden), 1)
            );
            assert!(broken.report.violations.iter().any(|it| it.ends_with("began without it")));
            let mut violations = broken.report.violations.iter();
            splits +=
                u32::from(violations.any(|it| it.contains("honest members decided differently")));
        }
    }
    assert!(splits > 0, "no second value was decided, though nothing was carried");
}

#[test]
fn a_hidden_commit_outlasts_the_whole_quorum() {
    for inputs in [Inputs::Split, Inputs::Distinct] {
        assert_carried(Hoard::Commit, inputs, Basis::Commit(0));
    }
}

#[test]
fn a_hidden_unanimous_certificate_outlasts_the_whole_quorum() {
    for inputs in [Inputs::Ones, Inputs::Same] {
        assert_carried(Hoard::Unanimous, inputs, Basis::Unanimous);
    }
}
