//! Asking processes where they stand. Each speaks for itself, so a faulty one can lie.

use std::{collections::BTreeMap, fmt, time::Duration};

use futures::{
    Stream, StreamExt,
    stream::{self, FuturesUnordered},
};
use quorate_client::Target;
use quorate_config::{Access, Credentials, Process, Topology};
use quorate_proto::v1::{
    EpochPhase, GetMembershipRequest, members_service_client::MembersServiceClient,
};
use quorate_protocol::Role;
use tokio::{
    io::AsyncReadExt,
    net::TcpStream,
    time::{sleep, timeout},
};

/// How long a process has to answer.
pub const PATIENCE: Duration = Duration::from_secs(10);
/// Several times as long as a waiting process holds a connection.
const HANGING_UP: Duration = Duration::from_secs(2);
const AT_ONCE: usize = 64;

/// What is at a process's address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// Nothing.
    Down,
    /// Something that gives no answer: it is stuck, or in an epoch that does not admit the caller.
    Silent,
    /// A process that its epoch lacks. It takes a connection, and hangs up.
    Waiting,
    /// The process, in this epoch.
    In(u32, EpochPhase),
}

impl State {
    /// The word for it.
    pub fn name(self) -> String {
        match self {
            Self::Down => "down".into(),
            Self::Silent => "silent".into(),
            Self::Waiting => "waiting".into(),
            Self::In(_, phase) => phase_name(phase),
        }
    }

    /// The epoch that it says that it is in.
    pub fn epoch(self) -> Option<u32> {
        if let Self::In(epoch, _) = self { Some(epoch) } else { None }
    }

    /// Whether it holds all that was decided before `epoch`.
    pub fn has_joined(self, epoch: u32) -> bool {
        use EpochPhase::{Closing, Running};
        matches!(self, Self::In(own, Running | Closing) if own >= epoch)
    }
}

/// The word for a phase, as JSON has it.
pub fn phase_name(phase: EpochPhase) -> String {
    phase.as_str_name().trim_start_matches("EPOCH_PHASE_").to_lowercase()
}

impl fmt::Display for State {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let epoch = self.epoch().map(|epoch| format!("epoch {epoch}, ")).unwrap_or_default();
        formatter.pad(&(epoch + &self.name().replace('_', " ")))
    }
}

/// How many of an epoch's quorum have joined it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    pub running: u32,
    pub needed: u32,
    pub quorum: u32,
}

impl Progress {
    pub fn of(access: &Access, states: &BTreeMap<Process, State>) -> Self {
        let (params, epoch) = (access.cluster.params(), access.cluster.epoch());
        let joined =
            states.iter().filter(|(it, state)| it.role == Role::Quorum && state.has_joined(epoch));
        let running =
            joined.map(|(process, _)| access.topology.members(*process).len() as u32).sum();
        Self { running, needed: params.vote_threshold(), quorum: params.quorum() }
    }

    /// Whether t+1 honest members hold all that came before, so that the last quorum is not needed.
    pub fn is_complete(self) -> bool {
        self.running >= self.needed
    }
}

/// Each step of the epoch's progress, until that is complete. Each process is asked again after a
/// `pause` until it has joined, so a silent one holds up no other.
pub fn progress(access: &Access, pause: Duration) -> impl Stream<Item = Progress> {
    let Access { cluster, topology, credentials, .. } = access;
    let joins = topology.processes(Role::Quorum).map(|process| async move {
        while !ask(credentials, topology, process).await.has_joined(cluster.epoch()) {
            sleep(pause).await;
        }
        topology.members(process).len() as u32
    });
    let first = (Progress::of(access, &BTreeMap::new()), FuturesUnordered::from_iter(joins));
    stream::unfold(first, async |(last, mut joins)| {
        let running = last.running + if last.is_complete() { None } else { joins.next().await }?;
        Some((Progress { running, ..last }, (Progress { running, ..last }, joins)))
    })
}

/// Returns once the hand-over to the epoch of `access` is complete.
pub async fn completion(access: &Access, pause: Duration) {
    progress(access, pause).count().await;
}

/// Asks each of `processes`, where `topology` has them.
pub async fn ask_all(
    credentials: &Credentials,
    topology: &Topology,
    processes: impl IntoIterator<Item = Process>,
) -> BTreeMap<Process, State> {
    let ask = async |process| (process, ask(credentials, topology, process).await);
    stream::iter(processes).map(ask).buffer_unordered(AT_ONCE).collect().await
}

async fn ask(credentials: &Credentials, topology: &Topology, process: Process) -> State {
    let (address, server_name) =
        (topology.address(process), topology.identity(process).server_name());
    let ca = topology.authority_for(topology.members(process).start, credentials);
    let target = Target { address, server_name };
    let answer = async {
        let channel = target.channel(&Credentials { ca, ..credentials.clone() }).ok()?;
        MembersServiceClient::new(channel).get_membership(GetMembershipRequest {}).await.ok()
    };
    match timeout(PATIENCE, answer).await {
        Ok(Some(answer)) => return State::In(answer.get_ref().epoch, answer.get_ref().phase()),
        Ok(None) => {}
        Err(_) => return State::Silent,
    }
    let Ok(Ok(mut stream)) = timeout(PATIENCE, TcpStream::connect(&target.address)).await else {
        return State::Down;
    };
    // A server waits for the caller to speak first.
    match timeout(HANGING_UP, stream.read(&mut [0])).await {
        Ok(Ok(0) | Err(_)) => State::Waiting,
        Ok(Ok(_)) | Err(_) => State::Silent,
    }
}
