//! Requests that are refused, and callers that must not hold others up.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use futures::{StreamExt, TryStreamExt, stream};
use quorate_client::Target;
use quorate_config::{Credentials, Identity};
use quorate_proto::v1;
use tokio::time::sleep;
use tonic::{
    Code, Streaming,
    transport::{self, Certificate, ClientTlsConfig, Endpoint},
};

use super::{Stub, agreed, append, indexes, reaches, read, request, send, stub};
use crate::{
    probe::quorum_member,
    support::{Layout, LocalCluster, eventually, process},
};

const MIB: usize = 1 << 20;

#[tokio::test]
async fn bad_requests_are_refused_and_append_nothing() {
    let cluster = Layout::new(4, 1).start().await;
    let last_number = v1::AppendRequest { sequence: u64::MAX, ..request("writer", 0..1, 8) };
    for (bad, code, words) in [
        (request("writer", 0..1, MIB + 1), Code::InvalidArgument, "1048576 bytes"),
        (request("writer", 0..2, MIB / 2 + 1), Code::InvalidArgument, "1048576 bytes"),
        (request("writer", 0..1, 3 * MIB), Code::OutOfRange, "bytes"),
        (request("writer", 0..4001, 0), Code::InvalidArgument, "4000 entries"),
        (request("", 0..1, 8), Code::InvalidArgument, "1 to 255 bytes"),
        (request(&"é".repeat(128), 0..1, 8), Code::InvalidArgument, "1 to 255 bytes"),
        (request("writer", 1..2, 8), Code::Aborted, "number 0"),
        (last_number, Code::InvalidArgument, "64 bits"),
    ] {
        let refusal = send(stub(&cluster, 0), bad).await.unwrap_err();
        assert!(refusal.code() == code && refusal.message().contains(words), "{refusal}");
    }

    assert_eq!(append(&cluster, 0, request("writer", 0..1, MIB)).await, [0]);
    assert_eq!(append(&cluster, 0, request(&"n".repeat(255), 0..4000, 0)).await.len(), 4000);
    let gap = send(stub(&cluster, 0), request("writer", 2..3, 8)).await.unwrap_err();
    assert!(gap.code() == Code::Aborted && gap.message().contains("number 1"), "{gap}");
    let overlap = send(stub(&cluster, 0), request("writer", 0..2, 8)).await.unwrap();
    assert_eq!((indexes(&overlap), overlap.repeated), (vec![0, 4001], 1));

    let entries = agreed(&cluster, [0, 3], 0..4002).await;
    assert_eq!([0, 1, 4001].map(|index| entries[index].data.len()), [MIB, 0, 8]);
}

#[tokio::test]
async fn only_a_member_appends_for_itself_and_the_operator_only_reads() {
    let mut layout = Layout::new(4, 1);
    layout.packing.party = 2;
    let cluster = layout.start().await;
    let caller = |identity| Stub::new(cluster.channel("party-0", &identity));
    let as_member = |member| v1::AppendRequest { member: Some(member), ..request("w", 0..1, 8) };
    for identity in [Identity::Member(1), Identity::Member(2), Identity::Operator, quorum_member(0)]
    {
        let refusal = send(caller(identity), as_member(0)).await.unwrap_err();
        assert_eq!(refusal.code(), Code::PermissionDenied, "{refusal}");
    }
    let elsewhere = send(caller(Identity::Member(2)), as_member(2)).await.unwrap_err();
    assert_eq!(elsewhere.code(), Code::NotFound, "{elsewhere}");
    assert_eq!(indexes(&send(caller(Identity::Member(0)), as_member(0)).await.unwrap()), [0]);

    let at_member_0 = v1::ReadRequest { member: Some(0), ..Default::default() };
    for identity in [Identity::Member(1), quorum_member(0)] {
        let refusal = caller(identity).read(at_member_0).await.unwrap_err();
        assert_eq!(refusal.code(), Code::PermissionDenied, "{refusal}");
    }
    let mut entries = caller(Identity::Operator).read(at_member_0).await.unwrap().into_inner();
    assert_eq!(entries.message().await.unwrap().unwrap().entries[0].member, 0);
}

/// The indexes in all the answers that are still to come.
async fn rest(answers: Streaming<v1::AppendResponse>) -> Vec<u64> {
    answers.map_ok(|answer| indexes(&answer)).try_concat().await.unwrap()
}

#[tokio::test]
async fn a_party_stops_reading_while_nothing_is_certified_and_loses_nothing() {
    const OFFERED_MIB: u64 = 20;
    let mut cluster = Layout::new(4, 1).start().await;
    append(&cluster, 0, request("before", 0..1, 8)).await;
    ["quorum-2", "quorum-3"].iter().for_each(|name| cluster.kill(name));

    let counter = Arc::new(AtomicU64::new(0));
    let (taken, counter) = (|| counter.load(Ordering::Relaxed), Arc::clone(&counter));
    let requests = stream::iter(0..OFFERED_MIB).map(move |sequence| {
        counter.fetch_add(1, Ordering::Relaxed);
        request("greedy", sequence..sequence + 1, MIB)
    });
    let answers = stub(&cluster, 0).append(requests).await.unwrap().into_inner();
    let stalled_at = eventually("the writer to stall", async || {
        let before = taken();
        sleep(Duration::from_secs(1)).await;
        (before > 5 && taken() == before).then_some(before)
    })
    .await;
    assert!(stalled_at < OFFERED_MIB);

    cluster.start_all().await;
    assert_eq!(rest(answers).await, Vec::from_iter(1..=OFFERED_MIB));
}

/// Member 0's client, with next to no room for answers that it has not read.
fn narrow_stub(cluster: &LocalCluster) -> Stub {
    let access = cluster.access(&Identity::Member(0));
    let target = Target::process(&access, process("party-0").unwrap());
    let Credentials { ca, certificate, key } = &access.credentials;
    let tls = ClientTlsConfig::new()
        .ca_certificate(Certificate::from_pem(ca))
        .identity(transport::Identity::from_pem(certificate, key.as_str()));
    let endpoint = Endpoint::from_shared(format!("https://{}", target.address)).unwrap();
    let endpoint = endpoint.tls_config(tls.domain_name(target.server_name)).unwrap();
    Stub::new(endpoint.initial_stream_window_size(16 << 10).connect_lazy())
}

#[tokio::test]
async fn a_writer_that_reads_no_answers_stalls_only_itself() {
    const OFFERED: u64 = 12_000;
    let cluster = Layout::new(4, 1).start().await;
    let requests = stream::iter(0..OFFERED).map(|number| request("deaf", number..number + 1, 8));
    let answers = narrow_stub(&cluster).append(requests).await.unwrap().into_inner();
    reaches(&cluster, 0, 4000).await;

    let mut others = Vec::new();
    eventually("five blocks without it", async || {
        let sequence = others.len() as u64;
        others.extend(append(&cluster, 0, request("other", sequence..sequence + 1, 8)).await);
        others.last_chunk().filter(|[first, _, _, _, last]| last - first == 4).map(drop)
    })
    .await;
    assert!(others[others.len() - 1] < OFFERED);

    let own = (0..).filter(|index| !others.contains(index)).take(OFFERED as usize);
    assert!(rest(answers).await.into_iter().eq(own));
}

#[tokio::test]
async fn a_reader_that_takes_nothing_holds_nobody_up_and_misses_nothing() {
    const ENTRIES: u64 = 12;
    let cluster = Layout::new(4, 1).start().await;
    let all = v1::ReadRequest { count: Some(ENTRIES), follow: true, ..Default::default() };
    let stalled = narrow_stub(&cluster).read(all).await.unwrap().into_inner();
    for sequence in 0..ENTRIES {
        append(&cluster, 0, request("writer", sequence..sequence + 1, MIB / 4)).await;
    }
    let entries = read(stub(&cluster, 0), 0).await.unwrap();
    assert_eq!(entries.len() as u64, ENTRIES);
    assert!(stalled.map_ok(|response| response.entries).try_concat().await.unwrap() == entries);
}
