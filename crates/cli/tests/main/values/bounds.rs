//! What large messages may cost a process.

use std::time::Duration;

use futures::StreamExt;
use quorate_client::{Blob, Identity, Value};
use quorate_proto::v1::{self, quorum_service_client::QuorumServiceClient};
use quorate_protocol::{Digest, Message, Role};
use tonic::Code;

use super::{largest, noise, packed};
use crate::{
    probe::{FakePeer, hello, holds, metric, parcel, proposal, stub},
    support::{Layout, instance},
};

#[tokio::test]
async fn a_server_takes_one_value_of_one_mebibyte_and_only_where_one_belongs() {
    let cluster = packed(4, 1).start().await;
    let with = |length| v1::ProposeRequest {
        instance: "a".into(),
        data: Some(noise(length, 0).into()),
        ..Default::default()
    };
    let mut party = stub(&cluster, 0);
    for (request, code) in [
        (with(Blob::MAX_BYTES + 1), Code::InvalidArgument),
        (with(3 * Blob::MAX_BYTES), Code::OutOfRange),
    ] {
        let refusal = party.propose(request).await.unwrap_err();
        assert_eq!(refusal.code(), code, "{refusal:?}");
        assert!(refusal.message().contains("at most 1048576"), "{refusal:?}");
    }
    let both = v1::ProposeRequest { data: with(1).data, ..proposal("a", Value::One) };
    assert_eq!(party.propose(both).await.unwrap_err().code(), Code::InvalidArgument);
    let long = v1::GetDecisionRequest { instance: "x".repeat(9000), ..Default::default() };
    assert_eq!(party.get_decision(long).await.unwrap_err().code(), Code::OutOfRange);
    party.propose(with(Blob::MAX_BYTES)).await.unwrap();

    let peer = Identity::Peer { role: Role::Quorum, members: 2..4 };
    let mut peer =
        FakePeer::dial(cluster.channel("party-0", &peer), hello(&cluster)).await.unwrap();
    let blob = largest(1).blob().unwrap().clone();
    let bytes = Message::Bytes { role: Role::Party, digest: Digest([0; 32]), blob };
    peer.post(vec![parcel("b", 3, 0, &bytes)]).await;
    peer.flush().await.unwrap();
    assert_eq!(metric(&cluster, "party-0", &["quorate_misbehaviour", "bad_bytes"]).await, 1.0);
    // A frame has room for a block of 4 MiB, and 1 MiB more.
    peer.post(vec![parcel("b", 3, 0, &bytes); 6]).await;
    assert_eq!(peer.flush().await.unwrap_err().code(), Code::OutOfRange);
}

#[tokio::test]
async fn answers_with_values_are_limited_for_each_page_and_each_identity() {
    let cluster = Layout::new(1, 0).start().await;
    for seed in 0..2 {
        let name = instance(&seed.to_string());
        cluster.operator().propose_all_any(&name, &largest(seed), true).await.unwrap();
    }
    holds(&cluster, 0, 2).await;
    let mut quorum = QuorumServiceClient::new(cluster.channel("quorum-0", &Identity::Coordinator));
    let mut request = v1::ReadLogRequest { any_value: true, ..Default::default() };
    for more in [true, false] {
        let page = quorum.read_log(request.clone()).await.unwrap().into_inner();
        assert_eq!((page.decisions.len(), page.more, page.any_value), (1, more, true));
        request.cursor = page.cursor;
    }
    let caught_up = async {
        while !cluster.member(0).status().await.unwrap().caught_up_any_value {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), caught_up).await.unwrap();

    // Each keeps a buffer of the size of the value, however promptly it reads.
    let (mut party, mut watches) = (stub(&cluster, 0), Vec::new());
    let cursor = {
        let mut watch = cluster.member(0).watch_any("");
        watch.next().await.unwrap();
        watch.cursor().to_owned()
    };
    let request = v1::WatchDecisionsRequest { member: None, cursor, any_value: true };
    let refusal = loop {
        let mut watch = party.watch_decisions(request.clone()).await.unwrap().into_inner();
        match watch.next().await.unwrap() {
            Ok(_) => watches.push(watch),
            Err(refusal) => break refusal,
        }
        assert!(watches.len() <= 64);
    };
    assert_eq!(refusal.code(), Code::ResourceExhausted);
    cluster.run("decision 1").says(0, "1,048,576 bytes");
    watches.pop();
    assert_eq!(super::decided(&cluster, 0, "1").await, largest(1));
}
