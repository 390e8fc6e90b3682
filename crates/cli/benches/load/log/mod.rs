//! The log. Each scenario prints its figures, and returns whether its targets hold.

mod etcd;
pub mod latency;
mod meter;
pub mod rate;
pub mod scale;
mod writers;

use quorate_config::Retention;

use crate::{
    support::{Layout, LocalCluster},
    throughput::DELTA,
    verdict,
};

const ENTRY_BYTES: usize = 256;

/// Nothing on either side compresses.
fn entry(serial: u64) -> Vec<u8> {
    serial.to_be_bytes().repeat(ENTRY_BYTES / 8)
}

/// n = 4, with a process for each role of each member.
async fn start(retention: Retention) -> LocalCluster {
    let layout = Layout { delta: DELTA, ..Layout::new(4, 1) };
    let mut cluster = layout.create(|settings| settings.log = retention);
    cluster.start_all().await;
    cluster
}
