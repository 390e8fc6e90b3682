//! Writers' streams, and the room that their entries take until they are certified.

use std::{
    collections::HashMap,
    sync::{
        Arc, Weak,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use futures::{
    FutureExt, StreamExt, TryFutureExt,
    future::{BoxFuture, Shared},
    stream::{self, BoxStream},
};
use parking_lot::Mutex;
use quorate_config::Identity;
use quorate_engine::{Append, Appended};
use quorate_proto::v1;
use quorate_protocol::{Instance, MemberId, log::WriterId};
use quorate_runtime::{Caller, Node, append_status};
use tokio::{
    sync::{OnceCell, OwnedSemaphorePermit, Semaphore, mpsc},
    time::sleep,
};
use tokio_util::task::AbortOnDropHandle;
use tonic::{Code, Status, Streaming};

use crate::{acting_member, stopping};

/// What one member's entries may take: the batch in flight, the next, and one more request.
const MEMBER_BYTES: usize = 6 << 20;
/// The same for all the members of a process.
const PROCESS_BYTES: usize = 32 << 20;
/// What a request, and each entry in it, takes beside the data.
const REQUEST_BYTES: usize = 1024;
const ENTRY_BYTES: usize = 32;
/// How many answers a writer may leave unread.
const UNREAD: usize = 4096;
/// How long a party that has just started holds readers back while it looks for the log's end.
const CATCHING_UP: Duration = Duration::from_secs(3);

/// The statuses that count as refusals, each with its label in the metrics.
const REFUSALS: [(Code, &str); 6] = [
    (Code::InvalidArgument, "invalid_argument"),
    (Code::PermissionDenied, "permission_denied"),
    (Code::NotFound, "not_found"),
    (Code::FailedPrecondition, "failed_precondition"),
    (Code::Aborted, "aborted"),
    (Code::OutOfRange, "out_of_range"),
];

type Answer = BoxFuture<'static, Result<Appended, Status>>;

pub(super) struct Appender {
    node: Arc<Node>,
    room: Arc<Semaphore>,
    members: Mutex<HashMap<MemberId, Weak<Semaphore>>>,
    /// Done once the party has had all that some quorum process has.
    caught_up: std::sync::OnceLock<(Shared<Answer>, Shared<BoxFuture<'static, ()>>)>,
    quorum_has_log: OnceCell<()>,
}

impl Appender {
    pub fn new(node: Arc<Node>) -> Self {
        let (members, caught_up, quorum_has_log) = Default::default();
        let room = Arc::new(Semaphore::new(PROCESS_BYTES));
        REFUSALS.iter().for_each(|(_, label)| node.metrics.log().refused(label, 0));
        Self { node, room, members, caught_up, quorum_has_log }
    }

    /// One question to the engine serves all callers, so that those who hang up leave nothing there.
    fn catching_up(&self, member: MemberId) -> (Shared<Answer>, Shared<BoxFuture<'static, ()>>) {
        let ask = || {
            let (writer, entries) = (WriterId([0; 16]), Vec::new());
            let nothing = Append { member, writer, sequence: 0, entries, since: None };
            (
                self.node.engine.append(nothing, ()).boxed().shared(),
                sleep(CATCHING_UP).boxed().shared(),
            )
        };
        self.caught_up.get_or_init(ask).clone()
    }

    /// A party that cannot reach the quorum still serves what it has.
    pub async fn catch_up_a_while(&self, member: MemberId) {
        let (caught_up, patience) = self.catching_up(member);
        futures::future::select(caught_up, patience).await;
    }

    pub fn serve(
        self: Arc<Self>,
        caller: Caller,
        requests: Streaming<v1::AppendRequest>,
    ) -> BoxStream<'static, Result<v1::AppendResponse, Status>> {
        let ((answers, unread), node) = (mpsc::channel(UNREAD), Arc::clone(&self.node));
        // A task of its own, so that reading goes on while the first answer is awaited.
        let reading = AbortOnDropHandle::new(tokio::spawn(async move {
            let read =
                self.node.stopping.run_until_cancelled(self.read(&caller, requests, &answers));
            if let Err(refusal) = read.await.unwrap_or_else(|| Err(stopping())) {
                let _ = answers.send(async { Err(refusal) }.boxed()).await;
            }
            // The call counts against its caller until the last answer has gone.
            let _ = answers.reserve_many(UNREAD).await;
        }));
        let responses =
            stream::try_unfold((unread, node, reading), |(mut unread, node, reading)| async {
                let Some(answer) = unread.recv().await else { return Ok(None) };
                let answer =
                    node.stopping.run_until_cancelled(answer).await.ok_or_else(stopping)?;
                let response = response(
                    answer.inspect_err(|it| count(it, &node))?,
                    node.archive.extent().length,
                );
                Ok(Some((response, (unread, node, reading))))
            });
        responses.boxed()
    }

    async fn read(
        &self,
        caller: &Caller,
        mut requests: Streaming<v1::AppendRequest>,
        answers: &mpsc::Sender<Answer>,
    ) -> Result<(), Status> {
        let Some(first) = requests.message().await? else { return Ok(()) };
        let member = acting_member(&self.node, caller, first.member, Identity::may_propose_for)?;
        let (writer, room) = (writer(&first.writer)?, self.room_of(member));
        self.quorum_has_log
            .get_or_try_init(|| self.node.check_quorum_is_upgraded("append"))
            .await?;
        let nothing = self.catching_up(member).0.await?;
        answers.send(async { Ok(nothing) }.boxed()).await.or(Err(stopping()))?;

        let (mut next, without_index) = (Some(first), Arc::new(AtomicUsize::new(0)));
        while let Some(v1::AppendRequest { sequence, entries, since, .. }) = next {
            // Copied, or a small entry could pin the whole buffer that it was read into.
            let entries = compact(&entries);
            let mut append = Append { member, writer, sequence, entries, since };
            append.check().map_err(|refusal| append_status(&refusal))?;
            if !append.entries.is_empty() {
                let place = answers.reserve().await.or(Err(stopping()))?;
                let permits = self.make_room(&append, &room).await?;
                if without_index.fetch_add(1, Relaxed) > 0 {
                    append.since = Some(0);
                }
                let without_index = Arc::clone(&without_index);
                let count_off = move |_: &Appended| _ = without_index.fetch_sub(1, Relaxed);
                place.send(self.node.engine.append(append, permits).inspect_ok(count_off).boxed());
            }
            next = requests.message().await?;
        }
        Ok(())
    }

    fn room_of(&self, member: MemberId) -> Arc<Semaphore> {
        let mut members = self.members.lock();
        members.get(&member).and_then(Weak::upgrade).unwrap_or_else(|| {
            let room = Arc::new(Semaphore::new(MEMBER_BYTES));
            members.insert(member, Arc::downgrade(&room));
            room
        })
    }

    /// Waits in line, first among the member's writers and then among the members.
    async fn make_room(
        &self,
        append: &Append,
        own: &Arc<Semaphore>,
    ) -> Result<[OwnedSemaphorePermit; 2], Status> {
        let entries = append.entries.iter().map(|entry| ENTRY_BYTES + entry.len());
        let bytes = (REQUEST_BYTES + entries.sum::<usize>()) as u32;
        if own.available_permits().min(self.room.available_permits()) < bytes as usize {
            self.node.metrics.log().held_back();
        }
        let take = |room: &Arc<Semaphore>| Arc::clone(room).acquire_many_owned(bytes);
        let own = take(own).await.or(Err(stopping()))?;
        Ok([own, take(&self.room).await.or(Err(stopping()))?])
    }
}

fn count(failure: &Status, node: &Node) {
    let refusal = REFUSALS.iter().find(|(code, _)| *code == failure.code());
    refusal.into_iter().for_each(|(_, label)| node.metrics.log().refused(label, 1));
}

fn compact(entries: &[bytes::Bytes]) -> Vec<bytes::Bytes> {
    let mut all = bytes::Bytes::from(entries.concat());
    entries.iter().map(|entry| all.split_to(entry.len())).collect()
}

fn writer(name: &str) -> Result<WriterId, Status> {
    match name.len() {
        1..=Instance::MAX_NAME_BYTES => Ok(WriterId::of(name)),
        length => Err(Status::invalid_argument(format!(
            "a writer's name takes 1 to {} bytes, and this one has {length}",
            Instance::MAX_NAME_BYTES
        ))),
    }
}

fn response(Appended { indexes, repeated }: Appended, length: u64) -> v1::AppendResponse {
    let range = |it: std::ops::Range<u64>| v1::IndexRange {
        first: it.start,
        count: (it.end - it.start) as u32,
    };
    v1::AppendResponse { length, indexes: indexes.into_iter().map(range).collect(), repeated }
}
