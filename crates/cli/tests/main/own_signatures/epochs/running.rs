//! Clients and folders from before a change, against real processes after it.

use std::{fs, process::Command, time::Duration};

use quorate_client::{AnyOutcome, Identity, PartyClient, Value};
use quorate_config::{Folder, Packing};
use serde_json::json;
use tonic::Code;

use crate::{
    own_signatures::{documents, manifest_of, verify},
    support::{Layout, PATIENCE, instance, run},
};

/// On several threads, since the writer goes on while the commands run.
#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn what_was_made_before_a_change_goes_on_after_it_unless_it_is_shut_out() {
    let packing = Packing { quorum: 4, relayer: 1, party: 1 };
    let cluster = Layout { packing, ..Layout::new(6, 1) }.with_own_keys().start().await;
    let (scratch, leaked) = (cluster.scratch().display(), Identity::Member(1));
    let leaked = cluster.folder.add_client(&leaked).map(|_| cluster.access(&leaked)).unwrap();
    let stale = |name: &str| {
        let copy = cluster.scratch().join(name);
        let only_public = ["manifest.json", "quorate.toml", "ca.pem", "clients"];
        fs::create_dir(&copy).unwrap();
        let files = only_public.map(|file| cluster.folder.path().join(file));
        assert!(Command::new("cp").arg("-R").args(files).arg(&copy).status().unwrap().success());
        copy
    };
    cluster.run("propose before 1").says(0, "decided 1");
    let (stays, removed, coordinator) = (cluster.member(5), cluster.member(4), cluster.operator());
    let (asleep, revoked) = (cluster.member(0), PartyClient::new(&leaked, 1).unwrap());
    let (mut watch, mut reader) = (stays.watch_any(""), stays.log().read(0).follow());
    assert_eq!(watch.next().await.unwrap().epoch(), 0);
    let (writer, waiter) = (stays.log().writer(), cluster.member(2));
    writer.send("0").await.unwrap().await.unwrap();
    let waiting = tokio::spawn(async move { waiter.wait_any("after").await });
    let (stop, mut stopped) = tokio::sync::oneshot::channel();
    let writing = tokio::spawn(async move {
        let (mut receipts, mut is_last) = (Vec::new(), false);
        while !is_last {
            is_last = stopped.try_recv().is_ok();
            receipts.push(writer.send((receipts.len() + 1).to_string()).await.unwrap());
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        futures::future::try_join_all(receipts).await.unwrap().len()
    });

    let revoke = cluster.folder.path().join("clients/member-1.pem");
    let (change, approval) = (format!("{scratch}/x.change"), format!("{scratch}/x.approval"));
    cluster
        .run(&format!("members draft --remove 4 --revoke {} --out {change}", revoke.display()))
        .says(0, "");
    cluster.run(&format!("members approve {change} --out {approval}")).says(0, "");
    cluster.run(&format!("members apply {change} {approval} --timeout 2m")).says(0, "");
    stop.send(()).unwrap();

    let last = writing.await.unwrap();
    for index in 0..=last {
        assert_eq!(reader.next().await.unwrap().unwrap().data(), &index.to_string());
    }
    assert_eq!(stays.log().extent().await.unwrap().length, last as u64 + 1);
    let proposed = coordinator.propose_all_any(&instance("after"), &Value::One.into(), true).await;
    assert_eq!(proposed.unwrap().decision.unwrap().epoch(), 1);
    assert_eq!(watch.next().await.unwrap().instance().name(), "after");
    for outcome in [waiting.await.unwrap(), asleep.wait_any("after").await] {
        assert!(matches!(outcome, Ok(AnyOutcome::Decided(it)) if it.epoch() == 1));
    }
    for shut_out in [removed, revoked] {
        let refusal = shut_out.with_timeout(PATIENCE).status().await.unwrap_err();
        assert_eq!(refusal.code(), Code::PermissionDenied, "{refusal}");
    }

    for (place, line) in
        ["decision after --wait", "watch --count 2 --member 5", "log read --member 5"]
            .iter()
            .enumerate()
    {
        let folder = stale(&format!("stale-{place}"));
        let printed = run(&format!("{line} --json --dir {}", folder.display()));
        let all = documents(&printed.says(0, r#""epoch":1"#).stdout);
        assert_eq!(all.iter().filter(|it| it.get("history").is_some()).count(), 1);
        verify(&manifest_of(&cluster), &all).says(0, "verified");
        assert_eq!(Folder::open(&folder).unwrap().cluster().epoch(), 1);
    }
    // Not even root can keep a hand-over there.
    let unwritable = stale("unwritable");
    std::os::unix::fs::symlink("nowhere/epochs", unwritable.join("epochs")).unwrap();
    let status = run(&format!("status --json --dir {}", unwritable.display())).json();
    assert_eq!(Folder::open(&unwritable).unwrap().cluster().epoch(), 0);
    assert_eq!(status["epoch"], 1);
    assert_eq!(status["member_ranges"], json!([{"start": 0, "end": 4}, {"start": 5, "end": 6}]));
    cluster.run("status --member 5").says(0, "Epoch 1 has members 0-3");
    cluster.run("decision after --member 4").says(1, "member 4 was removed when epoch 1 began");
    cluster.run("decision after --member 9").says(2, "there is no member 9: epoch 1 has");
}
