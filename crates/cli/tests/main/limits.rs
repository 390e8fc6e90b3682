//! Past a limit comes a quick refusal that names it, and one caller's excess harms no other.

use std::time::Duration;

use futures::{StreamExt, future::join_all, stream::FuturesUnordered};
use nix::sys::signal::Signal;
use quorate_client::{Identity, Target, is_serving};
use quorate_config::{Limits, Packing};
use quorate_crypto::Signature;
use quorate_proto::v1::{self, party_service_client::PartyServiceClient};
use quorate_protocol::{Basis, Certificate, Message, Value};
use tonic::{
    Code, Status,
    transport::{self, ClientTlsConfig, Endpoint},
};

use crate::{
    flood,
    probe::{FakePeer, hello, holds, metric, parcel, proposal, quorum_member, refusals, stub},
    support::{Layout, LocalCluster, eventually, instance, process, signal},
};

/// Four members whose parties share a process, of which only the named processes run.
async fn limited(limits: Limits, running: &[&str]) -> LocalCluster {
    let layout = Layout { packing: Packing { party: 4, ..Packing::NONE }, ..Layout::new(4, 1) };
    let mut cluster = layout.create(|settings| settings.limits = limits);
    running.iter().for_each(|name| cluster.spawn(name));
    for name in running {
        cluster.wait_ready(name).await;
    }
    cluster
}

const THREE_OF_FOUR: [&str; 4] = ["party-0", "quorum-0", "quorum-1", "quorum-2"];

async fn propose_at_three(cluster: &LocalCluster, names: impl IntoIterator<Item = String>) {
    let members = [0, 1, 2].map(|member| cluster.member(member));
    for instance in names.into_iter().map(|name| instance(&name)) {
        for accepted in
            join_all(members.iter().map(|member| member.propose(&instance, Value::One))).await
        {
            accepted.unwrap();
        }
    }
}

#[track_caller]
fn assert_names(refusal: &Status, code: Code, limit: &str) {
    assert!(
        refusal.code() == code && refusal.message().contains(&format!("limits.{limit}")),
        "{refusal:?}"
    );
}

#[tokio::test]
async fn names_messages_and_undecided_proposals_are_limited() {
    let limits =
        Limits { name_bytes: 8, open_instances: 2, message_bytes: 64 << 10, ..Limits::default() };
    let cluster = limited(limits, &THREE_OF_FOUR).await;
    let propose =
        async |member, name: &str| stub(&cluster, member).propose(proposal(name, Value::One)).await;

    assert_names(&propose(0, "123456789").await.unwrap_err(), Code::InvalidArgument, "name_bytes");
    assert_eq!(propose(0, &"x".repeat(100_000)).await.unwrap_err().code(), Code::OutOfRange);
    assert_eq!(refusals(&cluster, "party-0", "message_bytes").await, 1.0);

    let mut peer = FakePeer::dial(cluster.channel("quorum-0", &quorum_member(3)), hello(&cluster))
        .await
        .unwrap();
    peer.post(vec![parcel("123456789", 3, 0, &Message::Rejoin)]).await;
    peer.flush().await.unwrap();
    assert_eq!(refusals(&cluster, "quorum-0", "name_bytes").await, 1.0);
    peer.post(vec![parcel(&"x".repeat(100_000), 3, 0, &Message::Rejoin)]).await;
    assert_eq!(peer.flush().await.unwrap_err().code(), Code::OutOfRange);

    for name in ["12345678", "b", "b"] {
        propose(0, name).await.unwrap();
    }
    assert_names(&propose(0, "c").await.unwrap_err(), Code::ResourceExhausted, "open_instances");
    let status = cluster.member(0).status().await.unwrap();
    assert_eq!((status.open_instances, status.waiting[1].instance.as_str()), (Some(2), "b"));
    propose_at_three(&cluster, ["b".into()]).await;
    eventually("room", async || propose(0, "c").await.ok()).await;
}

#[tokio::test]
async fn calls_and_connections_are_limited_for_each_identity() {
    let cluster = limited(
        Limits { concurrent_requests: 2, connections: 2, ..Limits::default() },
        &["party-0"],
    )
    .await;
    let watch = async |mut stub: PartyServiceClient<_>| {
        stub.watch_decisions(v1::WatchDecisionsRequest::default()).await
    };
    let (first, second) = (stub(&cluster, 0), stub(&cluster, 0));
    let watches = (watch(first.clone()).await.unwrap(), watch(second.clone()).await.unwrap());
    assert_names(
        &watch(first.clone()).await.unwrap_err(),
        Code::ResourceExhausted,
        "concurrent_requests",
    );
    watch(stub(&cluster, 1)).await.unwrap();
    drop(watches);
    eventually("room for a call", async || watch(first.clone()).await.ok()).await;

    let third = || cluster.channel("party-0", &Identity::Member(0));
    assert!(!is_serving(third()).await);
    assert!(refusals(&cluster, "party-0", "connections").await >= 1.0);
    drop(second);
    eventually("room for a connection", async || is_serving(third()).await.then_some(())).await;
}

#[tokio::test]
async fn the_rate_and_the_queue_of_requests_are_limited() {
    let limits = Limits { requests_per_second: 10, request_queue: 2, ..Limits::default() };
    let cluster = limited(limits, &["party-0", "quorum-1"]).await;
    let hasty = stub(&cluster, 0);
    let burst = (0..500)
        .map(async |_| hasty.clone().watch_decisions(v1::WatchDecisionsRequest::default()).await);
    let refusal = join_all(burst).await.into_iter().find_map(Result::err).unwrap();
    assert_names(&refusal, Code::ResourceExhausted, "requests_per_second");

    let other = stub(&cluster, 1);
    other.clone().propose(proposal("first", Value::One)).await.unwrap();
    signal(cluster.pid("quorum-1"), Signal::SIGSTOP);
    let queued = (0..8).map(async |index| {
        other.clone().propose(proposal(&format!("queued-{index}"), Value::One)).await
    });
    let quickest = queued.collect::<FuturesUnordered<_>>().next().await.unwrap();
    assert_names(&quickest.unwrap_err(), Code::ResourceExhausted, "request_queue");
}

#[tokio::test]
async fn a_reader_cannot_use_up_the_calls_that_proposals_need() {
    let limits = Limits { requests_per_second: 20, ..Limits::default() };
    let cluster = limited(limits, &["party-0", "quorum-0"]).await;
    let reader = PartyServiceClient::new(cluster.channel("party-0", &Identity::Operator));
    let request = v1::GetStatusRequest { member: Some(0) };
    let reads = (0..20).map(async |_| reader.clone().get_status(request).await);
    let mut member = stub(&cluster, 0);
    let proposing = async {
        for index in 0..3 {
            member.propose(proposal(&index.to_string(), Value::One)).await.unwrap();
        }
    };
    let mut reads: FuturesUnordered<_> = reads.collect();
    reads.next().await.unwrap().unwrap();
    tokio::join!(proposing, reads.count());
}

#[tokio::test]
async fn a_stalled_peer_or_watcher_holds_no_one_up_and_catches_up() {
    const INSTANCES: u64 = 24;
    let limits = Limits { peer_queue_bytes: 500, ..Limits::default() };
    let layout = Layout { packing: Packing { party: 3, ..Packing::NONE }, ..Layout::new(4, 1) };
    let mut cluster = layout.create(|settings| {
        (settings.limits, settings.catch_up_interval) = (limits, Duration::from_secs(2))
    });
    cluster.start_all().await;

    let access = cluster.access(&Identity::Member(0));
    let (target, credentials) =
        (Target::process(&access, process("party-0").unwrap()), &access.credentials);
    let tls = ClientTlsConfig::new()
        .domain_name(target.server_name)
        .ca_certificate(transport::Certificate::from_pem(&credentials.ca))
        .identity(transport::Identity::from_pem(&credentials.certificate, &*credentials.key));
    let narrow = Endpoint::from_shared(format!("https://{}", target.address))
        .unwrap()
        .initial_stream_window_size(512);
    let mut watcher = PartyServiceClient::new(narrow.tls_config(tls).unwrap().connect_lazy());
    let unread =
        watcher.watch_decisions(v1::WatchDecisionsRequest::default()).await.unwrap().into_inner();

    signal(cluster.pid("quorum-3"), Signal::SIGSTOP);
    propose_at_three(&cluster, (0..INSTANCES).map(|index| format!("stall-{index}"))).await;
    holds(&cluster, 0, INSTANCES).await;
    assert!(refusals(&cluster, "quorum-0", "peer_queue_bytes").await > 0.0);

    signal(cluster.pid("quorum-3"), Signal::SIGCONT);
    holds(&cluster, 3, INSTANCES).await;
    let names =
        unread.take(INSTANCES as usize).map(|next| next.unwrap().decision.unwrap().instance);
    assert_eq!(names.collect::<std::collections::BTreeSet<_>>().await.len() as u64, INSTANCES);
}

#[tokio::test]
async fn a_flood_is_held_to_its_own_quota_while_others_decide() {
    let cluster =
        limited(Limits { open_instances_per_peer: 50, ..Limits::default() }, &THREE_OF_FOUR).await;
    let open = async || metric(&cluster, "quorum-0", &["quorate_open_instances"]).await;
    let mut flooder =
        FakePeer::dial(cluster.channel("quorum-0", &quorum_member(3)), hello(&cluster))
            .await
            .unwrap();
    let flood = async {
        for serial in 0..6 {
            flooder.post(flood::frame(serial, 3, 0, "real-9")).await;
            assert!(open().await <= 50.0 + 10.0);
        }
        flooder.flush().await.unwrap();
    };
    tokio::join!(flood, propose_at_three(&cluster, (0..10).map(|index| format!("real-{index}"))));
    holds(&cluster, 0, 10).await;
    eventually("only the quota", async || (open().await <= 50.0).then_some(())).await;
    assert!(refusals(&cluster, "quorum-0", "open_instances_per_peer").await >= 6.0 * 400.0 - 50.0);
}

#[tokio::test]
async fn one_peer_cannot_evict_what_another_has_said_nor_forge_for_ever() {
    let cluster =
        limited(Limits { open_instances_per_peer: 5, ..Limits::default() }, &["quorum-0"]).await;
    let say = async |member, count, message: Message| {
        let mut peer =
            FakePeer::dial(cluster.channel("quorum-0", &quorum_member(member)), hello(&cluster))
                .await
                .unwrap();
        peer.post(
            (0..count)
                .map(|index| parcel(&format!("{member}-{index}"), member, 0, &message))
                .collect(),
        )
        .await;
        peer.flush().await.unwrap();
    };
    say(2, 4, Message::Rejoin).await;
    let forged = Certificate {
        value: Value::One.into(),
        basis: Basis::Unanimous,
        signature: Signature([0xaa; 48]).into(),
    };
    say(3, 50, Message::Rejoin).await;
    assert_eq!(metric(&cluster, "quorum-0", &["quorate_open_instances"]).await, 4.0 + 5.0);
    say(3, 500, Message::Decided(forged)).await;
    assert_eq!(metric(&cluster, "quorum-0", &["quorate_misbehaviour", "bad_proof"]).await, 4.0);
    assert_eq!(metric(&cluster, "quorum-0", &["quorate_decision_seconds_count"]).await, 0.0);
}
