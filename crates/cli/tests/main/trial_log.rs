//! Trials of the log, on real processes.

use std::time::Duration;

use quorate_adversary::Adversary;
use quorate_config::{Identity, Packing};
use quorate_proto::v1::{ArmRequest, control_service_client::ControlServiceClient};
use serde_json::Value;
use strum::VariantArray;

use crate::support::{Layout, Ran, run};

#[track_caller]
fn all_hold(ran: &Ran, entries: u64, honest: u32) -> Value {
    let report = ran.json();
    assert_eq!([&report["entries"], &report["decided"]], [entries, honest.into()], "{report:#}");
    assert!(report["entries_per_second"].as_f64().unwrap() > 0.0);
    report
}

#[test]
fn every_member_holds_every_entry_of_any_size() {
    let report = all_hold(&run("trial --json -n 40 -t 2 --processes 5 --entries 3001"), 3001, 40);
    assert_eq!(report["value_bytes"], 256);
    assert!(report["blocks"].as_u64().unwrap() > 1);
    assert!(report["bytes"].as_u64().unwrap() > 39 * 3001 * 256);
    assert!(report["replay"].as_str().unwrap().contains(" --entries 3001 "));

    run("trial --processes 4 --entries 1 --value-bytes 0").says(0, "4 honest members hold 1 entry");
    all_hold(
        &run("trial --json --model sync -t 1 --processes 4 --entries 3 --value-bytes 1048576"),
        3,
        4,
    );
}

#[tokio::test]
async fn one_log_takes_a_trial_under_every_adversary_and_stays_usable() {
    let (packing, delta) =
        (Packing { quorum: 4, relayer: 24, party: 12 }, Duration::from_millis(30));
    let cluster = Layout { trials: true, packing, delta, ..Layout::new(24, 2) }.start().await;
    cluster.run("log append --member 1 --text before").says(0, "");
    let mut length = 1;
    for adversary in Adversary::VARIANTS.iter().filter(|adversary| !adversary.needs_scheduler()) {
        let flags = format!("-f 2 --adversary {adversary} --entries 12 --in-flight 3");
        let report = all_hold(&cluster.run(&format!("trial --json {flags}")), 12, 22);
        if *adversary == Adversary::CrashLeaders {
            assert!(report["highest_view"].as_u64().unwrap() > 0, "{report:#}");
        }
        length += 12;
    }
    cluster.run("log append --member 1 --text after").says(0, "");
    cluster
        .run(&format!("log read --from {length} --follow --count 1 --member 23"))
        .says(0, "after");
}

#[tokio::test]
async fn a_trial_fails_if_members_no_longer_hold_its_entries() {
    let packing = Packing { quorum: 4, relayer: 4, party: 4 };
    let mut cluster = Layout { trials: true, packing, ..Layout::new(4, 1) }.create(|settings| {
        settings.log.retain_bytes = 4096;
    });
    cluster.start_all().await;
    cluster.run("trial --entries 1000").says(2, "where 4096 are retained");
    // The entries would fit, but not with a block for every one or two.
    let ran = cluster.run("trial --entries 24 --value-bytes 16 --in-flight 1");
    ran.says(1, "FAILED: 0 of 4 honest members").says(1, "party-0 does not hold every entry");
}

#[tokio::test]
async fn victims_are_checked_and_a_trial_that_was_left_armed_gives_way() {
    let packing = Packing { quorum: 4, relayer: 4, party: 4 };
    let cluster = Layout { trials: true, packing, ..Layout::new(4, 1) }.start().await;
    let mut control =
        ControlServiceClient::new(cluster.channel("quorum-0", &Identity::Coordinator));
    let arm = |victims| ArmRequest {
        adversary: "crash".into(),
        faults: 1,
        victims,
        ..Default::default()
    };
    for wrong in [vec![], vec![0, 1], vec![4]] {
        assert_eq!(control.arm(arm(wrong)).await.unwrap_err().code(), tonic::Code::InvalidArgument);
    }
    control.arm(arm(vec![0])).await.unwrap();
    all_hold(&cluster.run("trial --json --entries 4"), 4, 4);
}

#[test]
fn impossible_trials_exit_2_with_the_rule() {
    run("trial --entries 5 --model async").says(2, "has no log");
    run("trial --entries 5 -n 3 -t 1 --model sync").says(2, "has no log");
    run("trial --entries 5 --instances 2").says(2, "cannot be used with");
    run("trial --entries 5 --value-bytes 1048577").says(2, "at most 1048576 bytes");
    run("trial --entries 5000 --value-bytes 1048576").says(2, "use 1024");
    run("trial --entries 99999999999 --value-bytes 1").says(2, "use 10000000");
    run("trial --entries 5 -f 1 --in-flight 4").says(2, "use 3");
}
