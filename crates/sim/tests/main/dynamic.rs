//! `dynamic` among whole processes: it strikes, within its budget, and the checker still sees flaws.

use std::{collections::BTreeSet, time::Duration};

use quorate_adversary::Adversary;
use quorate_protocol::{Flaw, Inputs, Kind, Model, PlanKind};
use quorate_sim::{ChangeKind, Changing, Conditions, Crypto, Outcome, Scenario, Workload};

use crate::{flaws::flawed, passing, play, scenario, tuned, with_own_keys};

/// With f = t and split inputs, one for each seed.
fn attacks(base: Scenario, workload: Option<Workload>) -> impl Iterator<Item = Scenario> {
    let (faults, adversary, inputs) = (base.params.t(), Adversary::Dynamic, Inputs::Split);
    (0..).map(move |seed| Scenario { faults, adversary, inputs, workload, seed, ..base.clone() })
}

fn under(conditions: Conditions, workload: Workload) -> Option<Workload> {
    Some(Workload { conditions: Some(conditions), ..workload })
}

/// Names come all through so many changes of this kind.
fn changing(kind: ChangeKind, changes: u32) -> Option<Workload> {
    let delta = Conditions::default().delta;
    let changing =
        Changing { pace: (delta * 3, delta * 20), kind: Some(kind), ..Changing::default() };
    let pace = (Duration::ZERO, delta * 3);
    let conditions = Conditions { changing, pace, ..Conditions::default() };
    under(conditions, Workload { changes, ..Workload::new(10, 0) })
}

fn corrupted(run: &Outcome) -> BTreeSet<u32> {
    run.corruptions.iter().map(|it| it.member).collect()
}

#[test]
fn the_report_counts_the_corrupted_as_it_does_on_bare_machines() {
    let (names, log) = (Workload::new(4, 2), Workload { entries: 30, ..Workload::new(0, 2) });
    for (base, workload) in [
        (tuned(10, 2), None),
        (tuned(10, 2), Some(names)),
        (tuned(10, 2), Some(log)),
        (scenario(7, 2, Model::Async, PlanKind::Tuned), Some(names)),
        (scenario(5, 2, Model::Sync, PlanKind::Tuned), Some(Workload::new(4, 0))),
    ] {
        let mut most = 0;
        for attack in attacks(base, workload).take(10) {
            let run = passing(&attack);
            let (report, faults) = (&run.report, run.corruptions.len() as u32);
            assert_eq!(corrupted(&run).len() as u32, faults, "{}", report.replay);
            let honest = report.n - faults;
            assert_eq!((report.faults, report.honest, report.decided), (faults, honest, honest));
            most = most.max(faults);
        }
        assert_eq!(most, 2, "{workload:?}");
    }
}

#[test]
fn the_corrupted_go_on_to_sign_twice() {
    let usual = Conditions::default();
    let paced = Conditions { pace: (Duration::ZERO, usual.delta * 3), ..usual };
    let workload = under(paced, Workload::new(10, 0));
    let mut accused = 0;
    for run in attacks(with_own_keys(tuned(4, 1)), workload).take(20).map(|it| passing(&it)) {
        let evidence = run.report.evidence.as_ref().unwrap();
        assert_eq!(evidence.faulty, Vec::from_iter(corrupted(&run)));
        accused += evidence.against.len();
    }
    assert!(accused > 0);
}

#[test]
fn it_strikes_while_an_epoch_closes_and_has_a_new_budget_among_new_members() {
    let attacks = attacks(with_own_keys(tuned(4, 1)), changing(ChangeKind::ReplaceQuorum, 2));
    let runs: Vec<_> = attacks.take(40).map(|it| passing(&it)).collect();
    let all = || runs.iter().flat_map(|run| &run.corruptions);
    for kind in [Kind::Sealed, Kind::Closing, Kind::Block] {
        assert!(all().any(|it| it.kind == kind && it.is_in_change), "{kind}");
    }
    assert!(all().any(|it| !it.is_in_change));
    assert_eq!(runs.iter().map(|run| run.corruptions.len()).max(), Some(3));
    assert!(runs.iter().all(|run| run.report.faults <= 1));
}

/// Their keys would sign for the first epoch too, whatever the later ones tolerate.
#[test]
fn members_that_stay_count_against_every_epoch_that_has_them() {
    for kind in [ChangeKind::Add, ChangeKind::RaiseT] {
        let mut most = 0;
        for attack in attacks(with_own_keys(tuned(4, 1)), changing(kind, 1)).take(12) {
            let run = passing(&attack);
            assert_eq!(run.report.faults as usize, run.corruptions.len(), "{}", run.report.replay);
            most = most.max(corrupted(&run).range(..4).count());
        }
        assert_eq!(most, 1, "{kind}");
    }
}

#[test]
fn a_change_that_is_under_way_keeps_room_for_the_corrupted() {
    let attacks = attacks(with_own_keys(tuned(7, 2)), changing(ChangeKind::LowerT, 1));
    let runs: Vec<_> = attacks.take(20).map(|it| passing(&it)).collect();
    assert!(runs.iter().any(|run| run.corruptions.iter().any(|it| it.is_in_change)));
    assert!(runs.iter().all(|run| run.changes.kinds == [ChangeKind::LowerT]));
    assert_eq!(runs.iter().map(|run| run.report.faults).max(), Some(1));
}

#[test]
fn real_keys_fare_the_same_and_ideal_ones_repeat() {
    let mut attacks = attacks(with_own_keys(tuned(4, 1)), changing(ChangeKind::RekeyAll, 2));
    let attack = attacks.next().unwrap();
    assert_eq!(play(&attack), play(&attack));
    assert!(!passing(&Scenario { crypto: Crypto::Bls, ..attack }).corruptions.is_empty());
}

#[test]
fn a_quorum_one_too_small_is_caught() {
    let workload = under(Conditions::default(), Workload { entries: 40, ..Workload::new(8, 0) });
    let splits = |it: &Scenario| !flawed(it, Flaw::SmallQuorum).play(it).unwrap().report.agreement;
    let attack = attacks(tuned(7, 2), workload).take(40).find(splits).expect("nothing was split");
    assert!(!passing(&attack).corruptions.is_empty());
    assert!(!splits(&Scenario { faults: 0, ..attack }));
}

#[test]
fn an_epoch_that_carries_nothing_over_is_caught() {
    let is_caught = |attack: &Scenario| {
        let broken = flawed(attack, Flaw::NothingCarried).play(attack).unwrap();
        broken.corruptions.iter().any(|it| it.is_in_change)
            && broken.report.violations.iter().any(|it| it.ends_with("began without it"))
    };
    let drawn = (0..).map(|seed| Scenario::drawn_changes(seed, 1));
    let mut attacks = drawn.filter(|it| it.adversary == Adversary::Dynamic).take(100);
    play(&attacks.find(is_caught).expect("no name was lost"));
}
