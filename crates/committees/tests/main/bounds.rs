//! The blocked bounds against an adversary that tries every set of corruptions.

use quorate_committees::{CommitteeId, Phase};

use crate::assign;

/// The most members that `phase.guess` corruptions block, for n ≤ 128.
fn most_blocked(n: u32, phase: Phase, seed: u8) -> u32 {
    let assignment = assign(n, phase, seed);
    // For each member and layer: everyone whose committee it spoils, as member or as relayer.
    let mut spoils = vec![vec![0_u128; phase.layers as usize]; n as usize];
    for index in 0..phase.committees() {
        let c = CommitteeId { phase: 0, index };
        let members = assignment.members(c);
        let mask = members.iter().fold(0, |mask, member| mask | 1 << member);
        for member in members.into_iter().chain(assignment.relayer(c, 0)) {
            spoils[member as usize][(index / phase.width) as usize] |= mask;
        }
    }
    corrupt(&spoils, phase.guess, &vec![0; phase.layers as usize])
}

fn corrupt(candidates: &[Vec<u128>], left: u32, spoilt: &[u128]) -> u32 {
    let blocked = spoilt.iter().fold(u128::MAX, |all, layer| all & layer).count_ones();
    let choices = (0..candidates.len()).filter(|_| left > 0).map(|i| {
        let more: Vec<_> = spoilt.iter().zip(&candidates[i]).map(|(a, b)| a | b).collect();
        corrupt(&candidates[i + 1..], left - 1, &more)
    });
    choices.fold(blocked, u32::max)
}

#[test]
fn no_corruptions_beat_the_grid_bound() {
    for n in [1, 2, 7, 16, 27, 30] {
        for width in 1..=n.min(7) {
            for (guess, layers) in (1..=3).flat_map(|guess| [1, 2, 3].map(|l| (guess, l))) {
                let phase = Phase::grid(n, guess, layers, width);
                assert!(most_blocked(n, phase, 0) <= phase.allowance, "n = {n}, {phase:?}");
            }
        }
    }
}

#[test]
fn a_full_grid_attains_its_bound() {
    for (n, guess, layers, width, bound) in [(30, 2, 1, 6, 10), (50, 3, 2, 5, 18), (64, 2, 3, 4, 8)]
    {
        let phase = Phase::grid(n, guess, layers, width);
        assert_eq!((most_blocked(n, phase, 0), phase.allowance), (bound, bound));
    }
}

#[test]
fn no_corruptions_beat_the_seeded_bound() {
    for (n, guess, layers, width) in
        [(128, 1, 7, 4), (128, 2, 7, 8), (100, 2, 2, 20), (48, 3, 6, 12)]
    {
        let phase = Phase::seeded(n, guess, layers, width);
        assert!(phase.allowance < n / 2, "the bound must say something: {phase:?}");
        for seed in 0..8 {
            assert!(most_blocked(n, phase, seed) <= phase.allowance, "seed {seed}, {phase:?}");
        }
    }
}

#[test]
fn a_layer_no_wider_than_the_faults_promises_nothing() {
    let phase = Phase::seeded(20, 3, 4, 3);
    assert_eq!((most_blocked(20, phase, 0), phase.allowance), (20, 20));
}

#[test]
fn bounds_saturate_at_n() {
    assert_eq!(Phase::grid(1 << 24, 1 << 20, 24, 1 << 22).allowance, 1 << 24);
    assert_eq!(Phase::seeded(1_000, 300, 1, 301).allowance, 1_000);
}
