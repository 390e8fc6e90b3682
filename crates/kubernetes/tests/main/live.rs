//! A release whose pods run their real services, with the test as Helm and as the kubelet.

use std::{collections::BTreeMap, fs, net::SocketAddr, path::Path, sync::Arc, time::Duration};

use quorate_config::{
    Access, CoordinatorConfig, Duty, Home, Identity, PortBlock, Process, Settings,
};
use quorate_coordinator::Coordinator;
use quorate_kubernetes::{
    Error, Install, Vault,
    enrolment::{self, Enrolled},
    members::{self, Reconciler},
};
use quorate_protocol::{Cluster, Role};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::{
    net::TcpListener,
    sync::OnceCell,
    task::JoinHandle,
    time::{Instant, sleep},
};
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};
use tonic::service::Routes;

use crate::{
    enrolment::{AUDIENCE, pod},
    release::Release,
};

const PATIENCE: Duration = Duration::from_secs(240);
const TICK: Duration = Duration::from_millis(20);
/// For each role, and for the voting ports.
const MOST_PODS: u16 = 8;

pub struct Live {
    pub release: Release,
    /// Whether the coordinator is killed after each of its writes.
    pub is_fragile: bool,
    pub lives: u32,
    /// The release's ConfigMap, as the members' pods see it.
    mounted: TempDir,
    declared: Value,
    ports: PortBlock,
    coordinator: Option<AbortOnDropHandle<Result<(), Error>>>,
    pods: BTreeMap<Process, Running>,
    volumes: BTreeMap<Process, TempDir>,
}

struct Running {
    home: Arc<OnceCell<Arc<Enrolled>>>,
    shutdown: CancellationToken,
    task: JoinHandle<()>,
}

impl Live {
    /// Quorum pods host two members, and the others four.
    pub async fn install(n: u32, t: u32) -> Self {
        // Shown if the test fails.
        let filter = std::env::var("RUST_LOG").unwrap_or("info".into());
        tracing_subscriber::fmt().with_env_filter(filter).with_test_writer().try_init().ok();
        let (mut release, ports) =
            (Release::new(n, t), PortBlock::reserve(2 + 4 * u32::from(MOST_PODS)).unwrap());
        let (first, at) = (ports.first(), |block| {
            format!("127.0.0.1:{{{}+i}}", ports.first() + 2 + block * MOST_PODS)
        });
        let settings = format!(
            r#"
            version = 1
            delta = "50ms"
            coordinator.address = "127.0.0.1:{first}"
            quorum = {{ address = "{}", members_per_process = 2 }}
            relayer = {{ address = "{}", members_per_process = 4 }}
            party = {{ address = "{}", members_per_process = 4 }}
            "#,
            at(0),
            at(1),
            at(2),
        );
        release.settings = Settings::from_toml(&settings).unwrap();
        let mounted = tempfile::tempdir().unwrap();
        fs::write(mounted.path().join("quorate.toml"), settings).unwrap();

        let config = release.api.get("configmaps/demo-config");
        let mut declared: Value =
            serde_json::from_str(config["data"]["install.json"].as_str().unwrap()).unwrap();
        declared["params"]["keys"] = "own".into();
        declared["enrolment"] = format!("127.0.0.1:{}", first + 1).into();
        declared["members"] = json!({"revision": "", "replace": {}, "revoke": [], "voting": at(3)});
        release.api.put("configmaps/demo-members", json!({}));
        for role in Role::ALL {
            release
                .api
                .put(&format!("statefulsets/demo-{role}/scale"), json!({"spec": {"replicas": 1}}));
        }
        let (coordinator, pods, volumes) = Default::default();
        let mut live = Self {
            release,
            is_fragile: false,
            lives: 0,
            mounted,
            declared,
            ports,
            coordinator,
            pods,
            volumes,
        };
        live.upgrade(n, t, json!({})).await;
        live
    }

    /// Renders the ConfigMap, and stops the coordinator. Running pods do not see it yet.
    pub async fn declare(&mut self, n: u32, t: u32, members: Value) {
        (self.declared["params"]["n"], self.declared["params"]["t"]) = (n.into(), t.into());
        self.declared["members"]["revision"] = format!("{n}/{t}/{members}").into();
        for (key, value) in members.as_object().unwrap() {
            self.declared["members"][key] = value.clone();
        }
        let text = self.declared.to_string();
        self.release.install = Install::from_json(&text).unwrap();
        self.release.api.put("configmaps/demo-config", json!({"data": {"install.json": text}}));
        self.kill_coordinator().await;
    }

    pub fn sync_kubelets(&self) {
        fs::write(self.mounted.path().join("install.json"), self.declared.to_string()).unwrap();
    }

    /// `helm upgrade --wait`.
    pub async fn upgrade(&mut self, n: u32, t: u32, members: Value) {
        self.declare(n, t, members).await;
        self.sync_kubelets();
        self.settle().await;
    }

    pub async fn settle(&mut self) {
        self.until(|live| live.status("settled") == live.declared["members"]["revision"]).await;
    }

    pub fn status(&self, key: &str) -> String {
        self.release.api.get("configmaps/demo-members")["data"][key]
            .as_str()
            .unwrap_or_default()
            .into()
    }

    /// Keeps the coordinator and the sets' pods running until the release `is_there`.
    pub async fn until(&mut self, is_there: impl Fn(&Self) -> bool) {
        let deadline = Instant::now() + PATIENCE;
        loop {
            if self.release.api.do_writes_fail() {
                self.kill_coordinator().await;
            }
            if self.coordinator.is_none() {
                self.start_coordinator();
            }
            sleep(TICK).await;
            let was_there = is_there(self);
            self.follow_the_sets().await;
            if was_there {
                return;
            }
            assert!(Instant::now() < deadline, "stuck: {}", self.status("status"));
        }
    }

    pub async fn kill_coordinator(&mut self) {
        if let Some(coordinator) = self.coordinator.take() {
            coordinator.abort();
            coordinator.await.ok();
        }
    }

    pub fn replicas(&self, role: Role) -> u32 {
        let scale = self.release.api.get(&format!("statefulsets/demo-{role}/scale"));
        scale["spec"]["replicas"].as_u64().unwrap() as u32
    }

    pub fn home(&self, process: Process) -> Option<&Arc<Enrolled>> {
        self.pods.get(&process)?.home.get()
    }

    pub fn volume(&self, process: Process) -> &Path {
        self.volumes[&process].path()
    }

    /// Stops the pods of `role`, which the next wait starts again.
    pub async fn stop_all(&mut self, role: Role) {
        for index in 0..self.replicas(role) {
            self.stop(Process { role, index }).await;
        }
    }

    /// Starts the coordinator, and no other pod.
    pub fn start_coordinator(&mut self) {
        self.release.api.fail_writes_after(self.is_fragile.then_some(1));
        self.coordinator =
            Some(AbortOnDropHandle::new(tokio::spawn(coordinate(self.release.clone()))));
        self.lives += 1;
    }

    pub async fn lose_volume(&mut self, process: Process) {
        self.stop(process).await;
        self.volumes.remove(&process);
    }

    /// A way in that knows the first manifest alone.
    pub async fn access(&self, identity: &Identity) -> Access {
        let Release { api, install, settings } = &self.release;
        let deal = Vault::new(api.client(), install).load().await.unwrap().unwrap();
        let cluster = Cluster::new(deal.manifest, Some(deal.directory)).unwrap();
        Access::new(cluster, settings.clone(), deal.authority.issue(identity).unwrap()).unwrap()
    }

    pub fn voting_address(&self, index: u32) -> SocketAddr {
        ([127, 0, 0, 1], self.ports.first() + 2 + 3 * MOST_PODS + index as u16).into()
    }

    pub async fn uninstall(mut self) {
        self.kill_coordinator().await;
        self.pods.values().for_each(|pod| pod.shutdown.cancel());
        while let Some((_, pod)) = self.pods.pop_first() {
            pod.task.await.unwrap();
        }
    }

    async fn follow_the_sets(&mut self) {
        if self.release.api.get("configmaps/demo-authority")["data"].is_null() {
            return;
        }
        let surplus = self.pods.keys().filter(|pod| pod.index >= self.replicas(pod.role));
        for process in surplus.copied().collect::<Vec<_>>() {
            let latest = self.pods.keys().filter_map(|pod| Some(self.home(*pod)?.epoch())).max();
            if let Some(home) = self.home(process).filter(|home| Some(home.epoch()) == latest) {
                assert!(!matches!(home.duty().unwrap(), Duty::Serve(_)), "{process} went too soon");
            }
            self.stop(process).await;
        }
        for role in Role::ALL {
            for index in 0..self.replicas(role) {
                self.start(Process { role, index });
            }
        }
    }

    fn start(&mut self, process @ Process { role, index }: Process) {
        if let Some(pod) = self.pods.get(&process) {
            return assert!(!pod.task.is_finished(), "{process} has stopped");
        }
        let blank = || {
            self.release.volume(&format!("test:demo-{role}"), &format!("demo-{process}"), AUDIENCE)
        };
        let pod = pod(self.volumes.entry(process).or_insert_with(blank), role, index);
        let (Release { install, settings, .. }, mounted) =
            (self.release.clone(), self.mounted.path().to_owned());
        let (home, shutdown, voting) =
            (Arc::<OnceCell<_>>::default(), CancellationToken::new(), self.voting_address(index));
        let (cell, stop) = (Arc::clone(&home), shutdown.clone());
        let task = tokio::spawn(async move {
            let Some(home) = stop.run_until_cancelled(pod.enrol(&install, settings)).await else {
                return;
            };
            let home = Arc::new(home.unwrap());
            cell.set(Arc::clone(&home)).ok();
            match role {
                Role::Party => quorate_party::serve(home, stop).await.unwrap(),
                Role::Relayer => quorate_relayer::serve(home, stop).await.unwrap(),
                Role::Quorum => tokio::select! {
                    failed = members::serve(listen(voting), Arc::clone(&home), mounted) => match failed.unwrap() {},
                    served = quorate_quorum::serve(home, stop) => served.unwrap(),
                },
            }
        });
        self.pods.insert(process, Running { home, shutdown, task });
    }

    async fn stop(&mut self, process: Process) {
        let pod = self.pods.remove(&process).unwrap();
        pod.shutdown.cancel();
        pod.task.await.unwrap();
        if process.role != Role::Quorum {
            self.volumes.remove(&process);
        }
    }
}

/// What the coordinator's pod runs.
async fn coordinate(release: Release) -> Result<(), Error> {
    let Release { api, install, settings } = &release;
    let listener = listen(install.enrolment.parse().unwrap());
    enrolment::assemble(&listener, api.client(), install, settings).await?;
    let dealer = Arc::new(release.open().await?);
    dealer.mend().await?;
    let service =
        Coordinator::new(CoordinatorConfig::new(dealer.access())?).unwrap().without_audit();
    tokio::select! {
        never = Reconciler::new(Arc::clone(&dealer)).unwrap().run() => match never {},
        served = service.serve(Routes::default(), &[], CancellationToken::new()) => panic!("{served:?}"),
        failed = enrolment::serve(listener, dealer) => failed,
    }
}

fn listen(address: SocketAddr) -> TcpListener {
    quorate_config::bind(address).and_then(TcpListener::from_std).unwrap()
}
