//! The thread that runs the machines, and the handle by which the async side reaches it.

mod adopt;
mod effects;
mod host;
mod inspect;
mod lifecycle;
mod open;
mod propose;
mod receive;
mod rejoin;
mod state;
mod suspects;
mod table;
mod turn;

use std::sync::{Arc, mpsc};

pub(crate) use adopt::Adoption;
pub(crate) use host::Host;
pub use propose::{Accepted, Proposal};
use quorate_config::Process;
use quorate_proto::v1;
use quorate_protocol::{Instance, MemberId};
use quorate_telemetry::Metrics;
pub(crate) use state::State;
pub(crate) use suspects::Suspects;
use tokio::sync::{Semaphore, oneshot};
use tonic::Status;

use crate::{
    Limit, StoreError,
    link::{Parcel, Receipt},
};

/// What is left of a call once the turn's commit is durable.
type Answer = Box<dyn FnOnce()>;
type Call = Box<dyn FnOnce(&mut State) -> Result<Answer, StoreError> + Send>;

/// The queue needs no bound of its own: a frame holds room in its peer's window, and a call holds
/// room in `limits.request_queue`.
pub(crate) enum Command {
    Frame(Process, Vec<Parcel>, Receipt),
    Call(usize, Call),
    Met { peer: Process, incarnation: u64, missed_frames: bool },
    Stop,
}

/// The way to a process's state machines. Whatever it returns is durable.
#[derive(Clone)]
pub struct Engine {
    commands: mpsc::Sender<Command>,
    room: Arc<Semaphore>,
    capacity: usize,
    metrics: Metrics,
}

impl Engine {
    pub(crate) fn new(capacity: usize, metrics: Metrics) -> (Self, mpsc::Receiver<Command>) {
        let (commands, queue) = mpsc::channel();
        (Self { commands, room: crate::semaphore(capacity), capacity, metrics }, queue)
    }

    /// Gives hosted quorum members their inputs. Each succeeds or fails alone.
    pub async fn propose(
        &self,
        proposals: Vec<Proposal>,
    ) -> Result<Vec<Result<Accepted, Status>>, Status> {
        self.call(proposals.len(), |state| {
            proposals.into_iter().map(|each| state.propose(each)).collect()
        })
        .await
    }

    /// Where a hosted quorum member stands: in one instance, or in its undecided ones.
    pub async fn inspect(
        &self,
        member: MemberId,
        instance: Option<Instance>,
    ) -> Result<v1::InspectResponse, Status> {
        self.call(1, move |state| state.inspect(member, instance.as_ref().map(Instance::name)))
            .await
    }

    /// How many instances are in memory.
    pub async fn open_instances(&self) -> Result<usize, Status> {
        self.call(1, |state| Ok(state.table.len())).await
    }

    /// Runs `work` in the next turn, and answers after that turn's commit.
    pub(crate) async fn call<T: Send + 'static>(
        &self,
        weight: usize,
        work: impl FnOnce(&mut State) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, Status> {
        let weight = weight.clamp(1, self.capacity);
        let room = Arc::clone(&self.room).try_acquire_many_owned(weight as u32).map_err(|_| {
            Limit::RequestQueue.refuse(&self.metrics, "too many requests wait for this process")
        })?;
        let (answer, answered) = oneshot::channel();
        let call: Call = Box::new(|state| {
            let result = work(state)?;
            Ok(Box::new(|| {
                drop(room);
                let _ = answer.send(result);
            }))
        });
        self.post(Command::Call(weight, call));
        answered.await.map_err(|_| Status::unavailable("the process is stopping"))
    }

    pub(crate) fn frame(&self, peer: Process, parcels: Vec<Parcel>, receipt: Receipt) {
        self.post(Command::Frame(peer, parcels, receipt));
    }

    /// A link has reached this incarnation of `peer`.
    pub(crate) fn met(&self, peer: Process, incarnation: u64, missed_frames: bool) {
        self.post(Command::Met { peer, incarnation, missed_frames });
    }

    /// Ends the thread once it has dealt with what is queued.
    pub(crate) fn stop(&self) {
        self.post(Command::Stop);
    }

    /// A stopped engine drops the command, which fails its call or leaves its frame unacknowledged.
    fn post(&self, command: Command) {
        let _ = self.commands.send(command);
    }
}
