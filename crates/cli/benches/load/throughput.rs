//! A closed loop of proposals, through each member's own party.

use std::{
    cell::{Cell, RefCell},
    collections::HashMap,
    time::{Duration, Instant},
};

use futures::{StreamExt, channel::oneshot, future::join_all, stream::select_all};
use quorate_client::{Identity, Verifier};
use quorate_proto::v1;
use quorate_protocol::{MemberId, Value};

use crate::{
    probe::{metric, proposal, stub},
    support::{Layout, LocalCluster},
};

pub const LOADS: [usize; 6] = [1, 16, 64, 256, 1024, 4096];
pub const DELTA: Duration = Duration::from_millis(500);
pub const COLUMNS: &str =
    "| in flight | decisions/s | p50 ms | p99 ms | CPU ms each: quorum | party | client |";

pub async fn table(loads: &[usize], time: Duration) {
    println!("{COLUMNS}");
    for &in_flight in loads {
        let (_, row) = measure(Layout { delta: DELTA, ..Layout::new(4, 1) }, in_flight, time).await;
        println!("{row}");
    }
}

/// Loads a new cluster of four. Returns its decisions a second, and its row under [`COLUMNS`].
pub async fn measure(layout: Layout, in_flight: usize, time: Duration) -> (f64, String) {
    let cluster = layout.start().await;
    let (before, began) = (cpu_seconds(&cluster).await, Instant::now());
    let (mut latencies, decisions) = drive(&cluster, 0..4, "load", in_flight, time).await;
    let (elapsed, after) = (began.elapsed(), cpu_seconds(&cluster).await);
    let verifier = Verifier::new(cluster.access(&Identity::Operator).cluster);
    assert!(verifier.verify_all(&decisions).iter().all(Result::is_ok));

    latencies.sort_unstable();
    let count = latencies.len();
    let [p50, p99] = [50, 99].map(|percent| latencies[count * percent / 100].as_secs_f64() * 1e3);
    let [quorum, party, client] =
        [0, 1, 2].map(|part| (after[part] - before[part]) * 1e3 / count as f64);
    let rate = count as f64 / elapsed.as_secs_f64();
    let row = format!(
        "| {in_flight} | {rate:.0} | {p50:.1} | {p99:.1} | {quorum:.2} | {party:.2} | {client:.2} |"
    );
    (rate, row)
}

/// Starts instances for `time`. Returns how long each took from its first proposal until all of
/// `members` had streamed its decision, and those decisions, unverified.
pub async fn drive(
    cluster: &LocalCluster,
    members: impl Iterator<Item = MemberId>,
    prefix: &str,
    in_flight: usize,
    time: Duration,
) -> (Vec<Duration>, Vec<v1::Decision>) {
    let parties: Vec<_> = members.map(|member| stub(cluster, member)).collect();
    let watches = parties.iter().map(async |party| {
        let cursor = party
            .clone()
            .get_status(v1::GetStatusRequest::default())
            .await
            .unwrap()
            .into_inner()
            .cursor;
        party
            .clone()
            .watch_decisions(v1::WatchDecisionsRequest { cursor, ..Default::default() })
            .await
            .unwrap()
            .into_inner()
    });
    let mut decisions = select_all(join_all(watches).await);
    let awaited = RefCell::new(HashMap::<String, (usize, oneshot::Sender<v1::Decision>)>::new());
    let (serial, ends) = (Cell::new(0_u64), Instant::now() + time);

    let lane = async |_| {
        let mut outcomes = Vec::new();
        while Instant::now() < ends {
            let (name, began) =
                (format!("{prefix}-{:08}", serial.replace(serial.get() + 1)), Instant::now());
            let (sender, decided) = oneshot::channel();
            awaited.borrow_mut().insert(name.clone(), (parties.len(), sender));
            join_all(parties.iter().map(async |party| {
                party.clone().propose(proposal(&name, Value::One)).await.unwrap()
            }))
            .await;
            let decision = decided.await.unwrap();
            outcomes.push((began.elapsed(), decision));
        }
        outcomes
    };
    let listen = async {
        while let Some(next) = decisions.next().await {
            let (decision, mut awaited) = (next.unwrap().decision.unwrap(), awaited.borrow_mut());
            let (missing, _) = awaited.get_mut(&decision.instance).unwrap();
            *missing -= 1;
            if *missing == 0 {
                awaited.remove(&decision.instance).unwrap().1.send(decision).unwrap();
            }
        }
    };
    tokio::select! {
        lanes = join_all((0..in_flight).map(lane)) => lanes.into_iter().flatten().unzip(),
        () = listen => panic!("the watches ended"),
    }
}

/// Of the quorum's processes, the parties', and this one.
async fn cpu_seconds(cluster: &LocalCluster) -> [f64; 3] {
    let mut seconds = [0.0, 0.0, quorate_runtime::usage().cpu.as_secs_f64()];
    for name in cluster.names().iter().filter(|name| *name != "coordinator") {
        seconds[usize::from(name.starts_with("party"))] +=
            metric(cluster, name, &["process_cpu_seconds"]).await;
    }
    seconds
}
