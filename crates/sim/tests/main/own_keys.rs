//! Own keys: a slice of each campaign, the evidence, and the cost beside dealt keys.

use quorate_adversary::Adversary;
use quorate_protocol::{Inputs, KeyKind, Model, PlanKind};
use quorate_report::Report;
use quorate_sim::{Conditions, Crypto, Scenario, Schedule, Workload, Writing};
use strum::VariantArray;

use crate::{play, scenario, tuned, with_own_keys};

fn campaign(draw: fn(u64, u32) -> Scenario, most_tolerated: u32) -> impl Iterator<Item = Scenario> {
    (0..).map(move |seed| Scenario::drawn_with(KeyKind::Own, seed, |it| draw(it, most_tolerated)))
}

fn accused(report: &Report) -> &[u32] {
    &report.evidence.as_ref().unwrap().against
}

#[test]
fn bare_machines_keep_every_property() {
    let reports: Vec<_> = campaign(Scenario::drawn, 4).take(600).map(|it| play(&it)).collect();
    assert!(reports.iter().all(|report| report.keys == KeyKind::Own));
    assert!(reports.iter().any(|report| report.fallback));
    for kind in ["outside", "differ", "bytes", "certified"] {
        assert!(reports.iter().any(|report| report.messages.by_kind.contains_key(kind)), "{kind}");
    }
}

#[test]
fn whole_processes_keep_every_property() {
    let reports: Vec<_> =
        campaign(Scenario::drawn_processes, 2).take(120).map(|it| play(&it)).collect();
    assert!(reports.iter().any(|report| report.fallback));
    assert!(reports.iter().any(|it| it.adversary == "equivocate" && !accused(it).is_empty()));
}

#[test]
fn the_log_keeps_every_property() {
    let reports: Vec<_> = campaign(Scenario::drawn_log, 2).take(50).map(|it| play(&it)).collect();
    assert!(reports.iter().any(|report| report.misbehaviour.contains_key("bad_proof")));
    assert!(reports.iter().any(|report| report.blocks > Some(16)));
}

#[test]
fn real_signatures_fare_the_same() {
    let is_small = |it: &Scenario| it.faults > 0 && it.params.n() < 8 && it.entries() <= 8;
    let with_bls = |it| play(&Scenario { crypto: Crypto::Bls, ..it });
    for adversary in Adversary::VARIANTS.iter().filter(|each| **each != Adversary::Censor) {
        let bare = campaign(Scenario::drawn, 2).filter(|it| it.adversary == *adversary);
        assert!(bare.filter(is_small).take(2).all(|it| with_bls(it).certificate.is_some()));
    }
    for draw in [Scenario::drawn_processes, Scenario::drawn_log] {
        let reports: Vec<_> = campaign(draw, 1).filter(is_small).take(3).map(with_bls).collect();
        assert!(reports.iter().any(|report| report.certificate.is_some()));
    }
}

/// With dealt keys this adversary spoils only shares, so each bad proof is one of its bitmaps.
#[test]
fn forged_bitmaps_are_sent_and_refused() {
    for base in [tuned(7, 2), scenario(7, 3, Model::Sync, PlanKind::Tuned)] {
        let (faults, adversary) = (base.params.t(), Adversary::BadShares);
        let attack = |seed| Scenario { faults, adversary, seed, ..base.clone() };
        let has_bad_proof = |it: Scenario| play(&it).misbehaviour.contains_key("bad_proof");
        assert!(!(0..20).map(attack).any(has_bad_proof));
        assert!(
            (0..20).map(attack).map(with_own_keys).filter(|it| has_bad_proof(it.clone())).count()
                >= 10
        );
    }
}

#[test]
fn twins_yield_evidence_against_exactly_the_faulty() {
    let cases = [(4, 1, Model::PartialSync), (10, 3, Model::PartialSync), (20, 2, Model::Sync)];
    for (n, t, model) in cases {
        for seed in 0..12 {
            let victims: Vec<_> = (0..t).map(|nth| (seed + 2 * nth) % (3 * t + 1)).collect();
            let attack = with_own_keys(Scenario {
                faults: t,
                victims: Some(victims.clone()),
                adversary: Adversary::Twins,
                inputs: [Inputs::Ones, Inputs::Split, Inputs::Same][seed as usize % 3],
                value_bytes: if seed % 3 == 2 { 8 } else { 0 },
                schedule: [Schedule::Fixed, Schedule::Random, Schedule::Partition]
                    [seed as usize / 4],
                crypto: if (n, seed) == (4, 0) { Crypto::Bls } else { Crypto::Ideal },
                seed: seed.into(),
                workload: Some(Workload {
                    conditions: Some(Conditions::default()),
                    ..Workload::new(1, 0)
                }),
                ..scenario(n, t, model, PlanKind::Tuned)
            });
            let mut victims = victims;
            victims.sort_unstable();
            assert_eq!(accused(&play(&attack)), victims, "{attack:?}");
        }
    }
}

/// A block has no inputs, so there a twin signs twice only when twins propose two blocks.
#[test]
fn twins_that_vote_twice_in_the_log_are_caught() {
    let writing = Writing { members: 100, ..Writing::default() };
    let conditions = Some(Conditions { writing, ..Conditions::default() });
    let attack = |seed| Scenario {
        faults: 2,
        victims: Some(vec![0, 1]),
        adversary: Adversary::Twins,
        workload: Some(Workload { entries: 60, conditions, ..Workload::new(0, 0) }),
        seed,
        ..with_own_keys(tuned(7, 2))
    };
    assert!((0..10).any(|seed| accused(&play(&attack(seed))) == [0, 1]));
}

#[test]
fn a_bit_costs_the_same_messages_and_at_most_half_as_many_bytes_again() {
    for (n, t) in [(4, 1), (400, 4), (10_000, 100)] {
        for (inputs, faults) in
            [(Inputs::Ones, 0), (Inputs::Split, 0), (Inputs::Ones, 1), (Inputs::Split, t)]
        {
            let dealt = Scenario { inputs, faults, ..tuned(n, t) };
            let (dealt, own) = (play(&dealt), play(&with_own_keys(dealt)));
            let (messages, ratio) = (own.messages.total, own.bytes as f64 / dealt.bytes as f64);
            println!(
                "{n} {inputs} f = {faults}: {messages}, {} and {} bytes, {ratio:.3}",
                dealt.bytes, own.bytes
            );
            assert_eq!(own.messages, dealt.messages, "{}", own.replay);
            assert!(ratio <= 1.5, "{ratio} in {}", own.replay);
        }
    }
}
