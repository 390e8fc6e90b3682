//! Memory: over a long run, at rest, and under a flood.

use std::{
    cell::Cell,
    fs,
    time::{Duration, Instant},
};

use quorate_config::Packing;
use quorate_protocol::{Role, Value};
use tokio::time::sleep;

use crate::{
    flood,
    probe::{FakePeer, hello, holds, metric, quorum_member},
    soak::Soak,
    support::{Layout, LocalCluster, instance},
    throughput::{DELTA, drive},
};

const IDLE_PRIVATE_MIB: f64 = 4.0;

async fn mebibytes(cluster: &LocalCluster, name: &str) -> f64 {
    metric(cluster, name, &["process_resident_memory_bytes"]).await / f64::from(1 << 20)
}

pub async fn soak(soak: Soak) {
    let mut cluster = Layout { delta: DELTA, ..Layout::new(16, 2) }.start().await;
    let (began, step) = (Instant::now(), (soak.instances / 10).max(1));
    let mut next = step;
    println!("| instances | seconds | largest resident MiB: quorum | relayer | party |");
    let progress = async |cluster: &LocalCluster, done| {
        if done >= next {
            next += step;
            print!("| {done} | {:.0} |", began.elapsed().as_secs_f64());
            for role in [Role::Quorum, Role::Relayer, Role::Party] {
                let mut largest = 0.0_f64;
                for process in cluster.folder.topology().processes(role) {
                    largest = largest.max(mebibytes(cluster, &process.to_string()).await);
                }
                print!(" {largest:.1} |");
            }
            println!();
        }
    };
    let kills = soak.run(&mut cluster, progress).await;
    println!(
        "{kills} kills: one valid value for each instance at every member, and no accepted proposal lost"
    );
}

/// What one more process costs a machine: its anonymous pages, resident or swapped. The program's
/// own pages are left out, since all processes share them and the kernel can drop them.
fn private_mebibytes(cluster: &LocalCluster, name: &str) -> f64 {
    ["RssAnon:", "VmSwap:"].iter().map(|label| status_mebibytes(cluster.pid(name), label)).sum()
}

/// A line of `/proc/PID/status`.
pub fn status_mebibytes(pid: u32, label: &str) -> f64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(label)).unwrap();
    line.trim().trim_end_matches(" kB").parse::<f64>().unwrap() / 1024.0
}

/// The last member's party has a process to itself, and rests after a few decisions.
pub async fn idle() {
    println!("| n | t | private MiB: at start | after 3 decisions | resident MiB |");
    let mut most = 0.0_f64;
    for (n, t) in [(4, 1), (1000, 30), (10_000, 100)] {
        let packing = Packing { quorum: n, relayer: n, party: n - 1 };
        let cluster =
            Layout { packing, delta: Duration::from_secs(5), ..Layout::new(n, t) }.start().await;
        sleep(Duration::from_secs(2)).await;
        let at_start = private_mebibytes(&cluster, "party-1");
        for index in 1..=3 {
            let instance = instance(&format!("idle-{index}"));
            cluster.operator().propose_all(&instance, Value::One, false).await.unwrap();
            holds(&cluster, n - 1, index).await;
        }
        sleep(Duration::from_secs(2)).await;
        let at_rest = private_mebibytes(&cluster, "party-1");
        let resident = mebibytes(&cluster, "party-1").await;
        println!("| {n} | {t} | {at_start:.1} | {at_rest:.1} | {resident:.1} |");
        most = most.max(at_start).max(at_rest);
    }
    assert!(most <= IDLE_PRIVATE_MIB, "an idle party holds over {IDLE_PRIVATE_MIB} MiB: {most:.1}");
}

/// Member 3 sends member 0 invented instances and future views as fast as it will take them.
pub async fn flood() {
    let mut cluster =
        Layout { delta: Duration::from_millis(50), ..Layout::new(4, 1) }.start().await;
    cluster.kill("quorum-3");
    let channel = cluster.channel("quorum-0", &quorum_member(3));
    let (mut peer, frames) =
        (FakePeer::dial(channel, hello(&cluster)).await.unwrap(), Cell::new(0));
    println!(
        "| flood messages so far | honest decisions/s | quorum-0: resident MiB | open instances |"
    );
    for round in 0..6 {
        let flooding = async {
            if round == 0 {
                return std::future::pending().await;
            }
            loop {
                peer.post(flood::frame(frames.replace(frames.get() + 1), 3, 0, "undecided")).await;
                tokio::task::yield_now().await;
            }
        };
        let (prefix, began) = (format!("honest-{round}"), Instant::now());
        let (decided, _) = tokio::select! {
            outcome = drive(&cluster, 0..3, &prefix, 64, Duration::from_secs(5)) => outcome,
            never = flooding => never,
        };
        println!(
            "| {} | {:.0} | {:.1} | {} |",
            frames.get() * flood::FRAME_MESSAGES,
            decided.len() as f64 / began.elapsed().as_secs_f64(),
            mebibytes(&cluster, "quorum-0").await,
            metric(&cluster, "quorum-0", &["quorate_open_instances"]).await,
        );
    }
}
