//! Pods and the coordinator, over real sockets.

use std::{fs, sync::Arc, time::Duration};

use quorate_config::{Duty, Home, Process, ServiceConfig};
use quorate_kubernetes::{
    Error, Shards,
    enrolment::{self, Pod},
};
use quorate_protocol::Role;
use serde_json::json;
use tempfile::TempDir;
use tokio::{net::TcpListener, task::JoinHandle, time::timeout};

use crate::release::{Release, refusal};

pub const AUDIENCE: &str = "quorate-enrolment";

pub struct Running {
    pub release: Release,
    pub coordinator: JoinHandle<Result<(), Error>>,
}

impl Running {
    async fn start() -> Self {
        Self::of(Release::new(16, 1)).await
    }

    async fn of(mut release: Release) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        release.install.enrolment = listener.local_addr().unwrap().to_string();
        let dealer = release.open().await.unwrap();
        dealer.publish().await.unwrap();
        Self { release, coordinator: tokio::spawn(enrolment::serve(listener, Arc::new(dealer))) }
    }

    pub fn volume(&self, account: &str, pod: &str, audience: &str) -> TempDir {
        self.release.volume(account, pod, audience)
    }

    pub async fn enrol(
        &self,
        volume: &TempDir,
        role: Role,
        index: u32,
    ) -> Result<ServiceConfig, Error> {
        let Release { install, settings, .. } = &self.release;
        match pod(volume, role, index).enrol(install, settings.clone()).await?.duty()? {
            Duty::Serve(config) => Ok(config),
            _ => Err(Error::Refused("it waits".into())),
        }
    }
}

pub fn pod(volume: &TempDir, role: Role, index: u32) -> Pod {
    let path = volume.path();
    let (authority, token, data) = (path.join("ca.pem"), path.join("token"), path.join("store"));
    Pod { process: Process { role, index }, authority, token, keys: path.into(), data }
}

#[tokio::test]
async fn a_pod_gets_its_own_keys_and_restarts_without_the_coordinator() {
    let running = Running::start().await;
    let volume = running.volume("test:demo-party", "demo-party-2", AUDIENCE);
    let config = running.enrol(&volume, Role::Party, 2).await.unwrap();
    assert_eq!(config.secrets.iter().map(|keys| keys.member()).collect::<Vec<_>>(), [8, 9, 10, 11]);

    running.coordinator.abort();
    let again = running.enrol(&volume, Role::Party, 2).await.unwrap();
    assert_eq!(again.access.credentials.certificate, config.access.credentials.certificate);
}

#[tokio::test]
async fn the_token_alone_says_whose_keys_a_pod_gets() {
    let running = Running::start().await;
    let volume = running.volume("test:demo-party", "demo-party-2", AUDIENCE);
    assert!(
        refusal(running.enrol(&volume, Role::Party, 3).await)
            .contains("issued as the party of members 8 to 11")
    );
    for (account, pod, reason) in [
        ("test:demo-party", "demo-quorum-0", "not that of a member's pod"),
        ("other:demo-party", "demo-party-0", "not that of a member's pod"),
        ("test:default", "demo-party-0", "not that of a member's pod"),
        ("test:demo-coordinator", "demo-coordinator-0", "not that of a member's pod"),
        ("test:demo-party", "demo-party-00", "not that of a member's pod"),
        ("test:demo-party", "demo-party-4", "there is no party-4"),
    ] {
        let volume = running.volume(account, pod, AUDIENCE);
        assert!(
            refusal(running.enrol(&volume, Role::Party, 0).await).contains(reason),
            "{account} {pod}"
        );
    }
}

#[tokio::test]
async fn a_pod_gets_nothing_until_its_token_is_good() {
    let running = Running::start().await;
    let volume =
        running.volume("test:demo-party", "demo-party-0", "https://kubernetes.default.svc");
    let mut enrolling = std::pin::pin!(running.enrol(&volume, Role::Party, 0));
    assert!(timeout(Duration::from_secs(1), &mut enrolling).await.is_err());

    let renewed = running.volume("test:demo-party", "demo-party-0", AUDIENCE);
    fs::rename(renewed.path().join("token"), volume.path().join("token")).unwrap();
    assert_eq!(enrolling.await.unwrap().members, 0..4);
}

#[tokio::test]
async fn a_quorum_pod_gets_its_keys_on_one_volume_only() {
    let running = Running::start().await;
    let volume = running.volume("test:demo-quorum", "demo-quorum-1", AUDIENCE);
    running.enrol(&volume, Role::Quorum, 1).await.unwrap();

    // A first start that crashed before it had kept its keys, or made its store.
    fs::remove_file(volume.path().join("grant")).unwrap();
    let config = running.enrol(&volume, Role::Quorum, 1).await.unwrap();
    assert!(!config.has_run);
    fs::write(config.run_marker.unwrap(), "").unwrap();
    assert!(running.enrol(&volume, Role::Quorum, 1).await.unwrap().has_run);

    let blank = running.volume("test:demo-quorum", "demo-quorum-1", AUDIENCE);
    assert!(refusal(running.enrol(&blank, Role::Quorum, 1).await).contains("has run before"));
    assert!(!blank.path().join("grant").exists());
}

#[tokio::test]
async fn a_volume_of_another_cluster_is_refused() {
    let (old, new) = (Running::start().await, Running::start().await);
    let volume = old.volume("test:demo-quorum", "demo-quorum-0", AUDIENCE);
    old.enrol(&volume, Role::Quorum, 0).await.unwrap();
    let mounted = new.volume("test:demo-quorum", "demo-quorum-0", AUDIENCE);
    fs::rename(mounted.path().join("ca.pem"), volume.path().join("ca.pem")).unwrap();
    assert!(
        refusal(new.enrol(&volume, Role::Quorum, 0).await)
            .contains("this volume belongs to cluster")
    );
}

#[tokio::test]
async fn a_forced_upgrade_gives_no_keys_to_a_blank_volume() {
    let running = Running::start().await;
    let [volume, blank] =
        [(); 2].map(|()| running.volume("test:demo-quorum", "demo-quorum-1", AUDIENCE));
    running.enrol(&volume, Role::Quorum, 1).await.unwrap();
    running.release.force();
    assert!(refusal(running.enrol(&blank, Role::Quorum, 1).await).contains("has run before"));

    // The released coordinator, if it restarts on an emptied record, writes the cluster's id alone.
    let api = &running.release.api;
    let record = api.get("configmaps/demo-volumes");
    api.put("configmaps/demo-volumes", json!({"data": {"cluster": record["data"]["cluster"]}}));
    let restarted = Running::of(running.release.clone()).await;
    assert!(refusal(restarted.enrol(&blank, Role::Quorum, 1).await).contains("has run before"));

    // The operator's word still counts, and outlasts the next forced upgrade.
    let mut record = api.get("configmaps/demo-volumes");
    record["data"].as_object_mut().unwrap().remove("quorum-1").unwrap();
    api.put("configmaps/demo-volumes", record);
    restarted.enrol(&blank, Role::Quorum, 1).await.unwrap();
    running.release.force();
    fs::remove_file(volume.path().join("grant")).unwrap();
    assert!(refusal(restarted.enrol(&volume, Role::Quorum, 1).await).contains("has run before"));
}

#[tokio::test]
async fn running_pods_mend_a_record_that_was_lost_with_its_copy() {
    let running = Running::start().await;
    let [volume, blank] =
        [(); 2].map(|()| running.volume("test:demo-quorum", "demo-quorum-1", AUDIENCE));
    running.enrol(&volume, Role::Quorum, 1).await.unwrap();
    running.release.force();
    running.release.api.delete("configmaps/demo-volumes-copy");

    let restarted = Running::of(running.release.clone()).await;
    let Release { install, settings, .. } = &restarted.release;
    pod(&volume, Role::Quorum, 1).reaffirm(install, settings).await.unwrap();
    assert!(refusal(restarted.enrol(&blank, Role::Quorum, 1).await).contains("has run before"));
}

#[tokio::test]
async fn a_pod_of_a_shard_hosts_the_members_after_those_of_earlier_shards() {
    let mut release = Release::new(16, 1);
    release.install.shards.insert(Role::Party, Shards { count: 2, pods: 3 });
    let running = Running::of(release).await;
    let volume = running.volume("test:demo-party", "demo-party-1-0", AUDIENCE);
    assert_eq!(running.enrol(&volume, Role::Party, 3).await.unwrap().members, 12..16);
    for name in ["demo-party-3", "demo-party-0-3", "demo-party-2-0", "demo-party-01-0"] {
        let volume = running.volume("test:demo-party", name, AUDIENCE);
        let reason = refusal(running.enrol(&volume, Role::Party, 3).await);
        assert!(reason.contains("not that of a member's pod"), "{name}");
    }
}

#[tokio::test]
async fn a_volume_that_has_been_replaced_gives_up_its_keys() {
    let running = Running::start().await;
    let Release { api, install, settings } = &running.release;
    let volume = running.volume("test:demo-quorum", "demo-quorum-2", AUDIENCE);
    running.enrol(&volume, Role::Quorum, 2).await.unwrap();
    let mut record = api.get("configmaps/demo-volumes");
    record["data"]["quorum-2"] = "another".into();
    api.put("configmaps/demo-volumes", record);

    let outcome = pod(&volume, Role::Quorum, 2).reaffirm(install, settings).await;
    assert!(matches!(outcome, Err(Error::WrongVolume(_))));
    assert!(refusal(running.enrol(&volume, Role::Quorum, 2).await).contains("has run before"));
}
