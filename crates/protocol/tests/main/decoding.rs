//! Seeded mutations of everything that is decoded. `fuzz/` runs the same checks under libFuzzer.

mod checks;
mod samples;

use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;

/// Numbers at the edges of what the formats hold, as varints and as JSON.
const EDGES: [&[u8]; 9] = [
    &[0],
    &[0xff, 0x01],
    &[0xff, 0xff, 0xff, 0xff, 0x0f],
    &[0xfe, 0xff, 0xff, 0xff, 0x0f],
    &[0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x01],
    b"0",
    b"255",
    b"65536",
    b"4294967295",
];

fn mutate(bytes: &mut Vec<u8>, samples: &[Vec<u8>], rng: &mut ChaCha8Rng) {
    // Tags and lengths come first, and signatures fill the rest.
    let reach = if rng.random() { bytes.len().min(8) } else { bytes.len() };
    let at = rng.random_range(0..=reach);
    let one = at..bytes.len().min(at + 1);
    let digit = (at..bytes.len()).find(|&at| bytes[at].is_ascii_digit());
    let (range, replacement) = match rng.random_range(0..6) {
        0 => (at..bytes.len(), Vec::new()),
        1 => (one, Vec::new()),
        2 => (one, vec![bytes.get(at).map_or(0, |byte| byte ^ (1 << rng.random_range(0..8)))]),
        3 => (one, EDGES.choose(rng).unwrap().to_vec()),
        4 => (digit.map_or(one, |at| at..at + 1), EDGES.choose(rng).unwrap().to_vec()),
        _ => (at..bytes.len(), samples.choose(rng).unwrap().get(at..).unwrap_or_default().to_vec()),
    };
    bytes.splice(range, replacement);
}

/// Runs `check` on the samples and on mutants of them, and returns how many mutants decoded.
fn survivors(samples: &[Vec<u8>], check: fn(&[u8]) -> bool, mutants: usize) -> usize {
    assert!(samples.iter().all(|sample| check(sample)), "a sample does not decode");
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut survivors = 0;
    for _ in 0..mutants {
        let mut bytes = samples.choose(&mut rng).unwrap().clone();
        for _ in 0..rng.random_range(1..=2) {
            mutate(&mut bytes, samples, &mut rng);
        }
        let decoded = std::panic::catch_unwind(|| check(&bytes));
        let decoded = decoded.unwrap_or_else(|_| panic!("the input was {}", hex::encode(&bytes)));
        survivors += usize::from(decoded && !samples.contains(&bytes));
    }
    assert!(survivors < mutants, "nothing was refused");
    survivors
}

#[test]
fn mutated_messages_harm_no_machine() {
    assert!(survivors(&samples::messages(), checks::message, 10_000) > 500);
}

#[test]
fn mutated_blocks_and_batches_are_refused_or_prove_their_entries() {
    assert!(survivors(&samples::blocks(), checks::block, 5_000) > 100);
}

#[test]
fn mutated_changes_motions_and_handovers_do_not_hold() {
    assert!(survivors(&samples::changes(), checks::change, 5_000) > 100);
}

#[test]
fn mutated_certificates_do_not_verify() {
    assert!(survivors(&samples::certificates(), checks::certificate, 2_000) > 50);
}

#[test]
fn mutated_records_are_refused_or_read_back() {
    assert!(survivors(&samples::records(), checks::record, 5_000) > 100);
}

#[test]
fn mutated_manifests_are_refused_or_usable() {
    assert!(survivors(&samples::manifests(), checks::manifest, 3_000) > 10);
}

#[test]
fn mutated_key_files_are_refused_or_read_back() {
    assert!(survivors(&samples::key_files(), checks::key_file, 2_000) > 10);
}
