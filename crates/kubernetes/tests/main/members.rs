//! Changing the members of a release.

use std::{fs, time::Duration};

use quorate_client::{AnyOutcome, CoordinatorClient, PartyClient, Target, history};
use quorate_config::{Access, Duty, Home, Identity, Process, Revocation, keyring};
use quorate_crypto::SecretKeys;
use quorate_kubernetes::login;
use quorate_proto::v1::{
    ApproveChangeRequest, GetManifestRequest, GetVotingKeysRequest,
    coordinator_service_client::CoordinatorServiceClient,
    voting_service_client::VotingServiceClient,
};
use quorate_protocol::{Change, Draft, Instance, Revoked, Role, Value};
use serde_json::json;
use tokio::{net::TcpStream, time::sleep};
use tokio_util::task::AbortOnDropHandle;
use tonic::{Code, Status, transport::Channel};

use crate::{live::Live, release::refusal};

const PATIENCE: Duration = Duration::from_secs(240);

fn quorum(index: u32) -> Process {
    Process { role: Role::Quorum, index }
}

fn instance(name: &str) -> Instance {
    Instance::new(name, 0).unwrap()
}

fn keys_on(live: &Live, index: u32) -> Vec<SecretKeys> {
    keyring::decode(&fs::read(live.volume(quorum(index)).join("voting-keys")).unwrap()).unwrap()
}

fn key_name(keys: &SecretKeys) -> String {
    format!("key-{}", hex::encode(&keys.voting_key().unwrap().key.0[90..]))
}

fn is_serving(live: &Live, process: Process) -> bool {
    live.home(process).is_some_and(|home| matches!(home.duty().unwrap(), Duty::Serve(_)))
}

/// Returns the epoch that decided it.
async fn decide(live: &mut Live, operator: &Access, name: &'static str) -> u32 {
    let client = CoordinatorClient::new(operator).unwrap().with_timeout(PATIENCE);
    let proposing = tokio::spawn(async move {
        client.propose_all_any(&instance(name), &Value::One.into(), true).await
    });
    let proposing = AbortOnDropHandle::new(proposing);
    live.until(|_| proposing.is_finished()).await;
    proposing.await.unwrap().unwrap().decision.unwrap().epoch()
}

fn voter(live: &Live, access: &Access, index: u32) -> VotingServiceClient<Channel> {
    let (address, server_name) =
        (live.voting_address(index).to_string(), Identity::role_server_name(Role::Quorum));
    VotingServiceClient::new(Target { address, server_name }.channel(&access.credentials).unwrap())
}

async fn approve(live: &Live, access: &Access, draft: Draft) -> Result<usize, Status> {
    let change = Change::draft(&access.cluster, draft).unwrap().blob().to_vec().into();
    let answer = voter(live, access, 0).approve_change(ApproveChangeRequest { change }).await?;
    Ok(answer.into_inner().signatures.len())
}

#[tokio::test]
async fn members_grow_and_shrink_though_the_coordinator_is_killed_after_each_write() {
    let mut live = Live::install(5, 1).await;
    let operator = live.access(&Identity::Operator).await;
    assert_eq!(decide(&mut live, &operator, "first").await, 0);
    let secrets = live.release.api.get("secrets/demo-keys-0");

    live.is_fragile = true;
    live.upgrade(10, 2, json!({})).await;
    assert_eq!([Role::Quorum, Role::Party].map(|role| live.replicas(role)), [4, 3]);
    assert_eq!(decide(&mut live, &operator, "second").await, 1);
    let retiring = keys_on(&live, 2);

    live.upgrade(6, 1, json!({})).await;
    assert_eq!([Role::Quorum, Role::Party].map(|role| live.replicas(role)), [2, 2]);
    assert!(keys_on(&live, 2).is_empty() && keys_on(&live, 3).is_empty());
    assert_eq!(decide(&mut live, &operator, "third").await, 2);

    // The retired pods come back on their claims, and one of them then takes on another member.
    live.upgrade(7, 2, json!({})).await;
    assert_ne!(key_name(&keys_on(&live, 2)[0]), key_name(&retiring[0]));
    live.upgrade(10, 3, json!({})).await;
    assert_eq!(keys_on(&live, 3).len(), 2);
    assert_eq!(decide(&mut live, &operator, "fourth").await, 4);
    assert!(live.lives > 20, "{}", live.lives);
    assert_eq!(live.release.api.get("secrets/demo-keys-0"), secrets);

    let folder = tempfile::tempdir().unwrap();
    let client = live.release.api.client();
    let folder = login(client.clone(), "test", "demo", Some(9), folder.path()).await.unwrap();
    let newcomer = history::latest(&folder.client(&Identity::Member(9)).unwrap()).await;
    let party = PartyClient::new(&newcomer, 9).unwrap().with_timeout(PATIENCE);
    for (name, epoch) in [("first", 0), ("second", 1), ("third", 2), ("fourth", 4)] {
        let outcome = party.wait_any(name).await.unwrap();
        assert!(
            matches!(outcome, AnyOutcome::Decided(decision) if decision.epoch() == epoch),
            "{name}"
        );
    }
    assert!(
        refusal(login(client, "test", "demo", Some(10), folder.path()).await)
            .contains("the last is 9")
    );
    live.uninstall().await;
}

#[tokio::test]
async fn a_key_is_replaced_once_and_only_when_its_owner_says_so() {
    let mut live = Live::install(7, 2).await;
    let (operator, leaked) =
        (live.access(&Identity::Operator).await, live.access(&Identity::Operator).await);
    assert_eq!(decide(&mut live, &leaked, "first").await, 0);
    let (lost, rotated) = (key_name(&keys_on(&live, 3)[0]), key_name(&keys_on(&live, 0)[0]));

    live.lose_volume(quorum(3)).await;
    live.until(|live| live.home(quorum(3)).is_some()).await;
    assert_eq!(decide(&mut live, &operator, "second").await, 0);
    assert!(!is_serving(&live, quorum(3)));

    let revoked = Revocation::find_all(&leaked.credentials.certificate).unwrap()[0].entry;
    let members = json!({"replace": {"quorum-3": lost, "quorum-0": rotated}, "revoke": [revoked]});
    live.declare(7, 2, members).await;
    live.until(|live| live.status("status").contains("kubelet has yet to renew")).await;
    live.sync_kubelets();
    live.settle().await;
    live.until(|live| is_serving(live, quorum(3)) && keys_on(live, 0).len() == 2).await;
    assert_ne!(key_name(&keys_on(&live, 0)[0]), rotated);

    // With one more pod gone, nothing is decided unless both new keys vote.
    live.lose_volume(quorum(1)).await;
    assert_eq!(decide(&mut live, &operator, "third").await, 1);
    let refused = CoordinatorClient::new(&leaked).unwrap().with_timeout(Duration::from_secs(2));
    assert!(refused.propose_all(&instance("fourth"), Value::One, false).await.is_err());

    live.lose_volume(quorum(3)).await;
    live.until(|live| live.home(quorum(3)).is_some()).await;
    assert!(!is_serving(&live, quorum(3)));

    // A coordinator that starts knows the first epoch alone, in which nobody is revoked.
    live.kill_coordinator().await;
    for role in Role::ALL {
        live.stop_all(role).await;
    }
    live.start_coordinator();
    let channel = Target::coordinator(&leaked).channel(&leaked.credentials).unwrap();
    while !quorate_client::is_serving(channel.clone()).await {
        sleep(Duration::from_millis(20)).await;
    }
    let mut stub = CoordinatorServiceClient::new(channel);
    let asking = tokio::spawn(async move { stub.get_manifest(GetManifestRequest {}).await });
    sleep(Duration::from_millis(500)).await;
    live.until(|_| asking.is_finished()).await;
    assert!(asking.await.unwrap().is_err());
    live.uninstall().await;
}

#[tokio::test]
async fn quorum_pods_approve_only_what_is_declared_with_keys_from_their_owners() {
    let mut live = Live::install(7, 1).await;
    let access = live.access(&Identity::Coordinator).await;
    let unchanged = Draft::unchanged(access.cluster.manifest());
    let own = |member| (member, SecretKeys::generate(member, true).unwrap().voting_key().unwrap());
    let is_undeclared =
        |outcome: Result<_, Status>| outcome.unwrap_err().code() == Code::FailedPrecondition;
    for draft in [
        Draft { t: 0, ..unchanged.clone() },
        Draft { voting_keys: [own(1)].into(), ..unchanged.clone() },
    ] {
        assert!(is_undeclared(approve(&live, &access, draft).await));
    }

    // The new pods start, and the coordinator is gone before any pod would approve.
    live.declare(7, 2, json!({})).await;
    live.until(|live| live.home(quorum(2)).is_some() && live.home(quorum(3)).is_some()).await;
    live.kill_coordinator().await;
    let offered = [2, 3].into_iter().flat_map(|index| keys_on(&live, index));
    let voting_keys = offered.map(|keys| (keys.member(), keys.voting_key().unwrap())).collect();
    let declared = Draft { t: 2, voting_keys, ..unchanged.clone() };
    assert!(is_undeclared(approve(&live, &access, declared.clone()).await));

    live.sync_kubelets();
    let with_key_for = |member| {
        let mut draft = declared.clone();
        draft.voting_keys.extend([own(member)]);
        draft
    };
    let revoking = Draft { revoked: vec![Revoked([1; 32])], ..declared.clone() };
    for draft in [with_key_for(5), with_key_for(1), revoking, Draft { t: 0, ..unchanged }] {
        assert!(is_undeclared(approve(&live, &access, draft).await));
    }
    let peer = live.access(&Identity::Peer { role: Role::Quorum, members: 2..4 }).await;
    assert_eq!(
        approve(&live, &peer, declared.clone()).await.unwrap_err().code(),
        Code::PermissionDenied
    );
    let client = live.access(&Identity::Operator).await;
    let asked = voter(&live, &client, 0).get_voting_keys(GetVotingKeysRequest::default()).await;
    assert!(std::error::Error::source(&asked.unwrap_err()).is_some(), "a client got an answer");

    // Neither silent callers nor one greedy pod keep the coordinator out.
    let mut crowd = Vec::new();
    for _ in 0..300 {
        crowd.push(TcpStream::connect(live.voting_address(0)).await.unwrap());
    }
    let mut greedy: Vec<_> = (0..70).map(|_| voter(&live, &peer, 0)).collect();
    for connection in &mut greedy {
        let status = connection.get_voting_keys(GetVotingKeysRequest::default()).await.unwrap_err();
        assert!(status.message().contains("another cluster"), "{status}");
    }
    assert_eq!(approve(&live, &access, declared.clone()).await.unwrap(), 2);

    live.lose_volume(quorum(3)).await;
    assert_eq!(
        approve(&live, &access, declared.clone()).await.unwrap_err().code(),
        Code::Unavailable
    );

    // A manifest of a later epoch could claim any cluster's id.
    let later = Change::draft(&access.cluster, declared).unwrap().manifest().to_json();
    let mut secret = live.release.api.get("secrets/demo-operator");
    secret["data"]["manifest.json"] = json!(k8s_openapi::ByteString(later.into()));
    live.release.api.put("secrets/demo-operator", secret);
    let folder = tempfile::tempdir().unwrap();
    let outcome = login(live.release.api.client(), "test", "demo", None, folder.path()).await;
    assert!(refusal(outcome).contains("only the first proves"));
    live.uninstall().await;
}

#[tokio::test]
async fn a_spare_key_serves_one_declaration_and_one_epoch() {
    let mut live = Live::install(4, 1).await;
    let access = live.access(&Identity::Coordinator).await;
    let old = key_name(&keys_on(&live, 1)[0]);
    let mut offered = Vec::new();
    for n in [5, 4] {
        live.declare(n, 1, json!({"replace": {"quorum-1": old}})).await;
        live.sync_kubelets();
        let request = GetVotingKeysRequest {
            epoch: 0,
            manifest_digest: access.cluster.digest().0.to_vec().into(),
            revision: live.release.install.members.clone().unwrap().revision,
        };
        for _ in 0..2 {
            let answer = voter(&live, &access, 1).get_voting_keys(request.clone()).await;
            offered.push(answer.unwrap().into_inner());
        }
    }
    assert!(offered[0] == offered[1] && offered[1] != offered[2] && offered[2] == offered[3]);
    assert_eq!(keys_on(&live, 1).len(), 6);
    live.settle().await;
    live.until(|live| keys_on(live, 1).len() == 2).await;
    live.uninstall().await;
}
