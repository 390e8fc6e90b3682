//! A relayer keeps nothing, so one that dies takes its work with it.

use std::time::Duration;

use quorate_config::Packing;
use quorate_protocol::{Model, Params, PlanKind, Value};

use crate::{
    probe::{holds, metric},
    support::{Layout, eventually, instance},
};

/// Async has one phase and no timers, and catch-up is put off: only the senders' retry is left.
#[tokio::test]
async fn senders_start_again_when_relayers_lose_what_they_took() {
    let n = 400;
    let params = Params::new(n, 8, Model::Async, PlanKind::Tuned, false).unwrap();
    let packing = Packing { quorum: n, relayer: n, party: n / 2 };
    let mut cluster = Layout { params, packing, ..Layout::new(n, 8) }
        .create(|settings| settings.catch_up_interval = Duration::from_secs(24 * 3600));
    cluster.start_all().await;
    cluster.kill("party-1");

    cluster.operator().propose_all(&instance("stalled"), Value::One, true).await.unwrap();
    let acks = async || metric(&cluster, "relayer-0", &["messages_received", "\"ack\""]).await;
    eventually("the first acknowledgements", async || (acks().await > 0.0).then_some(())).await;
    cluster.kill("relayer-0");
    cluster.start_all().await;

    holds(&cluster, n - 1, 1).await;
    assert_eq!(metric(&cluster, "party-1", &["messages_received", "catch_up"]).await, 0.0);
}
