//! The async side's way to the engine.

use std::sync::{Arc, mpsc};

use quorate_engine::{
    Accepted, Answer, Append, AppendRefusal, Appended, ChangeRefusal, Decision, Input, Inspection,
    Proposal, Refusal,
};
use quorate_protocol::{Approved, Instance, MemberId, Process};
use quorate_telemetry::Metrics;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tonic::{Code, Status};

use super::command::{Command, Reply, View};
use crate::{Limit, queue_weight, server::stopping};

/// The way to a process's state machines. Whatever it returns is durable.
#[derive(Clone)]
pub struct EngineHandle {
    commands: mpsc::Sender<Command>,
    room: Arc<Semaphore>,
    capacity: usize,
    metrics: Metrics,
}

impl EngineHandle {
    pub(crate) fn new(capacity: usize, metrics: Metrics) -> (Self, mpsc::Receiver<Command>) {
        let (commands, queue) = mpsc::channel();
        (Self { commands, room: crate::semaphore(capacity), capacity, metrics }, queue)
    }

    /// Gives hosted quorum members their inputs. Each succeeds or fails alone.
    pub async fn propose(
        &self,
        proposals: Vec<Proposal>,
    ) -> Result<Vec<Result<Accepted, Status>>, Status> {
        // Members that propose together share their bytes.
        let runs = proposals.chunk_by(|one, next| one.value == next.value);
        let bytes = runs.filter_map(|run| run.first()?.value.blob()).map(|blob| blob.len()).sum();
        let room = self.reserve(proposals.len() + queue_weight(bytes))?;
        let ask = |proposal| self.ask(&room, |reply| Command::Propose(proposal, reply));
        let answers: Vec<_> = proposals.into_iter().map(ask).collect();
        drop(room);
        let mut outcomes = Vec::new();
        for answer in answers {
            let Ok(Answer::Proposed(outcome)) = answer.await else { return Err(stopping()) };
            outcomes.push(outcome.map_err(|refusal| self.word(&refusal)));
        }
        Ok(outcomes)
    }

    /// Queues a hosted party's entries at once, so that calls keep their order. `room` is what the
    /// caller has set aside for them, and is dropped when they leave the engine.
    pub fn append<R: Send + Sync + 'static>(
        &self,
        append: Append,
        room: R,
    ) -> impl Future<Output = Result<Appended, Status>> + use<R> {
        let answer = self.ask(&Arc::new(room), |reply| Command::Append(append, reply));
        async {
            match answer.await {
                Ok(Answer::Appended(outcome)) => outcome.map_err(|refusal| append_status(&refusal)),
                _ => Err(stopping()),
            }
        }
    }

    /// Where a hosted quorum member stands: in one instance, or in its undecided ones.
    pub async fn inspect(
        &self,
        member: MemberId,
        instance: Option<Instance>,
    ) -> Result<Inspection, Status> {
        let inspection = self.look(move |View { engine, store, now, .. }| {
            let inspection =
                engine.inspect(member, instance.as_ref().map(Instance::name), now, store);
            (!store.has_failed()).then_some(inspection)
        });
        inspection.await?.ok_or_else(stopping)
    }

    /// How many instances are in memory.
    pub async fn open_instances(&self) -> Result<usize, Status> {
        self.look(|view| view.engine.open_instances()).await
    }

    /// Has a decision verified and kept, and returns whether it was free of forgery.
    pub(crate) async fn offer(&self, source: Process, decision: Decision) -> Result<bool, Status> {
        let room =
            self.reserve(1 + queue_weight(decision.blob.as_ref().map_or(0, |blob| blob.len())))?;
        let answer = self.ask(&room, |reply| Command::Offer(source, decision, reply));
        match answer.await {
            Ok(Answer::Offered(is_true)) => Ok(is_true),
            _ => Err(stopping()),
        }
    }

    /// Has a change of so many `bytes` verified, and offered to the log.
    pub(crate) async fn change(&self, approved: Approved, bytes: usize) -> Result<(), Status> {
        let room = self.reserve(1 + queue_weight(bytes))?;
        match self.ask(&room, |reply| Command::Change(approved, reply)).await {
            Ok(Answer::Changed(outcome)) => outcome.map_err(|refusal| change_status(&refusal)),
            _ => Err(stopping()),
        }
    }

    /// Runs `work` on the engine's thread, between two turns.
    pub(crate) async fn look<T: Send + 'static>(
        &self,
        work: impl FnOnce(View<'_>) -> T + Send + 'static,
    ) -> Result<T, Status> {
        let (room, (answer, answered)) = (self.reserve(1)?, oneshot::channel());
        self.post(Command::Look(Box::new(move |view| drop((answer.send(work(view)), room)))));
        answered.await.map_err(|_| stopping())
    }

    pub(crate) fn tell(&self, input: Input) {
        self.post(Command::Tell(input));
    }

    /// A stopped engine drops the command, which fails its call or leaves its frame unacknowledged.
    pub(crate) fn post(&self, command: Command) {
        let _ = self.commands.send(command);
    }

    fn reserve(&self, requests: usize) -> Result<Arc<OwnedSemaphorePermit>, Status> {
        let weight = requests.clamp(1, self.capacity) as u32;
        Arc::clone(&self.room).try_acquire_many_owned(weight).map(Arc::new).map_err(|_| {
            Limit::RequestQueue.refuse(&self.metrics, "too many requests wait for this process")
        })
    }

    fn ask(
        &self,
        room: &Arc<impl Send + Sync + 'static>,
        command: impl FnOnce(Reply) -> Command,
    ) -> oneshot::Receiver<Answer> {
        let (answer, answered) = oneshot::channel();
        self.post(command(Reply { answer, _room: room.clone() }));
        answered
    }

    fn word(&self, refusal: &Refusal) -> Status {
        let reason = refusal.to_string();
        match refusal {
            Refusal::NotHosted { .. } => Status::not_found(reason),
            Refusal::Instance(_) | Refusal::StartTooFar | Refusal::NotAnInput => {
                Status::invalid_argument(reason)
            }
            Refusal::Conflict { .. } => Status::already_exists(reason),
            Refusal::StartPassed { .. } | Refusal::BitsOnly => Status::failed_precondition(reason),
            Refusal::TooManyOpen { .. } | Refusal::TooManyBytes { .. } => {
                Limit::OpenInstances.refuse(&self.metrics, reason)
            }
        }
    }
}

/// A refusal of entries, as a client gets it.
pub fn append_status(refusal: &AppendRefusal) -> Status {
    let code = match refusal {
        AppendRefusal::NoLog(_) => Code::FailedPrecondition,
        AppendRefusal::NotHosted { .. } => Code::NotFound,
        AppendRefusal::TooLarge { .. } | AppendRefusal::Sequence => Code::InvalidArgument,
        AppendRefusal::Gap { .. } => Code::Aborted,
        AppendRefusal::Forgotten { .. } => Code::OutOfRange,
    };
    Status::new(code, refusal.to_string())
}

fn change_status(refusal: &ChangeRefusal) -> Status {
    let code = match refusal {
        ChangeRefusal::Unapproved { .. } => Code::InvalidArgument,
        ChangeRefusal::Fixed(_) | ChangeRefusal::Relayer | ChangeRefusal::Overtaken(_) => {
            Code::FailedPrecondition
        }
    };
    Status::new(code, refusal.to_string())
}
