//! Which clusters have a log, and how it reaches all their members.

use std::{path::Path, time::Duration};

use quorate_config::{Packing, Settings};
use quorate_proto::v1;
use quorate_protocol::{Model, Params, PlanKind};
use tokio::time::sleep;
use tonic::Code;

use super::{agreed, append, read, request, send, stub};
use crate::{
    golden::GOLDEN,
    probe::metric,
    support::{Layout, LocalCluster, eventually},
};

fn layout(n: u32, t: u32, model: Model) -> Layout {
    Layout {
        params: Params::new(n, t, model, PlanKind::Tuned, false).unwrap(),
        ..Layout::new(4, 1)
    }
}

/// So that only the log's own messages can bring a block, or be counted.
fn without_catch_up(settings: &mut Settings) {
    settings.catch_up_interval = Duration::from_secs(24 * 3600);
}

/// Over the processes whose names begin with `role`.
async fn sent(cluster: &LocalCluster, role: &str, kind: &str) -> f64 {
    let mut sum = 0.0;
    for name in cluster.names().iter().filter(|name| name.starts_with(role)) {
        sum += metric(cluster, name, &["messages_sent", kind]).await;
    }
    sum
}

#[tokio::test]
async fn members_outside_the_quorum_append_and_read_though_relayers_fail() {
    let (n, packing) = (32, Packing { quorum: 2, relayer: 2, party: 8 });
    let mut cluster = Layout { packing, ..Layout::new(n, 2) }.create(without_catch_up);
    cluster.start_all().await;
    let writers = [31, 0, 12];
    for (index, member) in (0..).zip(writers) {
        assert_eq!(append(&cluster, member, request("one name", 0..1, 8)).await, [index]);
    }
    let entries = agreed(&cluster, 0..n, 0..3).await;
    assert!(entries.iter().map(|entry| entry.member).eq(writers));
    assert!(sent(&cluster, "relayer", "logged").await > 0.0);

    // Two relayers, one of them the other's deputy: only a checkpoint can reach some parties.
    cluster.kill("relayer-0");
    assert_eq!(append(&cluster, 31, request("one name", 1..3, 8)).await, [3, 4]);
    agreed(&cluster, 0..n, 0..5).await;
}

#[tokio::test]
async fn an_idle_log_sends_nothing() {
    let (delta, packing) =
        (Duration::from_millis(50), Packing { quorum: 2, relayer: 32, party: 16 });
    let mut cluster = Layout { packing, delta, ..Layout::new(32, 2) }.create(without_catch_up);
    cluster.start_all().await;
    append(&cluster, 31, request("writer", 0..1, 8)).await;
    let follow = v1::ReadRequest { follow: true, ..Default::default() };
    let mut follower = stub(&cluster, 20).read(follow).await.unwrap().into_inner();
    assert_eq!(follower.message().await.unwrap().unwrap().entries[0].index, 0);

    // Longer than any of the log's timers takes to run out for the first time.
    let silence = delta * 40;
    let at_rest = eventually("silence", async || {
        let before = sent(&cluster, "", "").await;
        sleep(silence).await;
        (sent(&cluster, "", "").await == before).then_some(before)
    })
    .await;
    append(&cluster, 31, request("writer", 1..2, 8)).await;
    assert_eq!(follower.message().await.unwrap().unwrap().entries[0].index, 1);
    assert!(sent(&cluster, "", "").await > at_rest);
}

#[tokio::test]
async fn synchrony_has_a_log_while_under_a_third_may_fail() {
    let cluster = layout(4, 1, Model::Sync).start().await;
    assert_eq!(append(&cluster, 3, request("writer", 0..2, 8)).await, [0, 1]);
    agreed(&cluster, 0..4, 0..2).await;
}

#[tokio::test]
async fn the_other_models_refuse_with_the_reason() {
    for (n, model, reason) in [(4, Model::Async, "needs a leader"), (3, Model::Sync, "SyncBA")] {
        let mut cluster = layout(n, 1, model).create(|_| {});
        cluster.start("party-0").await;
        let mut party = stub(&cluster, 0);
        for refusal in [
            send(party.clone(), request("writer", 0..1, 8)).await.unwrap_err(),
            read(party.clone(), 0).await.unwrap_err(),
            party.get_extent(v1::GetExtentRequest::default()).await.unwrap_err(),
        ] {
            assert_eq!(refusal.code(), Code::FailedPrecondition);
            assert!(refusal.message().contains(reason), "{refusal}");
        }
    }
}

#[tokio::test]
async fn the_first_release_s_stores_gain_a_log_and_keep_their_decisions() {
    let mut cluster = LocalCluster::copy_of(Path::new(GOLDEN));
    cluster.start_all().await;
    let decision = cluster.run("decision ship-it --json").json();
    assert_eq!(append(&cluster, 1, request("writer", 0..2, 8)).await, [0, 1]);

    cluster.names().iter().for_each(|name| cluster.kill(name));
    cluster.start_all().await;
    assert_eq!(append(&cluster, 1, request("writer", 1..3, 8)).await, [1, 2]);
    agreed(&cluster, 0..cluster.folder.manifest().params.n(), 0..3).await;
    assert_eq!(cluster.run("decision ship-it --json").json(), decision);
}
