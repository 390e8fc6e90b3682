//! The checks and samples of the protocol's mutation test, for libFuzzer.

#[path = "../../crates/protocol/tests/main/decoding/checks.rs"]
pub mod checks;
#[path = "../../crates/protocol/tests/main/decoding/samples.rs"]
pub mod samples;

/// Defines a target from one check. As it starts, it writes its samples to its corpus.
#[macro_export]
macro_rules! target {
    ($check:ident, $samples:ident) => {
        libfuzzer_sys::fuzz_target!(
            init: $crate::seed(stringify!($check), &$crate::samples::$samples()),
            |bytes: &[u8]| {
                $crate::checks::$check(bytes);
            }
        );
    };
}

/// Writes `samples` to `corpus/TARGET`.
pub fn seed(target: &str, samples: &[Vec<u8>]) {
    let corpus = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    std::fs::create_dir_all(&corpus).expect("the corpus folder should be writable");
    for (index, sample) in samples.iter().enumerate() {
        std::fs::write(corpus.join(format!("sample-{index}")), sample)
            .expect("the corpus folder should be writable");
    }
}
