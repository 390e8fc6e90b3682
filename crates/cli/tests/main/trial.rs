//! `quorate trial`, from its flags to what it leaves behind.

use std::{fs, path::Path, process::Stdio};

use bls12_381::{
    G1Affine, G1Projective, G2Affine,
    hash_to_curve::{ExpandMsgXmd, HashToCurve},
    pairing,
};
use nix::sys::signal::Signal;
use quorate_adversary::Adversary;
use serde_json::{Value, json};
use sha2_digest10::Sha256;
use strum::VariantArray;
use tempfile::TempDir;

use crate::support::{Layout, Ran, eventually, quorate, run, signal};

/// Checks the report's properties, and its certificate in a library that is not blst.
#[track_caller]
pub fn holds(ran: &Ran) -> Value {
    let report = ran.json();
    for property in ["agreement", "validity", "termination"] {
        assert_eq!(report[property], true, "{report:#}");
    }
    assert_eq!(report["decided"], report["honest"]);
    let field = |name: &str| hex::decode(report["certificate"][name].as_str().unwrap()).unwrap();
    let (message, signature, key) = (field("message"), field("signature"), field("public_key"));
    match report["kind"].as_str() {
        None => assert_eq!(report["value"], *message.last().unwrap()),
        Some("bytes") => {
            assert!(hex::encode(&message).ends_with(report["sha256"].as_str().unwrap()))
        }
        Some(kind) => assert_eq!((kind, &report["value"]), ("none", &Value::Null)),
    }
    assert!(verifies(&message, &signature, &key));
    report
}

fn verifies(message: &[u8], signature: &[u8], key: &[u8]) -> bool {
    let tag = b"BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_";
    let hash = <G1Projective as HashToCurve<ExpandMsgXmd<Sha256>>>::hash_to_curve([message], tag);
    let signature = G1Affine::from_compressed(signature.try_into().unwrap()).unwrap();
    let key = G2Affine::from_compressed(key.try_into().unwrap()).unwrap();
    pairing(&signature, &G2Affine::generator()) == pairing(&hash.into(), &key)
}

pub fn trial(flags: &str) -> Value {
    holds(&run(&format!("trial --json --processes 5 {flags}")))
}

#[test]
fn own_keys_decide_bits_bytes_and_entries_under_faults() {
    for flags in [
        "-n 16 -t 2 -f 2 --adversary equivocate --inputs split",
        "-n 7 -t 2 -f 1 --value-bytes 100",
        "-n 5 -t 2 -f 1 --model sync",
    ] {
        let report = trial(&format!("--keys own {flags}"));
        assert!(report["replay"].as_str().unwrap().contains(" --keys own"), "{report:#}");
    }
    let report = run("trial --json --processes 5 --keys own --entries 50 -f 1").json();
    assert_eq!((&report["decided"], &report["violations"]), (&json!(3), &json!([])), "{report:#}");
}

#[test]
fn an_honest_trial_reports_its_counts_and_leaves_nothing() {
    let (temporary, pages) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let page = pages.path().join("trial.html");
    let mut command =
        quorate("trial -n 40 -t 2 --inputs zeros --instances 3 --json --report".split(' '));
    let ran = Ran::from(command.arg(&page).env("TMPDIR", temporary.path()).output().unwrap());
    let report = holds(&ran);

    assert_eq!(ran.stderr, "", "an honest run logs no warning");
    assert_eq!([&report["n"], &report["honest"], &report["value"]], [40, 40, 0]);
    let count = |name: &str| report["messages"][name].as_u64().unwrap();
    let by_kind = report["messages"]["by_kind"].as_object().unwrap().values();
    assert_eq!(by_kind.map(|count| count.as_u64().unwrap()).sum::<u64>(), count("total"));
    assert!(count("total") >= 3 * 39, "every other member must be told in each instance");
    assert!(report["latency_ms"]["p50"].as_f64().unwrap() > 0.0);
    assert!((4..=10).contains(&report["processes"].as_u64().unwrap()));
    assert!(fs::read_to_string(page).unwrap().contains("<svg"));
    assert_eq!(fs::read_dir(temporary.path()).unwrap().count(), 0);

    let field = |name: &str| hex::decode(report["certificate"][name].as_str().unwrap()).unwrap();
    let mut other_value = field("message");
    *other_value.last_mut().unwrap() = 1;
    assert!(!verifies(&other_value, &field("signature"), &field("public_key")));
}

#[test]
fn the_smallest_clusters_decide() {
    run("trial -n 1 -t 0").says(0, "certificate");
    assert_eq!(trial("-n 4 -t 1 -f 1 --no-shared-verification")["shared_verification"], false);
}

#[test]
fn every_model_and_plan_decides() {
    for flags in [
        "--model partial-sync --plan paper",
        "--model partial-sync --quorum all",
        "--model sync --plan broadcast",
        "--model async --plan tuned",
    ] {
        assert_eq!(trial(&format!("-n 8 -t 1 -f 1 --inputs split {flags}"))["honest"], 7);
    }
}

#[test]
fn sync_ba_decides_through_its_fallback() {
    // Its safety rests on Δ, so this one is far above what a loaded machine needs.
    let report = trial("-n 3 -t 1 -f 1 --model sync --inputs split --delta 200ms");
    assert_eq!(report["fallback"], true);
}

#[tokio::test]
async fn one_running_cluster_survives_every_adversary() {
    let packing = quorate_config::Packing { quorum: 4, relayer: 24, party: 12 };
    let delta = std::time::Duration::from_millis(30);
    let cluster = Layout { trials: true, packing, delta, ..Layout::new(24, 2) }.start().await;
    for adversary in Adversary::VARIANTS.iter().filter(|adversary| !adversary.needs_scheduler()) {
        let report = holds(
            &cluster.run(&format!("trial --json -f 2 --inputs split --adversary {adversary}")),
        );
        assert_eq!([&report["adversary"], &report["decided"]], [&json!(adversary), &json!(22)]);
    }
    // The faults ended with the trials.
    cluster.run("propose afterwards 1").says(0, "decided 1");
}

#[test]
fn impossible_requests_exit_2_with_the_rule_and_the_nearest_value() {
    run("trial -n 9 -t 3").says(2, "t < n/3").says(2, "use t = 2, or n = 10");
    run("trial -n 10 -t 2 -f 3").says(2, "f ≤ t").says(2, "use f = 2");
    run("trial -n 0").says(2, "use n = 1");
    run("trial --instances 0").says(2, "use 1");
    run("trial --processes 1").says(2, "use --processes 3");
    run("trial -f 1 --adversary dynamic").says(2, "quorate sim");
    run("trial --delta 200").says(2, "such as \"200ms\"");
    run("trial -n 7 --dir somewhere").says(2, "cannot be used with");
    run("trial --keys own --dir somewhere").says(2, "cannot be used with");
}

#[test]
fn running_out_of_time_exits_1_with_the_command_that_replays_it() {
    run("trial -f 1 --adversary crash-leaders --delta 1h --timeout 300ms")
        .says(1, "quorate trial -n 4 -t 1 -f 1");
}

/// The command lines of the processes that were started on something under `folder`.
fn processes_using(folder: &Path) -> Vec<String> {
    let listing = fs::read_dir("/proc").unwrap().flatten();
    let lines =
        listing.filter_map(|process| fs::read_to_string(process.path().join("cmdline")).ok());
    lines.filter(|line| line.contains(folder.to_str().unwrap())).collect()
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn no_signal_leaves_a_process_or_a_file() {
    for (sent, code) in
        [(Signal::SIGINT, Some(130)), (Signal::SIGTERM, Some(143)), (Signal::SIGKILL, None)]
    {
        let temporary = TempDir::new().unwrap();
        // The first leader is down, and its view lasts for hours.
        let mut command =
            quorate("trial -f 1 --adversary crash-leaders --delta 1h --processes 3".split(' '));
        let mut parent =
            command.env("TMPDIR", temporary.path()).stdout(Stdio::null()).spawn().unwrap();
        let running = || processes_using(temporary.path()).len();
        eventually("the services", async || (running() == 3).then_some(())).await;

        signal(parent.id(), sent);
        assert_eq!(parent.wait().unwrap().code(), code);
        let left = || running() + fs::read_dir(temporary.path()).unwrap().count();
        if sent == Signal::SIGKILL {
            eventually("the clean-up", async || (left() == 0).then_some(())).await;
        }
        assert_eq!(left(), 0, "after {sent}");
    }
}

#[test]
fn a_trial_goes_on_while_members_get_new_keys() {
    let report =
        holds(&run("trial -n 5 -t 1 --processes 6 --keys own --changes 2 --delta 100ms --json"));
    assert_eq!((&report["epochs"], &report["instances"]), (&json!(3), &json!(30)));
    for (flags, reason) in [
        ("", "its keys were dealt"),
        ("--keys own -f 1", "its faulty members"),
        ("--keys own --entries 9", "its writers"),
        ("--keys own --instances 2", "each of its 3 epochs"),
    ] {
        run(&format!("trial --changes 2 {flags}")).says(2, reason);
    }
}
