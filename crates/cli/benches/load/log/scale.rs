//! A long log beside a short one, both past retention.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::Path,
    time::{Duration, Instant},
};

use quorate_client::{Identity, is_serving};
use quorate_config::Retention;
use quorate_protocol::Role;
use tokio::time::sleep;

use super::{ENTRY_BYTES, meter::Meter, start, verdict, writers::Writers};
use crate::{
    memory::status_mebibytes,
    support::{LocalCluster, PATIENCE},
};

const ROLES: [Role; 2] = [Role::Quorum, Role::Party];
const TOLERANCE: f64 = 0.2;

/// Each array has a figure for each of [`ROLES`].
struct Outcome {
    rate: f64,
    memory: [f64; 2],
    start_up: [f64; 2],
}

pub async fn tenfold(entries: u64, in_flight: usize) -> bool {
    let retain_bytes = entries * ENTRY_BYTES as u64 / 2;
    println!("retain_bytes = {retain_bytes}");
    println!(
        "| entries | entries/s | p99 ms | peak MiB: quorum | party | disk MiB: quorum | party | start-up ms: quorum | party |"
    );
    let retention = Retention { retain_bytes, retain_for: None };
    let short = run(entries, in_flight, retention).await;
    let long = run(10 * entries, in_flight, retention).await;

    println!("\nThe long log ÷ the short one");
    let (least, most, rate) = (1.0 - TOLERANCE, 1.0 + TOLERANCE, long.rate / short.rate);
    let mut holds = verdict("rate", rate, &format!("at least {least}"), rate >= least);
    let costs =
        [("memory", long.memory, short.memory), ("start-up", long.start_up, short.start_up)];
    for (cost, long, short) in costs {
        for (role, ratio) in ROLES.iter().zip([0, 1].map(|role| long[role] / short[role])) {
            holds &= verdict(
                &format!("{role} {cost}"),
                ratio,
                &format!("at most {most}"),
                ratio <= most,
            );
        }
    }
    holds
}

async fn run(entries: u64, in_flight: usize, retention: Retention) -> Outcome {
    let mut cluster = start(retention).await;
    let (writers, meter) = (Writers::new(&cluster, 0..4), Meter::default());
    let reading = meter.read(&[], writers.append(in_flight, entries, &meter)).await;
    let memory = writers
        .pids
        .each_ref()
        .map(|pids| pids.iter().map(|pid| status_mebibytes(*pid, "VmHWM:")).fold(0.0, f64::max));
    writers.check().await;
    let disk = ROLES.map(|role| {
        let folders =
            cluster.folder.topology().processes(role).map(|it| cluster.folder.data_dir(it));
        folders.map(|folder| disk_bytes(&folder)).max().unwrap() as f64 / f64::from(1 << 20)
    });
    let start_up = [restart(&mut cluster, ROLES[0]).await, restart(&mut cluster, ROLES[1]).await];

    print!("| {entries} | {:.0} | {:.0} |", reading.rate, reading.p99_ms);
    [memory, disk, start_up].as_flattened().iter().for_each(|figure| print!(" {figure:.1} |"));
    println!();
    Outcome { rate: reading.rate, memory, start_up }
}

fn disk_bytes(path: &Path) -> u64 {
    let inside = fs::read_dir(path).into_iter().flatten().flatten();
    let own = fs::metadata(path).map_or(0, |metadata| metadata.blocks() * 512);
    own + inside.map(|file| disk_bytes(&file.path())).sum::<u64>()
}

/// The median of the milliseconds that the role's processes take to serve again after `kill -9`.
async fn restart(cluster: &mut LocalCluster, role: Role) -> f64 {
    let mut times = Vec::new();
    for name in cluster.folder.topology().processes(role).map(|process| process.to_string()) {
        cluster.kill(&name);
        let (channel, began) = (cluster.channel(&name, &Identity::Operator), Instant::now());
        cluster.spawn(&name);
        // `wait_ready` asks too seldom to time this.
        while !is_serving(channel.clone()).await {
            assert!(began.elapsed() < PATIENCE, "{name} did not start");
            sleep(Duration::from_millis(1)).await;
        }
        times.push(began.elapsed());
    }
    times.sort_unstable();
    times[times.len() / 2].as_secs_f64() * 1e3
}
