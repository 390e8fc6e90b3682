//! What retention frees, and what becomes of those who come too late.

use std::{fs, time::Duration};

use quorate_client::FIRST_INDEX_TRAILER;
use quorate_config::Retention;
use quorate_proto::v1;
use tonic::Code;

use super::{agreed, append, data_dir, destroy, reaches, read, request, send, stub};
use crate::support::{Layout, LocalCluster, eventually};

const ENTRY_BYTES: usize = 64 << 10;
const BY_SIZE: Retention = Retention { retain_bytes: 4 * ENTRY_BYTES as u64, retain_for: None };
/// Four times what that keeps.
const ENTRIES: u64 = 16;

async fn start(retention: Retention) -> LocalCluster {
    let mut cluster = Layout::new(4, 1).create(|settings| {
        settings.log = retention;
        settings.catch_up_interval = Duration::from_millis(500);
    });
    cluster.start_all().await;
    cluster
}

/// A block for each entry.
async fn fill(cluster: &LocalCluster) {
    for sequence in 0..ENTRIES {
        append(cluster, 0, request("filler", sequence..sequence + 1, ENTRY_BYTES)).await;
    }
}

/// What the process's blocks take, in files that are deleted but still open too.
fn block_bytes(cluster: &LocalCluster, name: &str) -> u64 {
    let files = |folder| fs::read_dir(folder).into_iter().flatten().flatten().map(|it| it.path());
    let deleted = files(format!("/proc/{}/fd", cluster.pid(name)).into()).filter(|descriptor| {
        let target = fs::read_link(descriptor).unwrap_or_default();
        target.to_string_lossy().ends_with(".blocks (deleted)")
    });
    let all = files(data_dir(cluster, name).join("log")).chain(deleted);
    all.filter_map(|file| fs::metadata(file).ok()).map(|file| file.len()).sum()
}

async fn every_disk_shrinks_to(cluster: &LocalCluster, most: u64) {
    for name in cluster.names().iter().filter(|name| *name != "coordinator") {
        let has_shrunk = async || (block_bytes(cluster, name) <= most).then_some(());
        eventually(&format!("{name} to free its disk"), has_shrunk).await;
    }
}

/// What a reader of index 0 is told.
async fn first_index(cluster: &LocalCluster, member: u32) -> u64 {
    let refusal = read(stub(cluster, member), 0).await.unwrap_err();
    assert_eq!(refusal.code(), Code::OutOfRange);
    let first = refusal.metadata().get(FIRST_INDEX_TRAILER).unwrap().to_str().unwrap();
    assert!(refusal.message().contains(first), "{refusal}");
    first.parse().unwrap()
}

#[tokio::test]
async fn retention_by_size_frees_the_disk_and_a_retry_from_beyond_it_is_refused() {
    let mut cluster = start(BY_SIZE).await;
    assert_eq!(append(&cluster, 1, request("early", 0..1, 8)).await, [0]);
    fill(&cluster).await;
    let length = reaches(&cluster, 1, ENTRIES + 1).await.length;
    every_disk_shrinks_to(&cluster, BY_SIZE.retain_bytes).await;
    assert!(block_bytes(&cluster, "party-1") >= BY_SIZE.retain_bytes / 2);

    cluster.kill("party-1");
    cluster.start("party-1").await;
    let first = first_index(&cluster, 1).await;
    assert_eq!(first, reaches(&cluster, 1, length).await.first_index);
    agreed(&cluster, [1], first..length).await;

    // Of one writer nothing is kept, and of the other only the end.
    for (member, writer) in [(1, "early"), (0, "filler")] {
        let retry = v1::AppendRequest { since: Some(0), ..request(writer, 0..1, 8) };
        assert_eq!(send(stub(&cluster, member), retry).await.unwrap_err().code(), Code::OutOfRange);
    }
    assert_eq!(append(&cluster, 0, request("filler", ENTRIES - 1..ENTRIES, 8)).await, [length - 1]);
    assert_eq!(append(&cluster, 1, request("early", 1..2, 8)).await, [length]);
}

#[tokio::test]
async fn retention_by_age_empties_an_idle_log_which_then_goes_on() {
    let cluster =
        start(Retention { retain_bytes: 0, retain_for: Some(Duration::from_secs(2)) }).await;
    append(&cluster, 0, request("writer", 0..3, ENTRY_BYTES)).await;
    for member in 0..4 {
        reaches(&cluster, member, 3).await;
    }
    every_disk_shrinks_to(&cluster, 0).await;
    assert_eq!(first_index(&cluster, 2).await, 3);
    assert_eq!(append(&cluster, 0, request("writer", 3..4, 8)).await, [3]);
}

#[tokio::test]
async fn a_new_party_and_a_voter_that_slept_past_the_horizon_go_on() {
    let mut cluster = start(BY_SIZE).await;
    assert_eq!(append(&cluster, 3, request("early", 0..1, 8)).await, [0]);
    cluster.kill("quorum-3");
    destroy(&mut cluster, "party-3");
    fill(&cluster).await;
    // Or their queues would still hold the blocks.
    ["quorum-0", "quorum-1", "quorum-2"].iter().for_each(|name| cluster.kill(name));
    cluster.start_all().await;

    let length = reaches(&cluster, 3, ENTRIES + 1).await.length;
    agreed(&cluster, [3], first_index(&cluster, 3).await..length).await;
    let retry = v1::AppendRequest { since: Some(0), ..request("early", 0..1, 8) };
    assert_eq!(send(stub(&cluster, 3), retry).await.unwrap_err().code(), Code::OutOfRange);

    // Now no block is certified without the sleeper's vote, whoever's batch it holds.
    cluster.kill("quorum-1");
    for member in 0..4 {
        let index = length + u64::from(member);
        assert_eq!(append(&cluster, member, request("late", 0..1, 8)).await, [index]);
    }
    agreed(&cluster, 0..4, length..length + 4).await;
}
