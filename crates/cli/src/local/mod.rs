//! A cluster's services as child processes, for `up` and `trial`.

mod scratch;
mod signals;

use std::{
    fmt, io,
    path::PathBuf,
    process::{ExitStatus, Stdio},
    sync::OnceLock,
    time::Duration,
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use quorate_client::{Target, is_serving};
use quorate_config::{Access, Credentials, Folder, Process, Topology};
use quorate_protocol::Operator;
use tokio::{
    process::{Child, ChildStdin, Command},
    time::{sleep, timeout},
};

pub use self::{
    scratch::{Scratch, keep_scratch},
    signals::Signals,
};

const STOP_GRACE: Duration = Duration::from_secs(15);
const READY_POLL: Duration = Duration::from_millis(25);

/// One of a cluster's processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unit {
    Coordinator,
    Hosting(Process),
}

impl Unit {
    /// The coordinator if there is one, then all the others.
    pub fn all(topology: &Topology) -> impl Iterator<Item = Self> + use<> {
        let coordinator = (!topology.has_operators()).then_some(Self::Coordinator);
        coordinator.into_iter().chain(topology.all_processes().map(Self::Hosting))
    }

    /// The credentials that trust whoever may vouch for it.
    pub fn credentials(self, access: &Access) -> Credentials {
        match self {
            Self::Coordinator => access.credentials.clone(),
            Self::Hosting(it) => access.credentials_for(access.topology.members(it).start),
        }
    }

    pub fn target(self, access: &Access) -> Target {
        match self {
            Self::Coordinator => Target::coordinator(access),
            Self::Hosting(process) => Target::process(access, process),
        }
    }

    /// Waits until it serves under its own TLS identity.
    pub async fn serves(self, access: &Access) -> anyhow::Result<()> {
        let channel = self.target(access).channel(&access.credentials)?;
        while !is_serving(channel.clone()).await {
            sleep(READY_POLL).await;
        }
        Ok(())
    }

    /// `members 0-3` with their operator, or nothing for the coordinator.
    pub fn members(self, topology: &Topology) -> String {
        let Self::Hosting(process) = self else { return String::new() };
        let members = topology.members(process);
        let operator = topology.operator_of(members.start).map(|it| format!(" of {}", it.name));
        Operator::describe(&[members]) + &operator.unwrap_or_default()
    }

    /// The command that serves it for as long as this process lives.
    pub fn command(self, folder: &Folder) -> io::Result<Command> {
        let (role, index) = match self {
            Self::Coordinator => ("coordinator", 0),
            Self::Hosting(process) => (process.role.into(), process.index),
        };
        let mut command = this_program()?;
        command.args(["serve", role, "--supervised", "--index", &index.to_string(), "--dir"]);
        command.arg(folder.path()).stdin(Stdio::piped()).stdout(Stdio::null());
        Ok(command)
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Coordinator => formatter.pad("coordinator"),
            Self::Hosting(process) => process.fmt(formatter),
        }
    }
}

/// A child has its own process group, so that Ctrl-C reaches only the parent, which stops it.
fn this_program() -> io::Result<Command> {
    // Asked once: after an upgrade has replaced the file, Linux names the deleted one.
    static PATH: OnceLock<PathBuf> = OnceLock::new();
    let path = std::env::current_exe()?;
    let mut command = Command::new(PATH.get_or_init(|| path));
    command.process_group(0);
    Ok(command)
}

/// A service that has been started.
pub struct Running {
    pub unit: Unit,
    pub pid: u32,
    child: Child,
    /// The service stops when this closes. Waiting on a child would close its own copy.
    _lifeline: Option<ChildStdin>,
}

impl Running {
    pub fn start(unit: Unit, command: &mut Command) -> io::Result<Self> {
        let mut child = command.kill_on_drop(true).spawn()?;
        Ok(Self { unit, pid: child.id().unwrap_or_default(), _lifeline: child.stdin.take(), child })
    }

    /// Waits until it serves. False if it exits first.
    pub async fn is_ready(&mut self, access: &Access) -> anyhow::Result<bool> {
        tokio::select! {
            serving = self.unit.serves(access) => serving.map(|()| true),
            _ = self.child.wait() => Ok(false),
        }
    }

    pub async fn exited(&mut self) -> io::Result<ExitStatus> {
        self.child.wait().await
    }

    /// Asks it to drain, and kills it if that takes too long.
    pub async fn stop(&mut self) {
        // A child has an id only until it is reaped, so this cannot hit a stranger.
        if let Some(pid) = self.child.id() {
            kill(Pid::from_raw(pid as i32), Signal::SIGTERM).ok();
        }
        if timeout(STOP_GRACE, self.child.wait()).await.is_err() {
            self.kill().await;
        }
    }

    pub async fn kill(&mut self) {
        self.child.kill().await.ok();
    }
}

/// Each child costs its parent a few descriptors, and each peer costs a child one.
pub fn raise_file_limit() {
    use nix::sys::resource::{Resource, getrlimit, setrlimit};
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        setrlimit(Resource::RLIMIT_NOFILE, hard, hard).ok();
    }
}
