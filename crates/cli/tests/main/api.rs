//! What the client API promises, over real sockets.

use std::time::{Duration, UNIX_EPOCH};

use futures::TryStreamExt;
use quorate_client::{Outcome, Value};
use quorate_config::{Identity, Packing};
use quorate_crypto::KeyDirectory;
use quorate_proto::v1::{
    self, coordinator_service_client::CoordinatorServiceClient,
    party_service_client::PartyServiceClient,
};
use quorate_protocol::{Manifest, Model, Params, PlanKind};
use tonic::Code;

use crate::{
    probe::{metric, proposal, stub},
    support::{Layout, LocalCluster, eventually, instance},
};

fn packed(n: u32, t: u32) -> Layout {
    Layout { packing: Packing { quorum: 2, relayer: n, party: n.div_ceil(2) }, ..Layout::new(n, t) }
}

async fn decided(cluster: &LocalCluster, member: u32, name: &str) -> Value {
    match cluster.member(member).wait(name).await.unwrap() {
        Outcome::Decided(decision) => decision.value(),
        Outcome::Pending(pending) => panic!("{name} is pending: {pending:?}"),
    }
}

#[tokio::test]
async fn the_next_instance_decides_without_the_coordinator() {
    let mut cluster = packed(6, 1).start().await;
    let first = cluster.operator().propose_all(&instance("first"), Value::One, true).await.unwrap();
    assert_eq!(first.decision.unwrap().value(), Value::One);

    cluster.kill("coordinator");
    for member in 0..4 {
        cluster.member(member).propose(&instance("next"), Value::Zero).await.unwrap();
    }
    for member in 0..6 {
        assert_eq!(decided(&cluster, member, "next").await, Value::Zero);
    }
}

#[tokio::test]
async fn a_proposal_is_idempotent_final_and_only_for_the_quorum() {
    let cluster = packed(6, 1).start().await;
    let (member, name) = (cluster.member(0), instance("once"));
    assert_eq!(member.propose(&name, Value::One).await.unwrap(), None);
    assert_eq!(member.propose(&name, Value::One).await.unwrap(), None);
    assert_eq!(member.propose(&name, Value::Zero).await.unwrap_err().code(), Code::AlreadyExists);

    let outside = cluster.member(5).propose(&name, Value::One).await.unwrap_err();
    assert_eq!(outside.code(), Code::FailedPrecondition);
    assert!(outside.to_string().contains("0 to 3"), "it says whose input counts: {outside}");

    let mut party = PartyServiceClient::new(cluster.channel("party-0", &Identity::Member(1)));
    let good = v1::ProposeRequest {
        instance: "once".into(),
        value: Some(quorate_client::value_to_proto(Value::One)),
        ..Default::default()
    };
    for bad in [
        v1::ProposeRequest { value: None, ..good.clone() },
        v1::ProposeRequest { value: Some(v1::Value::default()), ..good.clone() },
        v1::ProposeRequest { instance: String::new(), ..good.clone() },
        v1::ProposeRequest { instance: "x".repeat(256), ..good.clone() },
        v1::ProposeRequest { start_ms: 1, ..good.clone() },
    ] {
        assert_eq!(party.propose(bad).await.unwrap_err().code(), Code::InvalidArgument);
    }
    // None of those was taken for a 0.
    party.propose(good).await.unwrap();
    assert_eq!(decided(&cluster, 5, "once").await, Value::One);
    assert_eq!(member.propose(&name, Value::Zero).await.unwrap_err().code(), Code::AlreadyExists);
}

#[tokio::test]
async fn under_sync_ba_the_coordinator_picks_one_start_and_keeps_to_it() {
    let params = Params::new(2, 0, Model::Sync, PlanKind::Tuned, true).unwrap();
    let cluster =
        Layout { params, delta: Duration::from_millis(300), ..packed(2, 0) }.start().await;
    let first = cluster.run("propose timed 1 --json").json();
    assert!(first["start_ms"].as_u64().unwrap() > 0);
    assert_eq!(cluster.run("propose timed 1 --json").json(), first);
    cluster.run("propose timed 0").says(1, "proposed 1");
    cluster.run("propose untimed 1 --member 0").says(2, "--start-ms");
}

#[tokio::test]
async fn under_sync_ba_a_member_refuses_a_start_that_is_past_far_off_or_changed() {
    let params = Params::new(2, 0, Model::Sync, PlanKind::Tuned, true).unwrap();
    let cluster = Layout { params, ..packed(2, 0) }.start().await;
    let now = UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
    let propose = async |start_ms| {
        let request = v1::ProposeRequest { start_ms, ..proposal("timed", Value::One) };
        stub(&cluster, 0).propose(request).await.map(drop).map_err(|refusal| refusal.code())
    };
    const HOUR: u64 = 3_600_000;
    assert_eq!(propose(now - 1).await, Err(Code::FailedPrecondition));
    assert_eq!(propose(now + 25 * HOUR).await, Err(Code::InvalidArgument));
    assert_eq!(propose(u64::MAX).await, Err(Code::InvalidArgument));
    assert_eq!(propose(now + HOUR).await, Ok(()));
    assert_eq!(propose(now + 2 * HOUR).await, Err(Code::AlreadyExists));
}

/// How many messages the quorum has sent, by its own metrics.
async fn sent(cluster: &LocalCluster) -> f64 {
    let by = async |name| metric(cluster, name, &["quorate_messages_sent_total"]).await;
    by("quorum-0").await + by("quorum-1").await
}

#[tokio::test]
async fn too_few_proposals_wait_quietly_and_then_decide() {
    let delta = Duration::from_millis(20);
    let cluster = Layout { delta, ..packed(4, 1) }.start().await;
    for (member, value) in [(0, Value::One), (1, Value::Zero)] {
        cluster.member(member).propose(&instance("slow"), value).await.unwrap();
    }
    let impatient = cluster.member(0).with_timeout(Duration::from_secs(1));
    let pending =
        eventually("an answer within the deadline", async || impatient.wait("slow").await.ok())
            .await;
    let Outcome::Pending(pending) = pending else { panic!("one of each cannot decide") };
    assert_eq!(pending.waiting_for(), v1::WaitingFor::Proposals);
    assert_eq!(quorate_client::value_from_proto(pending.input).unwrap(), Value::One);
    assert!(pending.explanation.contains("propos"), "{}", pending.explanation);

    eventually("a hundred quiet Δ", async || {
        let before = sent(&cluster).await;
        tokio::time::sleep(100 * delta).await;
        (before > 0.0 && sent(&cluster).await == before).then_some(())
    })
    .await;
    cluster.member(2).propose(&instance("slow"), Value::Zero).await.unwrap();
    assert_eq!(decided(&cluster, 3, "slow").await, Value::Zero);
}

#[tokio::test]
async fn a_watch_resumes_from_its_cursor_and_through_a_restart() {
    let mut cluster = packed(4, 1).start().await;
    let (operator, member) = (cluster.operator(), cluster.member(3));
    let mut watch = member.watch("");
    let mut cursors = Vec::new();
    for name in ["a", "b", "c"] {
        operator.propose_all(&instance(name), Value::One, false).await.unwrap();
        assert_eq!(watch.next().await.unwrap().instance().name(), name);
        cursors.push(watch.cursor().to_owned());
    }
    assert_eq!(member.watch(&cursors[0]).next().await.unwrap().instance().name(), "b");
    assert_eq!(member.status().await.unwrap().cursor, cursors[2]);
    assert_eq!(member.watch("nonsense").next().await.unwrap_err().code(), Code::InvalidArgument);

    assert!(cluster.terminate("party-1").await.success());
    operator.propose_all(&instance("d"), Value::Zero, true).await.unwrap();
    cluster.spawn("party-1");
    assert_eq!(watch.next().await.unwrap().instance().name(), "d");
}

#[tokio::test]
async fn proposing_for_all_needs_all_but_t() {
    let mut cluster =
        Layout { packing: Packing { quorum: 1, relayer: 4, party: 4 }, ..Layout::new(4, 1) }
            .start()
            .await;
    let operator = cluster.operator();
    cluster.kill("quorum-3");
    let proposed = operator.propose_all(&instance("one down"), Value::One, true).await.unwrap();
    assert_eq!((proposed.accepted, proposed.refusals[0].member), (3, 3));
    assert_eq!(proposed.decision.unwrap().value(), Value::One);
    let conflict = operator.propose_all(&instance("one down"), Value::Zero, true).await;
    assert_eq!(conflict.unwrap_err().code(), Code::AlreadyExists);

    cluster.kill("quorum-2");
    let impatient = operator.with_timeout(Duration::from_secs(1));
    let too_few = impatient.propose_all(&instance("two down"), Value::One, false).await;
    assert_eq!(too_few.unwrap_err().code(), Code::Unavailable);
}

#[tokio::test]
async fn the_coordinator_publishes_what_anyone_can_recompute() {
    let mut cluster = packed(200, 5).create(|_| {});
    cluster.start("coordinator").await;
    let mut coordinator =
        CoordinatorServiceClient::new(cluster.channel("coordinator", &Identity::Member(9)));

    let published = coordinator.get_manifest(v1::GetManifestRequest {}).await.unwrap().into_inner();
    let manifest = Manifest::from_json(&published.manifest_json).unwrap();
    assert_eq!(
        (&manifest, manifest.id().to_string()),
        (cluster.folder.manifest(), published.cluster_id)
    );

    let chunks = coordinator.get_key_directory(v1::GetKeyDirectoryRequest {}).await.unwrap();
    let bytes: Vec<u8> =
        chunks.into_inner().map_ok(|part| part.chunk.to_vec()).try_concat().await.unwrap();
    let cluster =
        quorate_protocol::Cluster::new(manifest, Some(KeyDirectory::from_bytes(&bytes).unwrap()))
            .unwrap();

    let phase = cluster.plan().phases.len() as u32 - 1;
    let request = v1::GetAssignmentRequest { phase, layer: 0, instance: "any".into() };
    let committees = coordinator.get_assignment(request.clone()).await.unwrap().into_inner();
    let committees: Vec<_> = committees.try_collect().await.unwrap();
    assert!(committees.iter().all(|committee| committee.relayer.is_some()));
    let members: Vec<_> = committees.into_iter().map(|committee| committee.members).collect();
    assert_eq!(members, cluster.assignment().layer(phase as u8, 0));
    for missing in [
        v1::GetAssignmentRequest { phase: 256, ..request.clone() },
        v1::GetAssignmentRequest { layer: u32::MAX, ..request },
    ] {
        assert_eq!(coordinator.get_assignment(missing).await.unwrap_err().code(), Code::NotFound);
    }
}
