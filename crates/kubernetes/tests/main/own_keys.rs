//! Quorum pods that make their own voting keys.

use std::{fs, sync::Arc, time::Duration};

use futures::future::{join_all, try_join_all};
use quorate_config::{Deal, Identity, ServiceConfig, keyring};
use quorate_crypto::{ProvenKey, SecretKeys};
use quorate_kubernetes::{Vault, enrolment};
use quorate_proto::v1::{
    EnrolRequest, OfferedKey, enrolment_service_client::EnrolmentServiceClient,
};
use quorate_protocol::{KeyKind, Model, Params, PlanKind, Role};
use serde_json::json;
use tempfile::TempDir;
use tokio::{
    net::TcpListener,
    time::{sleep, timeout},
};
use tonic::{
    Code, Status,
    transport::{Certificate, ClientTlsConfig, Endpoint},
};

use crate::{
    enrolment::{AUDIENCE, Running, pod},
    release::{Release, refusal},
};

/// Eight members, and a quorum of four in two pods.
fn release() -> Release {
    let mut release = Release::new(8, 1);
    release.install.params = release.install.params.with_keys(KeyKind::Own).unwrap();
    release.settings.quorum.members_per_process = 2;
    release
}

/// Starts the coordinator as its pod does, and waits until the members' pods could start.
async fn start(mut release: Release) -> Running {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    release.install.enrolment = listener.local_addr().unwrap().to_string();
    let own = release.clone();
    let coordinator = tokio::spawn(async move {
        enrolment::assemble(&listener, own.api.client(), &own.install, &own.settings).await?;
        let dealer = own.open().await?;
        dealer.publish().await?;
        enrolment::serve(listener, Arc::new(dealer)).await
    });
    while release.api.get("configmaps/demo-authority")["data"].is_null()
        && !coordinator.is_finished()
    {
        sleep(Duration::from_millis(5)).await;
    }
    Running { release, coordinator }
}

fn blank(running: &Running, index: u32) -> TempDir {
    running.volume("test:demo-quorum", &format!("demo-quorum-{index}"), AUDIENCE)
}

async fn enrol_all(running: &Running, volumes: &[TempDir]) -> Vec<ServiceConfig> {
    let pods = (0..).zip(volumes).map(|(index, it)| running.enrol(it, Role::Quorum, index));
    try_join_all(pods).await.unwrap()
}

async fn assembled() -> (Running, [TempDir; 2], Vec<ServiceConfig>) {
    let running = start(release()).await;
    let volumes = [0, 1].map(|index| blank(&running, index));
    let configs = enrol_all(&running, &volumes).await;
    (running, volumes, configs)
}

fn keys_on(volume: &TempDir) -> Vec<SecretKeys> {
    keyring::decode(&fs::read(volume.path().join("voting-keys")).unwrap()).unwrap()
}

fn voters_on(volumes: &[TempDir]) -> Vec<ProvenKey> {
    volumes.iter().flat_map(keys_on).map(|keys| keys.voting_key().unwrap()).collect()
}

fn vault(release: &Release) -> Vault {
    Vault::new(release.api.client(), &release.install)
}

/// One attempt with the token on `volume`, and whatever keys.
async fn offer(running: &Running, volume: &TempDir, keys: &[ProvenKey]) -> Status {
    let read = |name| fs::read_to_string(volume.path().join(name)).unwrap();
    let tls = ClientTlsConfig::new()
        .ca_certificate(Certificate::from_pem(read("ca.pem")))
        .domain_name(Identity::Coordinator.server_name());
    let endpoint = Endpoint::from_shared(format!("https://{}", running.release.install.enrolment));
    let channel = endpoint.unwrap().tls_config(tls).unwrap().connect_lazy();
    let offered = |it: &ProvenKey| OfferedKey {
        key: it.key.0.to_vec().into(),
        proof: it.proof.0.to_vec().into(),
    };
    let voting_keys = keys.iter().map(offered).collect();
    let request =
        EnrolRequest { token: read("token"), volume: "0".repeat(32), voting_keys, epoch: 0 };
    EnrolmentServiceClient::new(channel).enrol(request).await.unwrap_err()
}

fn new_key() -> ProvenKey {
    SecretKeys::generate(0, true).unwrap().voting_key().unwrap()
}

#[tokio::test]
async fn the_manifest_has_the_pods_keys_and_no_secret_has_one() {
    let (running, volumes, configs) = assembled().await;
    let deal = vault(&running.release).load().await.unwrap().unwrap();
    assert_eq!(deal.manifest.keys.voters(), voters_on(&volumes));
    assert!(configs.iter().all(|config| config.access.cluster.id() == deal.manifest.id()));
    let in_use = configs.iter().flat_map(|config| &config.secrets);
    assert!(in_use.map(|keys| keys.voting_key().unwrap()).eq(voters_on(&volumes)));

    let party = running.volume("test:demo-party", "demo-party-0", AUDIENCE);
    let party = running.enrol(&party, Role::Party, 0).await.unwrap();
    assert!(party.secrets.iter().chain(&deal.secrets).all(|keys| keys.voting_key().is_none()));

    // A key file ends with its last secret and a checksum. Without a voting key, that secret and
    // a count of none.
    let stored = running.release.api.secret_values().concat();
    let is_stored = |keys: &SecretKeys, after: usize| {
        let file = keys.to_bytes();
        stored.windows(32).any(|bytes| bytes == &file[file.len() - after - 32..][..32])
    };
    assert!(party.secrets.iter().all(|keys| is_stored(keys, 4 + 32)));
    assert!(!volumes.iter().flat_map(keys_on).any(|keys| is_stored(&keys, 32)));

    running.coordinator.abort();
    assert_eq!(enrol_all(&running, &volumes).await[1].access.cluster.id(), deal.manifest.id());
}

#[tokio::test]
async fn a_coordinator_may_be_killed_after_any_write() {
    let runs = (0..12).map(async |writes| {
        let release = release();
        release.api.fail_writes_after(Some(writes));
        let first = start(release.clone()).await;
        let mut volumes = None;
        if !release.api.get("configmaps/demo-authority")["data"].is_null() {
            let volumes = volumes.insert([0, 1].map(|index| blank(&first, index)));
            let pods = [0, 1].map(|index| pod(&volumes[index as usize], Role::Quorum, index));
            let Release { install, settings, .. } = &first.release;
            tokio::select! {
                () = release.api.until_writes_fail() => {}
                _ = join_all(pods.iter().map(|pod| pod.enrol(install, settings.clone()))) => {}
            }
        }
        first.coordinator.abort();
        first.coordinator.await.ok();
        let stored = vault(&release).load().await.unwrap().map(|deal| deal.manifest.id());
        let made = volumes.as_ref().filter(|it| it[1].path().join("voting-keys").exists());
        let made = made.map(|volumes| voters_on(volumes));

        release.api.fail_writes_after(None);
        let second = start(release).await;
        let volumes = volumes.unwrap_or_else(|| [0, 1].map(|index| blank(&second, index)));
        let enrolled = timeout(Duration::from_secs(120), enrol_all(&second, &volumes)).await;
        let cluster =
            &enrolled.unwrap_or_else(|_| panic!("stuck after {writes}"))[0].access.cluster;
        assert!(stored.is_none_or(|id| id == cluster.id()), "after {writes}");
        assert!(made.is_none_or(|keys| keys == cluster.manifest().keys.voters()), "after {writes}");
        stored.is_some()
    });
    let were_stored = join_all(runs).await;
    assert!(were_stored.contains(&false) && were_stored.contains(&true));
}

#[tokio::test]
async fn no_pod_is_enrolled_while_one_is_awaited_and_a_key_lost_meanwhile_is_left_out() {
    let running = start(release()).await;
    let party = running.volume("test:demo-party", "demo-party-0", AUDIENCE);
    let lost = blank(&running, 0);
    assert_eq!(offer(&running, &lost, &[new_key(), new_key()]).await.code(), Code::Unavailable);

    let volumes = [0, 1].map(|index| blank(&running, index));
    tokio::select! {
        _ = running.enrol(&volumes[1], Role::Quorum, 1) => panic!("a quorum pod was enrolled"),
        _ = running.enrol(&party, Role::Party, 0) => panic!("a party pod was enrolled"),
        () = sleep(Duration::from_secs(2)) => {}
    }
    let configs = enrol_all(&running, &volumes).await;
    assert_eq!(configs[0].access.cluster.manifest().keys.voters(), voters_on(&volumes));
}

#[tokio::test]
async fn unproven_repeated_and_misplaced_keys_are_refused() {
    let running = start(release()).await;
    let [first, second, beyond] = [0, 1, 2].map(|index| blank(&running, index));
    let party = running.volume("test:demo-party", "demo-party-0", AUDIENCE);
    let [one, two, three, four] = [(); 4].map(|()| new_key());
    assert_eq!(offer(&running, &first, &[one, two]).await.code(), Code::Unavailable);
    for (volume, keys, reason) in [
        (&second, &[three][..], "hands in 2 voting keys"),
        (&second, &[three, ProvenKey { proof: three.proof, ..four }], "lacks its proof"),
        (&second, &[three, one], "is another member's too"),
        (&second, &[three, three], "is another member's too"),
        (&beyond, &[three, four], "hosts no member that votes"),
        (&party, &[three, four], "hosts no member that votes"),
    ] {
        let status = offer(&running, volume, keys).await;
        assert!(status.message().contains(reason), "{status}");
    }
    let volumes = [first, second];
    let configs = enrol_all(&running, &volumes).await;
    assert_eq!(configs[0].access.cluster.manifest().keys.voters(), voters_on(&volumes));
}

#[tokio::test]
async fn a_pod_without_the_listed_keys_does_not_vote() {
    let (running, volumes, _) = assembled().await;
    let lost = blank(&running, 1);
    assert_eq!(refusal(running.enrol(&lost, Role::Quorum, 1).await), "it waits");
    assert!(!lost.path().join("cluster").exists());

    // The volume may yet turn up.
    fs::remove_file(volumes[1].path().join("grant")).unwrap();
    running.enrol(&volumes[1], Role::Quorum, 1).await.unwrap();

    assert!(refusal(running.enrol(&volumes[0], Role::Quorum, 1).await).contains("other members"));
    fs::remove_file(volumes[0].path().join("voting-keys")).unwrap();
    assert_eq!(refusal(running.enrol(&volumes[0], Role::Quorum, 0).await), "it waits");
}

#[tokio::test]
async fn under_sync_ba_a_lost_key_is_gone_for_good() {
    let mut release = release();
    let params = Params::new(3, 1, Model::Sync, PlanKind::Tuned, false).unwrap();
    release.install.params = params.with_keys(KeyKind::Own).unwrap();
    let running = start(release).await;
    enrol_all(&running, &[0, 1].map(|index| blank(&running, index))).await;
    let reason = refusal(running.enrol(&blank(&running, 1), Role::Quorum, 1).await);
    assert!(reason.contains("its voting key is gone") && reason.contains("SyncBA"), "{reason}");
}

#[tokio::test]
async fn keys_that_have_joined_one_cluster_join_no_other() {
    let (_, [volume, _], configs) = assembled().await;
    fs::remove_file(volume.path().join("grant")).unwrap();

    let second = start(release()).await;
    fs::copy(blank(&second, 0).path().join("ca.pem"), volume.path().join("ca.pem")).unwrap();
    let newcomer = blank(&second, 1);
    let (old, new) = tokio::join!(
        second.enrol(&volume, Role::Quorum, 0),
        second.enrol(&newcomer, Role::Quorum, 1)
    );
    let listed = &new.unwrap().access.cluster.manifest().keys.voters()[..2].to_vec();
    assert_eq!(*listed, configs[0].access.cluster.manifest().keys.voters()[..2]);
    let joined = format!("vote in cluster {}", configs[0].access.cluster.id());
    assert!(refusal(old).contains(&joined));
}

#[tokio::test]
async fn own_keys_are_never_dealt_brought_or_assembled_twice() {
    let mut fresh = release();
    assert!(refusal(fresh.open().await).contains("have not been assembled"));
    let deal = Deal::new(fresh.install.params, true).unwrap();
    assert!(refusal(Vault::manifests("mine", &deal)).contains("cannot be brought"));
    vault(&fresh).store(&deal).await.unwrap();
    fresh.install.keys.brought = true;
    assert!(refusal(fresh.open().await).contains("cannot be brought"));

    let (running, ..) = assembled().await;
    let mut dealt = running.release.clone();
    dealt.install.params = dealt.install.params.with_keys(KeyKind::Dealt).unwrap();
    assert!(refusal(dealt.open().await).contains("keys.own=true, but the release asks for"));
    running.release.api.put("secrets/demo-keys-0", json!({}));
    let again = timeout(Duration::from_secs(60), start(running.release).await.coordinator).await;
    assert!(refusal(again.unwrap().unwrap()).contains("restore the Secrets"));
}
