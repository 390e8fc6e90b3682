//! A slice of the campaign that `examples/campaign.rs` plays in full.

use quorate_adversary::Adversary;
use quorate_sim::{Crypto, Scenario};
use strum::VariantArray;

use crate::play;

#[test]
fn random_scenarios_keep_every_property() {
    let reports: Vec<_> = (0..2000).map(|seed| play(&Scenario::drawn(seed, 4))).collect();
    assert!(reports.iter().any(|report| report.fallback));
    for kind in ["outside", "differ", "candidate", "bytes", "relay_bytes"] {
        assert!(reports.iter().any(|report| report.messages.by_kind.contains_key(kind)), "{kind}");
    }
    assert!(reports.iter().any(|report| report.misbehaviour.contains_key("bad_bytes")));
    assert!(reports.iter().any(|report| report.highest_view > report.t + 1));
    assert!(reports.iter().any(|report| report.highest_phase > Some(1)));
}

#[test]
fn every_adversary_fails_against_real_signatures_too() {
    for adversary in Adversary::VARIANTS.iter().filter(|each| **each != Adversary::Censor) {
        let drawn = (0..).map(|seed| Scenario::drawn(seed, 2));
        let small = drawn.filter(|drawn| {
            drawn.adversary == *adversary && drawn.faults > 0 && drawn.params.n() < 12
        });
        for scenario in small.take(4) {
            assert!(play(&Scenario { crypto: Crypto::Bls, ..scenario }).certificate.is_some());
        }
    }
}

#[test]
fn a_seed_fixes_the_whole_run() {
    for seed in 0..60 {
        let scenario = Scenario::drawn(seed, 3);
        assert_eq!(play(&scenario), play(&scenario));
    }
}

#[test]
fn sharing_verifications_changes_nothing() {
    for seed in 0..60 {
        let shared = Scenario::drawn(seed, 3);
        let apart = play(&Scenario { share_verification: false, ..shared.clone() });
        assert_eq!(apart.messages, play(&shared).messages);
    }
}
