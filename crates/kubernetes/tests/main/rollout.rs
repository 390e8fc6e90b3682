//! Rollouts, with the test as the StatefulSets' controller and the kubelet.

use std::{collections::BTreeSet, ops::Range, time::Duration};

use k8s_openapi::jiff::Timestamp;
use quorate_kubernetes::{
    Shards,
    rollout::{Progress, Rollout},
};
use quorate_protocol::Role;
use serde_json::json;

use crate::{api::Api, release::Release};

#[derive(Clone, Copy)]
enum State {
    Unready,
    JustReady,
    Up,
}

/// A release whose StatefulSets have just been changed, and all of whose pods are old and up.
struct Upgrade {
    api: Api,
    rollout: Rollout,
    pods: Vec<(String, Range<u32>)>,
}

impl Upgrade {
    fn new(n: u32, t: u32, parties_per_pod: u32) -> Self {
        let Release { api, mut install, mut settings } = Release::new(n, t);
        settings.party.members_per_process = parties_per_pod;
        let half = n / parties_per_pod / 2;
        install.shards.insert(Role::Party, Shards { count: 2, pods: half });
        let ready = json!({"replicas": 1, "updatedReplicas": 1, "readyReplicas": 1});
        api.put("deployments/demo-coordinator", json!({"status": ready}));
        api.delete("statefulsets/demo-relayer/scale");
        let mut pods = Vec::new();
        for (set, replicas, first, each) in [
            ("demo-quorum", 3 * t + 1, 0, 1),
            ("demo-relayer", 2, 0, 1),
            ("demo-party-0", half, 0, parties_per_pod),
            ("demo-party-1", half, half, parties_per_pod),
        ] {
            let annotations = json!({"quorate.dev/revision": "2", "quorate.dev/rollout": "true"});
            let object = json!({
                "metadata": {"annotations": annotations},
                "spec": {"replicas": replicas, "selector": {}, "template": {}},
                "status": {"replicas": replicas, "updateRevision": "new"},
            });
            api.put(&format!("statefulsets/{set}"), object);
            pods.extend((0..replicas).map(|ordinal| {
                let start = (first + ordinal) * each;
                (format!("{set}-{ordinal}"), start..start + each)
            }));
        }
        let (client, revision, settle) = (api.client(), "2".into(), Duration::from_secs(3600));
        let rollout = Rollout { client, install, settings, revision, max_unavailable: n, settle };
        let upgrade = Self { api, rollout, pods };
        upgrade.pods.iter().for_each(|(name, _)| upgrade.set(name, "old", State::Up));
        upgrade
    }

    fn set(&self, name: &str, revision: &str, state: State) {
        let (status, since) = match state {
            State::Unready => ("False", Timestamp::UNIX_EPOCH),
            State::JustReady => {
                ("True", Timestamp::try_from(std::time::SystemTime::now()).unwrap())
            }
            State::Up => ("True", Timestamp::UNIX_EPOCH),
        };
        let ready =
            json!({"type": "Ready", "status": status, "lastTransitionTime": since.to_string()});
        let pod = json!({
            "metadata": {"uid": name, "labels": {"controller-revision-hash": revision}},
            "status": {"conditions": [ready]},
        });
        self.api.put(&format!("pods/{name}"), pod);
    }

    /// The pods that are gone after one more step, and their members.
    async fn step(&self) -> (Vec<&str>, BTreeSet<u32>) {
        self.rollout.step().await.unwrap();
        let gone = self.pods.iter().filter(|(name, _)| !self.api.has(&format!("pods/{name}")));
        let members = gone.clone().flat_map(|(_, members)| members.clone()).collect();
        (gone.map(|(name, _)| name.as_str()).collect(), members)
    }

    /// The members that were down in each round, until every pod is new.
    async fn finish(&self) -> Vec<BTreeSet<u32>> {
        let mut rounds = Vec::new();
        loop {
            let (gone, members) = self.step().await;
            if gone.is_empty() {
                return rounds;
            }
            assert_eq!(self.step().await.0, gone, "more went while these were missing");
            for state in [State::Unready, State::JustReady] {
                gone.iter().for_each(|name| self.set(name, "new", state));
                let (more, _) = self.step().await;
                assert!(more.is_empty(), "{more:?} went before {gone:?} had settled");
            }
            gone.iter().for_each(|name| self.set(name, "new", State::Up));
            rounds.push(members);
        }
    }
}

#[tokio::test]
async fn t_members_go_at_a_time_with_all_their_roles() {
    let upgrade = Upgrade::new(40, 5, 1);
    let rounds = upgrade.finish().await;
    assert_eq!(rounds.iter().map(BTreeSet::len).collect::<Vec<_>>(), [5; 8]);
    assert_eq!(rounds[0], (35..40).collect());
    assert_eq!(upgrade.rollout.step().await.unwrap(), Progress::Done);

    let mut careful = Upgrade::new(40, 5, 1);
    careful.rollout.max_unavailable = 2;
    assert_eq!(careful.finish().await.iter().map(BTreeSet::len).collect::<Vec<_>>(), [2; 20]);
}

#[tokio::test]
async fn a_member_that_is_down_already_is_not_passed() {
    let upgrade = Upgrade::new(4, 1, 1);
    upgrade.set("demo-quorum-2", "new", State::Unready);
    assert_eq!(upgrade.step().await.0, ["demo-party-1-0"]);
    upgrade.set("demo-party-1-0", "new", State::Up);
    let progress = upgrade.rollout.step().await.unwrap();
    assert!(matches!(progress, Progress::Rolling(news) if news.contains("wait for demo-quorum-2")));
    assert!(upgrade.step().await.0.is_empty());
}

#[tokio::test]
async fn broken_pods_are_replaced_at_once_but_not_those_that_have_just_started() {
    let upgrade = Upgrade::new(4, 1, 1);
    upgrade.pods.iter().for_each(|(name, _)| upgrade.set(name, "old", State::JustReady));
    upgrade.set("demo-quorum-0", "old", State::Unready);
    upgrade.set("demo-quorum-3", "old", State::Unready);
    assert_eq!(upgrade.step().await.0, ["demo-quorum-0", "demo-quorum-3"]);
}

#[tokio::test]
async fn a_pod_with_more_than_t_members_goes_alone() {
    let upgrade = Upgrade::new(8, 1, 4);
    assert_eq!(upgrade.step().await.0, ["demo-party-1-0"]);
    let rounds = upgrade.finish().await;
    assert_eq!(rounds.iter().map(BTreeSet::len).collect::<Vec<_>>(), [4, 1, 1, 1, 1, 4]);
    assert_eq!(upgrade.rollout.step().await.unwrap(), Progress::Done);
}

#[tokio::test]
async fn nothing_goes_without_the_coordinator_or_under_another_revision() {
    let mut upgrade = Upgrade::new(4, 1, 1);
    upgrade.rollout.revision = "3".into();
    assert!(upgrade.step().await.0.is_empty());

    let upgrade = Upgrade::new(4, 1, 1);
    let starting = json!({"status": {"replicas": 1, "updatedReplicas": 1}});
    upgrade.api.put("deployments/demo-coordinator", starting);
    assert!(upgrade.step().await.0.is_empty());
}

#[tokio::test]
async fn a_set_with_a_strategy_of_the_users_is_left_alone() {
    let upgrade = Upgrade::new(4, 1, 1);
    let mut set = upgrade.api.get("statefulsets/demo-quorum");
    set["metadata"]["annotations"] = json!({"quorate.dev/revision": "2"});
    upgrade.api.put("statefulsets/demo-quorum", set);
    assert_eq!(upgrade.finish().await.len(), 4);
    let pod = upgrade.api.get("pods/demo-quorum-3");
    assert_eq!(pod["metadata"]["labels"]["controller-revision-hash"], "old");
}

#[tokio::test]
async fn while_the_members_change_only_broken_pods_go() {
    let mut upgrade = Upgrade::new(16, 2, 1);
    let declared = json!({"revision": "b", "replace": {}, "revoke": [], "voting": "localhost:1"});
    upgrade.rollout.install.members = Some(serde_json::from_value(declared).unwrap());
    upgrade.set("demo-party-1-7", "old", State::Unready);
    for settled in ["a", ""] {
        upgrade.api.put("configmaps/demo-members", json!({"data": {"settled": settled}}));
        assert!(matches!(upgrade.rollout.step().await.unwrap(), Progress::Awaiting(_)));
        assert_eq!(upgrade.step().await.0, ["demo-party-1-7"]);
    }
    upgrade.api.put("configmaps/demo-members", json!({"data": {"settled": "b"}}));
    assert_eq!(upgrade.step().await.1, BTreeSet::from([14, 15]));
}
