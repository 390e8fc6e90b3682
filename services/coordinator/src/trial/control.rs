//! Arming every process for a trial, and reading their counters.

use std::{ops::Range, sync::Arc, time::Duration};

use futures::{StreamExt, TryStreamExt, stream};
use quorate_client::{Error, Retry};
use quorate_config::Process;
use quorate_proto::v1::{self, control_service_client::ControlServiceClient};
use quorate_protocol::MemberId;
use tokio::runtime::Handle;
use tonic::{Request, Response, Status, transport::Channel};

use crate::{TrialSpec, peers::Peers};

/// How many processes are called at once.
const FAN_OUT: usize = 128;
const PATIENCE: Duration = Duration::from_secs(60);
/// Processes that share a machine may each have a gigabyte to read and hash.
const READING_PATIENCE: Duration = Duration::from_secs(900);
/// A process that cannot be disarmed does that itself when its lease ends.
const DISARM_PATIENCE: Duration = Duration::from_secs(3);
const LEASE_BEYOND_TRIAL: Duration = Duration::from_secs(600);
const LARGEST_COUNTERS: usize = 64 << 20;

pub(super) type Counters = Vec<(Process, v1::ReadCountersResponse)>;

/// A trial that the processes know of. Dropping it disarms them.
pub(super) struct Armed {
    peers: Arc<Peers>,
    prefix: String,
    disarms_on_drop: bool,
}

impl Armed {
    pub async fn new(
        peers: &Arc<Peers>,
        prefix: &str,
        spec: &TrialSpec,
        victims: &[MemberId],
        time_allowed: Duration,
    ) -> Result<Self, Error> {
        let armed =
            Self { peers: Arc::clone(peers), prefix: prefix.to_owned(), disarms_on_drop: true };
        let request = v1::ArmRequest {
            prefix: prefix.to_owned(),
            adversary: spec.adversary.to_string(),
            faults: spec.faults,
            seed: spec.seed,
            inputs: spec.inputs.to_string(),
            value_bytes: spec.value_bytes,
            victims: victims.to_vec(),
            lease_seconds: (time_allowed + LEASE_BEYOND_TRIAL).as_secs() as u32,
        };
        let arm = |mut control: ControlServiceClient<_>, request| async move {
            control.arm(request).await
        };
        call(peers, everyone(peers), &request, PATIENCE, arm).try_collect::<Vec<_>>().await?;
        Ok(armed)
    }

    pub async fn read(&self, details: bool) -> Result<Counters, Error> {
        let request = v1::ReadCountersRequest { prefix: self.prefix.clone(), details };
        let read = |control: ControlServiceClient<_>, request| async move {
            control.max_decoding_message_size(LARGEST_COUNTERS).read_counters(request).await
        };
        call(&self.peers, everyone(&self.peers), &request, PATIENCE, read).try_collect().await
    }

    pub async fn disarm(mut self) {
        self.disarms_on_drop = false;
        disarm(&self.peers, &self.prefix).await;
    }
}

impl Drop for Armed {
    fn drop(&mut self) {
        if let (true, Ok(runtime)) = (self.disarms_on_drop, Handle::try_current()) {
            let (peers, prefix) = (Arc::clone(&self.peers), self.prefix.clone());
            runtime.spawn(async move { disarm(&peers, &prefix).await });
        }
    }
}

pub(super) async fn disarm(peers: &Peers, prefix: &str) {
    let request = v1::DisarmRequest { prefix: prefix.to_owned() };
    let disarm = |mut control: ControlServiceClient<_>, request| async move {
        control.disarm(request).await
    };
    call(peers, everyone(peers), &request, DISARM_PATIENCE, disarm).count().await;
}

/// What each of `processes` holds of the log, with the digest of the entries at `indexes`.
pub(super) async fn read_logs(
    peers: &Peers,
    processes: Vec<Process>,
    indexes: Range<u64>,
) -> Result<Vec<(Process, v1::ReadEntriesResponse)>, Error> {
    let request = v1::ReadEntriesRequest { first: indexes.start, end: indexes.end };
    let read = |mut control: ControlServiceClient<_>, request| async move {
        control.read_entries(request).await
    };
    let patience = if indexes.is_empty() { PATIENCE } else { READING_PATIENCE };
    call(peers, processes, &request, patience, read).try_collect().await
}

pub(super) fn everyone(peers: &Peers) -> Vec<Process> {
    peers.access.topology.all_processes().collect()
}

fn call<'a, M, T, F>(
    peers: &'a Peers,
    processes: Vec<Process>,
    request: &'a M,
    patience: Duration,
    send: fn(ControlServiceClient<Channel>, Request<M>) -> F,
) -> stream::BoxStream<'a, Result<(Process, T), Error>>
where
    M: Clone + Send + Sync,
    T: Send + 'a,
    F: Future<Output = Result<Response<T>, Status>> + Send + 'a,
{
    let calls = stream::iter(processes).map(move |process| async move {
        let control = ControlServiceClient::new(peers.channel(process)?);
        let described = peers.describe(process);
        let mut retry = Retry::new(&described, patience);
        Ok((process, retry.call(request, |request| send(control.clone(), request)).await?))
    });
    calls.buffer_unordered(FAN_OUT).boxed()
}
