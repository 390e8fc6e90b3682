//! Operators with as many members each, and their processes. Any of its members names an operator.

use std::{
    cell::RefCell,
    collections::BTreeMap,
    fs::{self, File},
    iter::StepBy,
    ops::Range,
    path::PathBuf,
    process::{Child, Stdio},
    sync::Arc,
    time::{Duration, Instant},
};

use quorate_client::{MembersClient, PartyClient};
use quorate_config::{Access, Folder, Identity, PortBlock, Process};
use quorate_proto::v1::EpochPhase;
use quorate_protocol::{Cluster, MemberId, Role};
use tempfile::TempDir;
use tokio::{task::spawn_blocking, time::sleep};

use crate::support::{PATIENCE, Ran, eventually, quorate};

const PORTS_EACH: u32 = 3;
/// A change's phases are short, so they are looked for more often than other things.
const GLANCE: Duration = Duration::from_millis(20);

/// Dropping it kills the processes, and prints their logs if the test is failing.
pub struct Fleet {
    /// How many members an operator has. They share its processes.
    each: u32,
    /// Each operator's processes while they run, by its first member.
    running: BTreeMap<MemberId, BTreeMap<Process, Child>>,
    folders: RefCell<BTreeMap<MemberId, Folder>>,
    /// Cards for the next change.
    cards: Vec<String>,
    scratch: TempDir,
    ports: PortBlock,
}

impl Fleet {
    /// Starts a cluster of `n`, with room for the ids below `most`.
    pub async fn found(n: MemberId, most: MemberId, each: u32, delta: Duration) -> Self {
        let (scratch, ports) =
            (TempDir::new().unwrap(), PortBlock::reserve(most * PORTS_EACH).unwrap());
        let mut fleet = Self {
            each,
            running: BTreeMap::new(),
            folders: RefCell::default(),
            cards: Vec::new(),
            scratch,
            ports,
        };
        for member in fleet.operators(0..n) {
            fleet.keygen(member, &format!("-n {n} -t 1 --delta {}ms", delta.as_millis())).await;
        }
        let cards = std::mem::take(&mut fleet.cards).join(" ");
        for member in fleet.operators(0..n) {
            fleet.run(member, &format!("assemble {cards}")).await;
            fleet.start(member);
        }
        fleet.settle(0).await;
        fleet
    }

    /// The folder of `member`'s operator, as it is now.
    pub fn folder(&self, member: MemberId) -> Folder {
        // Opening verifies the whole history, which would hold the load up.
        let mut folders = self.folders.borrow_mut();
        let folder = folders
            .get(&self.first(member))
            .map_or_else(|| Folder::open(&self.path(member)), Folder::reopen);
        folders.entry(self.first(member)).insert_entry(folder.unwrap()).get().clone()
    }

    /// Call it when a folder has gone back.
    pub fn forget_folders(&self) {
        self.folders.take();
    }

    /// That operator's way in.
    pub fn access(&self, member: MemberId) -> Access {
        self.folder(member).client(&Identity::Operator).unwrap()
    }

    pub fn client(&self, member: MemberId) -> PartyClient {
        let access = self.folder(member).client(&Identity::Member(member)).unwrap();
        PartyClient::new(&access, member).unwrap().with_timeout(PATIENCE)
    }

    /// A client that holds only the first manifest, and its party's address.
    pub fn first_client(&self, member: MemberId) -> PartyClient {
        let folder = self.folder(member);
        let access = folder.client(&Identity::Member(member)).unwrap();
        let address = access.topology.address(access.topology.host(Role::Party, member).unwrap());
        let first = Cluster::new(folder.first_manifest().clone(), None).unwrap();
        let access = access.in_epoch(Arc::new(first)).unwrap();
        PartyClient::at(&access, &address, Some(member)).unwrap().with_timeout(PATIENCE)
    }

    /// A client of each running member of the quorum that `guide` knows, once it knows as much.
    pub async fn proposers(&self, guide: MemberId) -> Vec<PartyClient> {
        let (epoch, mut clients) = (self.folder(guide).cluster().epoch(), Vec::new());
        for member in self.quorum(guide) {
            self.wait_until_kept(member, epoch).await;
            clients.push(self.client(member));
        }
        clients
    }

    /// Gives `member` new keys and a new authority, with the next change.
    pub async fn renew(&mut self, member: MemberId) {
        self.run(member, "keygen --renew keys,authority").await;
        self.cards.push(self.card(member));
    }

    /// Has `guide` draft a change, those who are `joining` wait for it, and the quorum approve it.
    /// The result applies it.
    pub async fn draft(
        &mut self,
        guide: MemberId,
        joining: Range<MemberId>,
        flags: &str,
    ) -> impl Future<Output = ()> + use<> {
        let epoch = self.folder(guide).cluster().epoch();
        self.run(guide, &format!("members export public-{epoch}")).await;
        for member in self.operators(joining.clone()) {
            self.keygen(member, &format!("--join public-{epoch}")).await;
        }
        let (change, cards) =
            (format!("{epoch}.change"), std::mem::take(&mut self.cards).join(" "));
        self.run(guide, &format!("members draft {cards} {flags} --out {change}")).await;
        for member in self.operators(joining) {
            self.run(member, &format!("members prepare {change}")).await;
            self.start(member);
        }
        let mut apply = format!("members apply --force --timeout 2m {change}");
        let needed = 2 * self.folder(guide).manifest().params.t() as usize + 1;
        let approving = self.quorum(guide).into_iter().take(needed);
        for member in approving.filter(|member| member.is_multiple_of(self.each)) {
            let approval = format!("{epoch}.{member}.approval");
            self.run(member, &format!("members approve {change} --out {approval}")).await;
            apply = format!("{apply} {approval}");
        }
        self.run(guide, &apply)
    }

    /// Starts whichever of `member`'s processes its epoch, or the change that it awaits, has.
    pub fn start(&mut self, member: MemberId) {
        let (folder, path, operator) = (self.folder(member), self.path(member), self.first(member));
        let topologies = [Some(folder.topology().clone()), folder.prepared()].into_iter().flatten();
        let processes =
            topologies.flat_map(|it| folder.own_processes(&it)).chain(folder.handing_over());
        for process in processes.collect::<Vec<_>>() {
            self.running.entry(operator).or_default().entry(process).or_insert_with(|| {
                let log = path.with_file_name(format!("{process}.log"));
                let log = File::options().create(true).append(true).open(log).unwrap();
                let line =
                    format!("serve {} --index {} --supervised --dir", process.role, process.index);
                let mut command = quorate(line.split(' '));
                command.arg(&path).envs(std::env::var("RUST_LOG").map(|it| ("RUST_LOG", it)));
                command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(log).spawn().unwrap()
            });
        }
    }

    /// `kill -9`, for all of `member`'s processes.
    pub fn kill(&mut self, member: MemberId) {
        for mut child in self.running.remove(&self.first(member)).unwrap_or_default().into_values()
        {
            child.kill().ok();
            child.wait().ok();
        }
    }

    /// Waits until `process`, which is `member`'s, has failed, and returns all that it has logged.
    pub async fn last_words(&mut self, member: MemberId, process: Process) -> String {
        let child = self.running.get_mut(&member).unwrap().get_mut(&process).unwrap();
        assert!(!eventually("an exit", async || child.try_wait().unwrap()).await.success());
        fs::read_to_string(self.path(member).with_file_name(format!("{process}.log"))).unwrap()
    }

    pub fn restart(&mut self, member: MemberId) {
        self.kill(member);
        self.start(member);
    }

    /// Waits until every running member of the epoch that `guide` knows takes part in it, and stops the others.
    pub async fn settle(&mut self, guide: MemberId) {
        let (cluster, running) = (Arc::clone(self.folder(guide).cluster()), self.running.keys());
        let (staying, removed): (Vec<_>, Vec<_>) =
            running.copied().partition(|member| cluster.manifest().rank_of(*member).is_some());
        for member in staying {
            self.wait_until_kept(member, cluster.epoch()).await;
            self.start(member);
            self.wait_until_running(member).await;
        }
        for member in removed {
            if cluster.previous().is_some_and(|it| it.manifest().has_role(Role::Quorum, member)) {
                self.wait_until_kept(member, cluster.epoch()).await;
            }
            self.kill(member);
        }
    }

    /// Waits until `member`'s processes run the epoch that its folder has.
    async fn wait_until_running(&mut self, member: MemberId) {
        let access = self.access(member);
        for process in access.own_processes() {
            let client = MembersClient::new(&access, process).unwrap();
            let runs = async || {
                let exit = self.running.get_mut(&member)?.get_mut(&process)?.try_wait().unwrap();
                assert_eq!(exit, None, "{process} has stopped");
                let said = client.membership().await.ok()?;
                (said.epoch == access.cluster.epoch() && said.phase() == EpochPhase::Running)
                    .then_some(())
            };
            eventually(&process.to_string(), runs).await;
        }
    }

    /// Waits until `member`'s quorum process has seen the log order the end of `epoch`.
    pub async fn wait_until_closing(&self, member: MemberId, epoch: u32) {
        let access = self.access(member);
        let client =
            MembersClient::new(&access, access.topology.host(Role::Quorum, member).unwrap())
                .unwrap();
        let has_begun = async || {
            client
                .membership()
                .await
                .is_ok_and(|it| it.epoch > epoch || it.phase() == EpochPhase::Closing)
        };
        glance("the change", has_begun).await;
    }

    /// Waits until `member`'s folder has `epoch`.
    pub async fn wait_until_kept(&self, member: MemberId, epoch: u32) {
        let folder = self.folder(member);
        glance(&format!("epoch {epoch} at {member}"), async || folder.latest_epoch() >= epoch)
            .await;
    }

    fn quorum(&self, guide: MemberId) -> Vec<MemberId> {
        let quorum = self.folder(guide).manifest().ids_with(Role::Quorum).into_iter().flatten();
        quorum.filter(|member| self.running.contains_key(&self.first(*member))).collect()
    }

    async fn keygen(&mut self, member: MemberId, flags: &str) {
        let port = u32::from(self.ports.first()) + member * PORTS_EACH;
        let (each, last) = (self.each, member + self.each - 1);
        let place = format!(
            "--members {member}-{last} --members-per-process {each} --host 127.0.0.1 --port {port}"
        );
        self.run(member, &format!("keygen --name {} {place} {flags}", self.name(member))).await;
        self.cards.push(self.card(member));
    }

    /// A command in `member`'s folder, which must succeed. The load goes on meanwhile.
    fn run(&self, member: MemberId, line: &str) -> impl Future<Output = ()> + use<> {
        let mut command = quorate(line.split_whitespace());
        command.arg("--dir").arg(self.name(member)).current_dir(self.scratch.path());
        async move {
            Ran::from(spawn_blocking(move || command.output()).await.unwrap().unwrap()).says(0, "");
        }
    }

    fn operators(&self, members: Range<MemberId>) -> StepBy<Range<MemberId>> {
        members.step_by(self.each as usize)
    }

    fn first(&self, member: MemberId) -> MemberId {
        member - member % self.each
    }

    fn name(&self, member: MemberId) -> String {
        format!("m{}", self.first(member))
    }

    fn card(&self, member: MemberId) -> String {
        format!("{0}/{0}.card", self.name(member))
    }

    pub fn path(&self, member: MemberId) -> PathBuf {
        self.scratch.path().join(self.name(member))
    }
}

async fn glance(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds().await {
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        sleep(GLANCE).await;
    }
}

impl Drop for Fleet {
    fn drop(&mut self) {
        while let Some(member) = self.running.keys().next().copied() {
            self.kill(member);
        }
        if std::thread::panicking() || std::env::var_os("RUST_LOG").is_some() {
            let files = fs::read_dir(self.scratch.path()).into_iter().flatten().flatten();
            for log in files.map(|it| it.path()).filter(|it| it.extension() == Some("log".as_ref()))
            {
                eprintln!(
                    "--- {}\n{}",
                    log.display(),
                    fs::read_to_string(&log).unwrap_or_default()
                );
            }
        }
    }
}
