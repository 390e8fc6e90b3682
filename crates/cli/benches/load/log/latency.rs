//! One entry at a time, beside one named decision at a time.

use std::time::{Duration, Instant};

use futures::future::join_all;
use quorate_client::Identity;
use quorate_config::Retention;
use quorate_proto::v1::{self, log_service_client::LogServiceClient};

use super::{entry, start, verdict};
use crate::{support::LocalCluster, throughput::drive};

const MOST_TIMES_A_DECISION: f64 = 3.0;

pub async fn beside_a_decision(time: Duration) -> bool {
    let cluster = start(Retention::default()).await;
    let (decisions, _) = drive(&cluster, 0..4, "alone", 1, time).await;
    let (answered, streamed) = entries(&cluster, time).await;
    println!("| one at a time, until | count | p50 ms | p99 ms |");
    let decision = row("all four parties have streamed a named decision", decisions);
    row("an entry's writer has its index", answered);
    let ratio = row("all four parties have streamed the entry", streamed) / decision;
    let target = format!("at most {MOST_TIMES_A_DECISION}");
    verdict("\nAn entry's p50 ÷ a decision's", ratio, &target, ratio <= MOST_TIMES_A_DECISION)
}

/// The members take turns. As with the decisions, the client verifies nothing meanwhile.
async fn entries(cluster: &LocalCluster, time: Duration) -> (Vec<Duration>, Vec<Duration>) {
    let writers: Vec<_> = (0..4).map(|member| cluster.member(member).log().writer()).collect();
    let mut readers = join_all((0..4).map(async |member| {
        let channel = cluster.channel(&format!("party-{member}"), &Identity::Member(member));
        let follow = v1::ReadRequest { follow: true, ..Default::default() };
        LogServiceClient::new(channel).read(follow).await.unwrap().into_inner()
    }))
    .await;
    let (ends, mut latencies) = (Instant::now() + time, (Vec::new(), Vec::new()));
    for (index, writer) in (0..).zip(writers.iter().cycle()).take_while(|_| Instant::now() < ends) {
        let began = Instant::now();
        assert_eq!(writer.send(entry(index)).await.unwrap().await.unwrap().index, index);
        latencies.0.push(began.elapsed());
        for reader in &mut readers {
            assert_eq!(reader.message().await.unwrap().unwrap().entries[0].data, entry(index));
        }
        latencies.1.push(began.elapsed());
    }
    latencies
}

/// Returns the p50.
fn row(until: &str, mut latencies: Vec<Duration>) -> f64 {
    latencies.sort_unstable();
    let count = latencies.len();
    let [p50, p99] = [50, 99].map(|percent| latencies[count * percent / 100].as_secs_f64() * 1e3);
    println!("| {until} | {count} | {p50:.1} | {p99:.1} |");
    p50
}
