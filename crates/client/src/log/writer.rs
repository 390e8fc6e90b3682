//! One writer's entries, as its caller sees them. [`super::pipeline`] carries them.

use std::{
    pin::Pin,
    sync::{Arc, OnceLock},
    task::{Context, Poll},
};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tonic::Status;

use super::{LogClient, MAX_ENTRY_BYTES, pipeline};
use crate::Error;

/// What unanswered entries may take. It is a little more than a party holds for one member.
const WINDOW_BYTES: usize = 8 << 20;
/// What an entry takes of the window beside its data.
const ENTRY_BYTES: usize = 64;

/// A place among one writer's entries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Position {
    /// The writer's name among its member's: 1 to 255 bytes.
    pub writer: String,
    /// How many entries it has had before this place.
    pub sequence: u64,
    /// If the entries from here on may have been sent: a length that the log had before that. A
    /// party that no longer keeps that part of the log then refuses them, lest it double them.
    pub since: Option<u64>,
}

impl Position {
    /// Before the first entry of the writer with this name.
    pub fn start_of(writer: impl Into<String>) -> Self {
        Self { writer: writer.into(), sequence: 0, since: None }
    }
}

/// An entry that is certified, on the word of the member's own party.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Appended {
    /// Its place in the log.
    pub index: u64,
    /// Whether an earlier writer of the same name had put an entry with this number there. If so
    /// nothing was appended, and the bytes were not compared.
    pub was_there: bool,
}

/// Appends entries in order and exactly once, with many in flight. Clones are the same writer.
///
/// It reconnects and resends by itself. Once it has failed, every unanswered entry and every later
/// one fails too, and [`Self::position`] says where another writer can go on. Dropping it does not
/// take back what was sent.
///
/// ```no_run
/// # async fn example(log: quorate_client::LogClient) -> Result<(), quorate_client::Error> {
/// let (writer, mut receipts) = (log.writer(), Vec::new());
/// for number in 0..100_000 {
///     receipts.push(writer.send(format!("event {number}")).await?);
/// }
/// for receipt in receipts {
///     println!("{}", receipt.await?.index);
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Writer {
    queue: mpsc::UnboundedSender<Queued>,
    shared: Arc<Shared>,
}

pub(super) struct Shared {
    pub window: Semaphore,
    pub position: Mutex<Position>,
    pub failure: OnceLock<Error>,
}

pub(super) struct Queued {
    pub data: Bytes,
    pub answer: oneshot::Sender<Appended>,
}

/// A future of what becomes of one entry. A writer's receipts are ready in the order of its
/// entries. One that is dropped, or never awaited, holds nothing up.
pub struct Receipt {
    answer: oneshot::Receiver<Appended>,
    shared: Arc<Shared>,
}

impl Writer {
    pub(super) fn start(client: LogClient, position: Position) -> Self {
        let (queue, queued) = mpsc::unbounded_channel();
        let shared = Arc::new(Shared {
            window: Semaphore::new(WINDOW_BYTES),
            position: Mutex::new(position),
            failure: OnceLock::new(),
        });
        tokio::spawn(pipeline::run(client, queued, Arc::clone(&shared)));
        Self { queue, shared }
    }

    /// Makes `data` the writer's next entry. It waits only while 8 MiB are unanswered. If it fails,
    /// or its future is dropped, the entry has no number and is never sent.
    pub async fn send(&self, data: impl Into<Bytes>) -> Result<Receipt, Error> {
        let (data, shared) = (data.into(), Arc::clone(&self.shared));
        if data.len() > MAX_ENTRY_BYTES {
            return Err(Error::Refused(Status::invalid_argument(format!(
                "an entry takes at most {MAX_ENTRY_BYTES} bytes, and this one has {}",
                data.len()
            ))));
        }
        let room = shared.window.acquire_many(window_share(&data) as u32).await;
        room.map_err(|_| shared.error())?.forget();
        let (sender, answer) = oneshot::channel();
        self.queue.send(Queued { data, answer: sender }).map_err(|_| shared.error())?;
        Ok(Receipt { answer, shared })
    }

    /// The place of the first entry that has no answer. All before it are in the log. Give it to
    /// [`LogClient::writer_at`], and send the same entries from there on: none is doubled.
    pub fn position(&self) -> Position {
        self.shared.position.lock().clone()
    }
}

pub(super) fn window_share(data: &Bytes) -> usize {
    ENTRY_BYTES + data.len()
}

impl Shared {
    fn error(&self) -> Error {
        let cancelled = || Error::Refused(Status::cancelled("the writer's runtime has shut down"));
        self.failure.get().cloned().unwrap_or_else(cancelled)
    }
}

impl Future for Receipt {
    type Output = Result<Appended, Error>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.answer).poll(context).map_err(|_| self.shared.error())
    }
}
