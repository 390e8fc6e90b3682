//! A cluster of real processes in a temporary folder, and the command line.

use std::{
    collections::BTreeMap,
    ffi::OsStr,
    fs::{self, File},
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Output, Stdio},
    time::{Duration, Instant},
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use quorate_client::{CoordinatorClient, PartyClient, Target, is_serving};
use quorate_config::{Access, Deal, Folder, Identity, Packing, PortBlock, Process, Settings};
use quorate_protocol::{Instance, KeyKind, MemberId, Model, Params, PlanKind};
use tempfile::TempDir;
use tonic::transport::Channel;

/// Long enough for a loaded machine. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// What to lay out.
pub struct Layout {
    pub params: Params,
    pub trials: bool,
    pub packing: Packing,
    pub delta: Duration,
    /// For every service.
    pub env: Vec<(String, String)>,
}

impl Layout {
    /// Partial synchrony, with a process for each role of each member.
    pub fn new(n: u32, t: u32) -> Self {
        let params = Params::new(n, t, Model::PartialSync, PlanKind::Tuned, false).unwrap();
        let delta = Duration::from_millis(100);
        Self { params, trials: false, packing: Packing::NONE, delta, env: Vec::new() }
    }

    /// The same with own keys, all held by one operator.
    pub fn with_own_keys(self) -> Self {
        Self { params: self.params.with_keys(KeyKind::Own).unwrap(), ..self }
    }

    /// Writes the folder, after `edit` has had its say on the settings. Nothing runs yet.
    pub fn create(self, edit: impl FnOnce(&mut Settings)) -> LocalCluster {
        let deal = Deal::new(self.params, self.trials).unwrap();
        let ports = PortBlock::reserve(self.packing.ports(&deal.manifest)).unwrap();
        let mut settings = Settings::local(&deal.manifest, self.packing, ports.first(), self.delta);
        edit(&mut settings);
        let scratch = TempDir::new().unwrap();
        let folder = Folder::create(&scratch.path().join("cluster"), &deal, &settings).unwrap();
        let (own_folders, children) = Default::default();
        LocalCluster { folder, own_folders, env: self.env, children, scratch, _ports: ports }
    }

    /// Writes the folder, and starts every process.
    pub async fn start(self) -> LocalCluster {
        let mut cluster = self.create(|_| {});
        cluster.start_all().await;
        cluster
    }
}

/// A cluster whose processes are named `coordinator`, `quorum-0`, `relayer-1`, `party-2` and so on.
/// Dropping it kills them, and prints their logs if the test is failing.
pub struct LocalCluster {
    pub folder: Folder,
    /// For the processes that start from another folder than that.
    pub own_folders: BTreeMap<String, PathBuf>,
    env: Vec<(String, String)>,
    children: BTreeMap<String, Child>,
    scratch: TempDir,
    _ports: PortBlock,
}

impl LocalCluster {
    /// A copy of a stored folder, moved to free ports. Nothing runs yet.
    pub fn copy_of(stored: &Path) -> Self {
        let (scratch, original) = (TempDir::new().unwrap(), Folder::open(stored).unwrap());
        let path = scratch.path().join("cluster");
        assert!(Command::new("cp").arg("-R").args([stored, &path]).status().unwrap().success());
        let (manifest, old) = (original.manifest(), original.settings());
        let [quorum, relayer, party] =
            [&old.quorum, &old.relayer, &old.party].map(|role| role.members_per_process);
        let packing = Packing { quorum, relayer, party };
        let ports = PortBlock::reserve(packing.ports(manifest)).unwrap();
        let settings =
            Settings::local(manifest, packing, ports.first(), Duration::from_millis(100));
        fs::write(path.join("quorate.toml"), settings.to_toml().unwrap()).unwrap();
        let folder = Folder::open(&path).unwrap();
        let (own_folders, env, children) = Default::default();
        Self { folder, own_folders, env, children, scratch, _ports: ports }
    }

    pub fn names(&self) -> Vec<String> {
        let hosts = self.folder.topology().all_processes().map(|process| process.to_string());
        ["coordinator".to_owned()].into_iter().chain(hosts).collect()
    }

    /// Starts whatever is not running, and waits until all serve.
    pub async fn start_all(&mut self) {
        for name in self.names() {
            if !self.children.contains_key(&name) {
                self.spawn(&name);
            }
        }
        for name in self.names() {
            self.wait_ready(&name).await;
        }
    }

    pub async fn start(&mut self, name: &str) {
        self.spawn(name);
        self.wait_ready(name).await;
    }

    /// Starts a process without waiting for it.
    pub fn spawn(&mut self, name: &str) {
        let (role, index) = name.split_once('-').unwrap_or((name, "0"));
        let log = File::options().create(true).append(true).open(self.log_path(name)).unwrap();
        let mut command = quorate(["serve", role, "--index", index, "--supervised", "--dir"]);
        command.arg(self.own_folders.get(name).map_or(self.folder.path(), PathBuf::as_path));
        command.envs(self.env.clone()).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(log);
        assert!(!self.children.contains_key(name), "{name} is running already");
        self.children.insert(name.to_owned(), command.spawn().unwrap());
    }

    pub async fn wait_ready(&mut self, name: &str) {
        let channel = self.channel(name, &Identity::Operator);
        eventually(name, async || {
            let exit = self.children.get_mut(name).unwrap().try_wait().unwrap();
            assert_eq!(exit, None, "{name} did not start");
            is_serving(channel.clone()).await.then_some(())
        })
        .await;
    }

    pub fn pid(&self, name: &str) -> u32 {
        self.children[name].id()
    }

    /// `kill -9`.
    pub fn kill(&mut self, name: &str) {
        let mut child = self.children.remove(name).unwrap();
        child.kill().unwrap();
        child.wait().unwrap();
    }

    /// SIGTERM, then waits for the exit.
    pub async fn terminate(&mut self, name: &str) -> ExitStatus {
        signal(self.pid(name), Signal::SIGTERM);
        self.wait_exit(name).await
    }

    pub async fn wait_exit(&mut self, name: &str) -> ExitStatus {
        let child = self.children.get_mut(name).unwrap();
        let status = eventually("an exit", async || child.try_wait().unwrap()).await;
        self.children.remove(name);
        status
    }

    /// All that the process has written to standard error, over all its runs.
    pub fn log(&self, name: &str) -> String {
        fs::read_to_string(self.log_path(name)).unwrap_or_default()
    }

    /// The `host:port` of `/metrics`.
    pub fn metrics_address(&self, name: &str) -> String {
        let topology = self.folder.topology();
        let listen =
            process(name).map_or(topology.coordinator_listen(), |host| topology.listen(host));
        listen.unwrap().metrics.unwrap().to_string()
    }

    /// A way in as any identity, a peer's too.
    pub fn access(&self, identity: &Identity) -> Access {
        self.folder.client(identity).unwrap()
    }

    /// A raw channel to a process.
    pub fn channel(&self, name: &str, identity: &Identity) -> Channel {
        let access = self.access(identity);
        let target = process(name)
            .map_or(Target::coordinator(&access), |host| Target::process(&access, host));
        target.channel(&access.credentials).unwrap()
    }

    /// The member's own client.
    pub fn member(&self, member: MemberId) -> PartyClient {
        let access = self.access(&Identity::Member(member));
        PartyClient::new(&access, member).unwrap().with_timeout(PATIENCE)
    }

    pub fn operator(&self) -> CoordinatorClient {
        CoordinatorClient::new(&self.access(&Identity::Operator)).unwrap().with_timeout(PATIENCE)
    }

    /// `quorate ARGS --dir FOLDER`.
    pub fn command(&self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
        let mut command = quorate(args);
        command.arg("--dir").arg(self.folder.path());
        command
    }

    /// Runs a line of arguments against this cluster.
    pub fn run(&self, line: &str) -> Ran {
        Ran::from(self.command(line.split_whitespace()).output().unwrap())
    }

    /// A folder for the test's own files.
    pub fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    fn log_path(&self, name: &str) -> PathBuf {
        self.scratch().join(format!("{name}.log"))
    }
}

impl Drop for LocalCluster {
    fn drop(&mut self) {
        for child in self.children.values_mut() {
            child.kill().ok();
            child.wait().ok();
        }
        if std::thread::panicking() {
            self.names().iter().for_each(|name| eprintln!("--- {name}\n{}", self.log(name)));
        }
    }
}

/// The process of that name; `None` for the coordinator.
pub fn process(name: &str) -> Option<Process> {
    let (role, index) = name.split_once('-')?;
    Some(Process { role: role.parse().unwrap(), index: index.parse().unwrap() })
}

/// An instance outside SyncBA.
pub fn instance(name: &str) -> Instance {
    Instance::new(name, 0).unwrap()
}

/// The binary, cut off from the environment's settings. `QUORATE_UNDER_TEST` names another build of it.
pub fn quorate(args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
    let other = std::env::var_os("QUORATE_UNDER_TEST");
    let mut command = Command::new(other.unwrap_or(env!("CARGO_BIN_EXE_quorate").into()));
    for (name, _) in std::env::vars_os() {
        let text = name.to_string_lossy();
        if ["QUORATE_", "OTEL_", "RUST_LOG"].iter().any(|prefix| text.starts_with(prefix)) {
            command.env_remove(name);
        }
    }
    command.args(args);
    command
}

/// Runs a line of arguments.
pub fn run(line: &str) -> Ran {
    Ran::from(quorate(line.split_whitespace()).output().unwrap())
}

/// A command that has ended.
#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            code: output.status.code(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }
}

impl Ran {
    /// Asserts the exit code, and that the output has `text`.
    #[track_caller]
    pub fn says(&self, code: i32, text: &str) -> &Self {
        let has_text = self.stdout.contains(text) || self.stderr.contains(text);
        assert!(
            self.code == Some(code) && has_text,
            "expected exit {code} and {text:?}: {self:#?}"
        );
        self
    }

    /// The JSON of a command that succeeded.
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.says(0, "{").stdout).unwrap()
    }
}

/// Signals a process that the test started.
pub fn signal(pid: u32, signal: Signal) {
    kill(Pid::from_raw(pid as i32), signal).unwrap();
}

/// Polls until `check` has an answer.
pub async fn eventually<T>(what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(answer) = check().await {
            return answer;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
}
