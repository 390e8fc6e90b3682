//! Processes that missed decisions fetch them, and believe no source.

use std::{collections::BTreeSet, fs, time::Duration};

use quorate_client::Outcome;
use quorate_config::{Identity, Packing};
use quorate_proto::v1::{self, quorum_service_client::QuorumServiceClient};
use quorate_protocol::Value;

use super::decide;
use crate::{
    liar::Liar,
    probe::{holds, metric, stub},
    support::{Layout, LocalCluster, eventually, instance, process},
};

async fn cluster(catch_up_interval: Duration) -> LocalCluster {
    let layout =
        Layout { packing: Packing { quorum: 1, relayer: 6, party: 4 }, ..Layout::new(6, 1) };
    let mut cluster = layout.create(|settings| settings.catch_up_interval = catch_up_interval);
    cluster.start_all().await;
    cluster
}

async fn restart_empty(cluster: &mut LocalCluster, name: &str) {
    cluster.kill(name);
    fs::remove_dir_all(cluster.folder.data_dir(process(name).unwrap())).unwrap();
    cluster.start(name).await;
}

/// Restarts the quorum's first three, so that nothing is left in their queues.
async fn forget_queues(cluster: &mut LocalCluster) {
    for name in ["quorum-0", "quorum-1", "quorum-2"] {
        cluster.kill(name);
        cluster.start(name).await;
    }
}

#[tokio::test]
async fn an_empty_party_resumes_a_watch_and_an_absent_member_learns_what_it_never_heard_of() {
    let mut cluster = cluster(Duration::from_secs(2)).await;
    decide(&cluster, "early", 3, 3).await;
    let (mut watch, mut seen) = (cluster.member(5).watch(""), BTreeSet::new());
    seen.insert(watch.next().await.unwrap().instance().name().to_owned());

    cluster.kill("quorum-3");
    decide(&cluster, "missed", 10, 13).await;
    forget_queues(&mut cluster).await;
    restart_empty(&mut cluster, "party-1").await;
    cluster.start("quorum-3").await;

    let request = v1::WatchDecisionsRequest { cursor: watch.cursor().into(), ..Default::default() };
    let mut resumed = stub(&cluster, 5).watch_decisions(request).await.unwrap().into_inner();
    while seen.len() < 13 {
        seen.insert(resumed.message().await.unwrap().unwrap().decision.unwrap().instance);
    }
    let absent = QuorumServiceClient::new(cluster.channel("quorum-3", &Identity::Coordinator));
    let decided = async || {
        absent
            .clone()
            .inspect(v1::InspectRequest { member: 3, ..Default::default() })
            .await
            .unwrap()
            .get_ref()
            .decided
    };
    eventually("the absent member's catch-up", async || (decided().await == 13).then_some(()))
        .await;
    let late = cluster.member(3).propose(&instance("missed-7"), Value::Zero).await.unwrap();
    assert_eq!(late.unwrap().value(), Value::One, "an old name is never decided again");
}

#[tokio::test]
async fn an_empty_party_serves_old_names_before_it_has_caught_up() {
    let mut cluster = cluster(Duration::from_secs(3600)).await;
    decide(&cluster, "old", 3, 3).await;
    holds(&cluster, 5, 3).await;
    restart_empty(&mut cluster, "party-1").await;
    let party = cluster.member(5);
    assert!(!party.status().await.unwrap().caught_up);
    eventually("an old decision", async || {
        matches!(party.decision("old-1").await.unwrap(), Outcome::Decided(_)).then_some(())
    })
    .await;
    assert!(matches!(party.decision("never").await.unwrap(), Outcome::Pending(_)));
}

#[tokio::test]
async fn catch_up_reads_page_after_page() {
    let mut cluster = Layout::new(1, 0).start().await;
    decide(&cluster, "many", 300, 300).await;
    // Or it would send again whatever the party had not yet acknowledged.
    cluster.kill("quorum-0");
    restart_empty(&mut cluster, "party-0").await;
    cluster.start("quorum-0").await;
    holds(&cluster, 0, 300).await;
    let fetched = metric(&cluster, "party-0", &["quorate_messages_received", "catch_up"]).await;
    assert!(fetched >= 300.0, "{fetched}");
}

#[tokio::test]
async fn a_lying_source_only_wastes_its_turn() {
    let mut cluster = cluster(Duration::from_millis(700)).await;
    decide(&cluster, "real", 2, 2).await;
    cluster.kill("quorum-3");
    Liar::default().play(&cluster, 3);

    restart_empty(&mut cluster, "party-1").await;
    let lies = async || metric(&cluster, "party-1", &["quorate_misbehaviour", "bad_proof"]).await;
    eventually("the liar's turn", async || (lies().await > 0.0).then_some(())).await;
    holds(&cluster, 5, 2).await;
    assert_eq!(cluster.member(5).status().await.unwrap().decisions, 2);
    assert_eq!(super::value(&cluster, 5, "real-0").await, Value::One);
}
