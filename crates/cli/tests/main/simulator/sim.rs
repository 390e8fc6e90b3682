use serde_json::json;

use super::quorate;

#[test]
fn the_summary_and_the_page_tell_the_outcome() {
    let ran = quorate("sim -n 256 -t 10 -f 3 --report run.html").passed();
    assert!(ran.stdout.starts_with("All 253 honest members decided 1\n"), "{}", ran.stdout);
    let page = ran.file("run.html");
    for part in ["All 253 honest members decided 1", "Timeline", "Decision times", "relayer"] {
        assert!(page.contains(part), "{part}");
    }
}

#[test]
fn equal_bytes_are_decided_and_distinct_ones_give_none() {
    let ran = quorate("sim -n 256 -t 10 -f 3 --value-bytes 65536").passed();
    let headline = "All 253 honest members decided 64 KiB, sha256 ";
    assert!(ran.stdout.starts_with(headline), "{}", ran.stdout);

    let outcome = |flags: &str| {
        let report = quorate(&format!("sim -n 40 -t 4 --json {flags}")).json();
        json!(["inputs", "value_bytes", "kind", "value"].map(|field| &report[field]))
    };
    assert_eq!(outcome(""), json!(["ones", null, null, 1]));
    assert_eq!(outcome("--inputs distinct"), json!(["distinct", 32, "none", null]));
    assert_eq!(
        outcome("--value-bytes 9 -f 4 --adversary twins"),
        json!(["same", 9, "bytes", null])
    );
    let empty = quorate("sim --value-bytes 0 --json").json();
    assert_eq!(empty["sha256"], "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855");
}

#[test]
fn the_replay_command_gives_the_same_report() {
    for flags in [
        "-n 40 -t 4 -f 3 --adversary equivocate --inputs random --schedule random --gst 30",
        "-n 13 -t 3 -f 2 --adversary twins --inputs split --schedule partition --plan paper",
        "-n 13 -t 3 -f 3 --adversary withhold --inputs mixed --value-bytes 100 --schedule random",
        "-n 7 -f 2 --keys own --adversary bad-shares --inputs split --instances 3",
        "-n 9 -t 2 -f 1 --model async --quorum all --inputs split --schedule coin-chaser",
        "-n 7 -f 3 --model sync --inputs split --adversary withhold --no-shared-verification",
    ] {
        let report = quorate(&format!("sim {flags} --seed 18446744073709551615 --json")).json();
        let replay = report["replay"].as_str().unwrap().strip_prefix("quorate ").unwrap();
        assert_eq!(quorate(&format!("{replay} --json")).json(), report, "{replay}");
    }
}

#[test]
fn runs_summarize_consecutive_seeds_on_any_number_of_cores() {
    let sim = |more: &str| {
        quorate(&format!("sim -n 30 -t 4 -f 4 --inputs split --schedule random --json {more}"))
            .json()
    };
    let rounds = [7, 8, 9].map(|seed| sim(&format!("--seed {seed}"))["rounds"].as_f64().unwrap());
    let batch = sim("--seed 7 --runs 3 --jobs 3");
    assert_eq!((&batch["runs"], &batch["failed"]), (&json!(3), &json!(0)));
    assert_eq!(batch["rounds"]["min"], json!(rounds.into_iter().reduce(f64::min)));
    assert_eq!(batch["rounds"]["max"], json!(rounds.into_iter().reduce(f64::max)));
    assert_ne!(batch["rounds"]["min"], batch["rounds"]["max"]);
    assert_eq!(sim("--seed 7 --runs 3 --jobs 1"), batch);
}

#[test]
fn only_real_keys_give_a_certificate() {
    assert_eq!(quorate("sim --json").json().get("certificate"), None);
    assert_eq!(quorate("sim --keys own --inputs split --json").json().get("certificate"), None);
    for flags in ["", "--keys own", "--keys own --inputs split"] {
        let report = quorate(&format!("sim --crypto bls --json {flags}")).json();
        let bytes = |field: &str| report["certificate"][field].as_str().unwrap().len() / 2;
        assert_eq!((bytes("signature"), bytes("public_key")), (48, 96));
    }
}

#[test]
fn the_report_names_the_keys_and_those_who_signed_twice() {
    let twins = "sim -n 7 -f 2 --adversary twins";
    let dealt = quorate(&format!("{twins} --instances 5 --json")).json();
    assert_eq!((&dealt["keys"], dealt.get("evidence")), (&json!("dealt"), None));
    let own = quorate(&format!("{twins} --keys own --instances 5 --json")).json();
    let faulty = &own["evidence"]["faulty"];
    assert_eq!((&own["keys"], &own["evidence"]["against"]), (&json!("own"), faulty));
    let said = quorate(&format!("{twins} --keys own --instances 5")).passed().stdout;
    let line = format!("against members {}, {} (2 of 2 faulty", faulty[0], faulty[1]);
    assert!(said.contains(&line) && said.contains("own keys"), "{said}");
    assert!(quorate(&format!("{twins} --keys own")).passed().stdout.contains("add --instances"));
}

#[test]
fn a_page_that_cannot_be_written_does_not_lose_the_summary() {
    let ran = quorate("sim --report missing/run.html");
    assert_eq!(ran.code, Some(1));
    assert!(ran.stdout.contains("decided 1") && ran.stderr.contains("missing/run.html"));
}

#[test]
fn entries_go_into_a_log_that_every_member_holds() {
    let flags = "sim -n 12 -t 2 -f 2 --adversary censor --entries 300 --restarts 3";
    let ran = quorate(flags).passed();
    assert!(ran.stdout.starts_with("All 10 honest members hold 300 entries\n"), "{}", ran.stdout);
    let report = quorate(&format!("{flags} --json")).json();
    let fields = ["/entries", "/value_bytes", "/decided", "/workload/instances"];
    assert_eq!(json!(fields.map(|field| report.pointer(field))), json!([300, 256, 10, 0]));
    let replay = report["replay"].as_str().unwrap().strip_prefix("quorate ").unwrap();
    assert_eq!(quorate(&format!("{replay} --json")).json(), report, "{replay}");
}

#[test]
fn a_log_that_cannot_be_is_refused_with_the_reason() {
    for (flags, reason) in [
        ("--entries 1 --model async", "has no log"),
        ("--entries 1 --value-bytes 1048577", "at most 1048576 bytes"),
        ("--entries 18446744073709551615", "at most 10000000 entries"),
    ] {
        let ran = quorate(&format!("sim {flags}"));
        assert!(ran.code == Some(2) && ran.stderr.contains(reason), "{flags}: {}", ran.stderr);
    }
}

#[test]
fn a_run_with_changes_counts_its_epochs_and_replays() {
    let flags = "sim -n 5 -f 1 --keys own --adversary twins --changes 2 --entries 9 --instances 3";
    let report = quorate(&format!("{flags} --json")).json();
    assert_eq!(report["epochs"], 3);
    let replay = report["replay"].as_str().unwrap().strip_prefix("quorate ").unwrap();
    assert_eq!(quorate(&format!("{replay} --json")).json(), report);
    assert!(quorate(flags).passed().stdout.contains("3, after 2 changes; the last has"));
}
