use proptest::prelude::*;
use quorate_committees::{CommitteeId, Layout, Phase};

use crate::{assign, seeded_config};

fn id(index: u32) -> CommitteeId {
    CommitteeId { phase: 0, index }
}

fn opening(width: u32, attempt: u32, pool: u32) -> Phase {
    Phase { guess: 0, layers: 1, width, layout: Layout::Opening { attempt, pool }, allowance: 0 }
}

fn sized_phase() -> impl Strategy<Value = (u32, Phase)> {
    (1..120_u32, any::<u32>(), 1..5_u32, 0..3_usize).prop_map(|(n, width, layers, layout)| {
        let width = 1 + width % n.min(30);
        let phases = [Phase::grid, Phase::seeded].map(|shape| shape(n, 1, layers, width));
        (n, phases.get(layout).copied().unwrap_or(opening(width, 0, 1)))
    })
}

proptest! {
    #![proptest_config(seeded_config())]

    #[test]
    fn every_view_of_a_layer_is_the_same_partition((n, phase) in sized_phase(), seed: u8) {
        let assignment = assign(n, phase, seed);
        for layer in 0..phase.layers {
            let committees = assignment.layer(0, layer);
            let mut everyone = committees.concat();
            everyone.sort_unstable();
            prop_assert_eq!(everyone, (0..n).collect::<Vec<_>>());
            for (slot, members) in (0..).zip(&committees) {
                let c = id(layer * phase.width + slot);
                let contained: Vec<_> = (0..n + 2).filter(|m| assignment.contains(c, *m)).collect();
                prop_assert_eq!(&contained, members);
                prop_assert_eq!(&assignment.members(c), members);
                prop_assert_eq!(assignment.committee_of(0, layer, members[0]), Some(c));
                match assignment.range(c) {
                    Some(range) => prop_assert_eq!(&range.collect::<Vec<_>>(), members),
                    None => {
                        prop_assert_eq!(assignment.relayer(c, seed.into()), Some(slot));
                        prop_assert!(members.contains(&slot));
                    }
                }
            }
        }
    }

    #[test]
    fn a_committee_that_does_not_exist_is_empty((n, phase) in sized_phase(), beyond: u32) {
        let assignment = assign(n, phase, 0);
        let past_the_end = [0, beyond].map(|by| id(phase.committees().saturating_add(by)));
        for c in past_the_end.into_iter().chain([CommitteeId { phase: 1, index: 0 }]) {
            prop_assert_eq!(assignment.relayer(c, beyond), None);
            prop_assert_eq!(assignment.range(c), None);
            prop_assert!(assignment.members(c).is_empty() && !assignment.contains(c, 0));
        }
        prop_assert!(assignment.layer(0, phase.layers).is_empty());
        prop_assert_eq!(assignment.committee_of(0, 0, n), None);
    }
}

#[test]
fn a_malformed_phase_has_no_relayer() {
    for phase in [opening(0, 0, 4), opening(2, 0, 0), opening(11, 0, 1), opening(5, 3, 4)] {
        assert_eq!(assign(10, phase, 0).relayer(id(0), 0), None, "{phase:?}");
    }
}

#[test]
fn each_attempt_and_each_rotation_moves_the_opening_relayer() {
    let relayer =
        |attempt, rotation| assign(100, opening(5, attempt, 3), 0).relayer(id(2), rotation);
    assert_eq!([0, 1, 2].map(|attempt| relayer(attempt, 0)), [2, 7, 12].map(Some));
    assert_eq!([0, 1, 2].map(|attempt| relayer(attempt, 1)), [7, 12, 2].map(Some));
    assert_eq!([0, 1, 2].map(|attempt| relayer(attempt, u32::MAX)), [2, 7, 12].map(Some));
}

#[test]
fn seeded_layers_are_even_and_independent() {
    let (n, phase) = (40_000, Phase::seeded(40_000, 1, 2, 4));
    let (ours, theirs) = (assign(n, phase, 1), assign(n, phase, 2));
    let first = ours.members(id(0));
    let shared_with_layer = first.iter().filter(|m| ours.contains(id(4), **m)).count();
    let shared_with_seed = first.iter().filter(|m| theirs.contains(id(0), **m)).count();
    assert!(first.len().abs_diff(10_000) < 400, "{}", first.len());
    assert!(shared_with_layer.abs_diff(2_500) < 250, "{shared_with_layer}");
    assert!(shared_with_seed.abs_diff(2_500) < 250, "{shared_with_seed}");
}

/// Running clusters derive their committees from a stored seed, so the draw must never change.
#[test]
fn the_seeded_draw_is_stable() {
    assert_eq!(assign(24, Phase::seeded(24, 1, 2, 4), 7).members(id(5)), [1, 4, 9, 13, 15, 22]);
}
