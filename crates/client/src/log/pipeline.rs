//! The task behind a [`super::Writer`]. It packs entries into requests, keeps each until it is
//! answered, and sends those again on a new stream when one breaks.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use bytes::Bytes;
use quorate_proto::v1;
use tokio::{
    sync::{mpsc, oneshot},
    time::{Instant, sleep, sleep_until},
};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Code, Status};

use super::{
    Appended, LogClient,
    writer::{Queued, Shared, window_share},
};
use crate::{Error, Retry};

/// A request takes no entry that would bring it past either of these, unless that is its first.
const REQUEST_BYTES: usize = 256 << 10;
const REQUEST_ENTRIES: usize = 4000;
/// While others are in flight, entries gather for so long before the next request.
const LINGER: Duration = Duration::from_millis(1);
/// An idle stream is closed, since the length that it last gave grows too old to serve as `since`.
const IDLE: Duration = Duration::from_secs(5);

struct Request {
    sequence: u64,
    entries: Vec<Bytes>,
    answers: Vec<oneshot::Sender<Appended>>,
    /// A length that the log had before this was first sent.
    length_before: u64,
    is_resent: bool,
}

struct Pipeline {
    shared: Arc<Shared>,
    queue: mpsc::UnboundedReceiver<Queued>,
    /// Taken from the queue, and in no request yet.
    head: Option<Queued>,
    unanswered: VecDeque<Request>,
    next_sequence: u64,
    /// The greatest length that a party has said.
    length: u64,
    /// The `since` of the writer that this one took over from, until the log ends among its entries.
    inherited: Option<u64>,
}

pub(super) async fn run(
    client: LogClient,
    queue: mpsc::UnboundedReceiver<Queued>,
    shared: Arc<Shared>,
) {
    let start = shared.position.lock().clone();
    let mut pipeline = Pipeline {
        shared,
        queue,
        head: None,
        unanswered: VecDeque::new(),
        next_sequence: start.sequence,
        length: 0,
        inherited: start.since,
    };
    // Before the pipeline is dropped, which is what wakes the receipts.
    if let Err(error) = pipeline.run(&client, &start.writer).await {
        pipeline.shared.failure.get_or_init(|| client.explain(error));
    }
    pipeline.shared.window.close();
}

impl Pipeline {
    async fn run(&mut self, client: &LogClient, writer: &str) -> Result<(), Error> {
        client.check_supported()?;
        let mut retry = client.0.retry();
        loop {
            if self.is_idle() {
                let Some(first) = self.queue.recv().await else { return Ok(()) };
                (self.head, retry) = (Some(first), client.0.retry());
            }
            match self.converse(client, writer, &mut retry).await {
                Ok(()) => {}
                Err(_) if self.is_idle() => {}
                // The party may only have fallen behind.
                Err(status) if status.code() == Code::Aborted && retry.pause().await => {}
                Err(status) => retry.recover(status).await?,
            }
        }
    }

    fn is_idle(&self) -> bool {
        self.head.is_none() && self.unanswered.is_empty()
    }

    /// Serves the writer on one stream, until it is idle. Progress renews `retry`.
    async fn converse<'a>(
        &mut self,
        client: &'a LogClient,
        writer: &str,
        retry: &mut Retry<'a>,
    ) -> Result<(), Status> {
        let (requests, outgoing) = mpsc::unbounded_channel();
        // If the stream has ended, its responses say why.
        let send = |request| drop(requests.send(request));
        let (member, writer) = (client.0.member, writer.to_owned());
        send(v1::AppendRequest { member, writer, ..Default::default() });
        let outgoing = UnboundedReceiverStream::new(outgoing);
        let mut responses = retry.within(client.stub().append(outgoing)).await?.into_inner();
        let greeting = retry.within(responses.message()).await?.ok_or_else(ended)?;
        self.length = self.length.max(greeting.length);
        self.unanswered.iter_mut().for_each(|request| request.is_resent = true);
        self.unanswered.iter().for_each(|request| send(self.to_proto(request)));

        let mut next_request = Instant::now();
        loop {
            let is_idle = self.is_idle();
            while self.head.is_some()
                && (self.unanswered.is_empty() || next_request <= Instant::now())
            {
                let request = self.pack();
                send(self.to_proto(&request));
                self.unanswered.push_back(request);
                self.publish_position();
                if self.head.is_none() {
                    next_request = Instant::now() + LINGER;
                }
            }
            tokio::select! {
                biased;
                response = responses.message() => {
                    self.settle(response?.ok_or_else(ended)?)?;
                    *retry = client.0.retry();
                }
                () = sleep(retry.time_left()), if !is_idle => return Err(uncertified()),
                () = sleep_until(next_request), if self.head.is_some() => {}
                next = self.queue.recv(), if self.head.is_none() && (is_idle || !self.is_done()) => {
                    self.head = next;
                    match (is_idle, &self.head) {
                        (true, None) => break,
                        (true, Some(_)) => *retry = client.0.retry(),
                        (false, _) => {}
                    }
                }
                () = sleep(IDLE), if is_idle => break,
            }
        }
        // So that the party sees the call end, rather than be cancelled.
        drop(requests);
        client.0.retry().within(responses.message()).await.map(drop)
    }

    /// Whether the writer is gone, and all its entries are taken.
    fn is_done(&self) -> bool {
        self.queue.is_closed() && self.queue.is_empty()
    }

    /// Makes a request of the entries that wait. One that does not fit is left as the head.
    fn pack(&mut self) -> Request {
        let (mut entries, mut answers, mut bytes) = (Vec::new(), Vec::new(), 0);
        while let Some(next) = self.head.take().or_else(|| self.queue.try_recv().ok()) {
            bytes += next.data.len();
            if entries.len() == REQUEST_ENTRIES || (bytes > REQUEST_BYTES && !entries.is_empty()) {
                self.head = Some(next);
                break;
            }
            entries.push(next.data);
            answers.push(next.answer);
        }
        let sequence = self.next_sequence;
        // The party refuses numbers that overflow.
        self.next_sequence = sequence.saturating_add(entries.len() as u64);
        Request { sequence, entries, answers, length_before: self.length, is_resent: false }
    }

    /// New entries carry `since` too while a resent one is unanswered. Otherwise a party that refuses
    /// that one could take these for the writer's first, and leave a hole.
    fn to_proto(&self, request: &Request) -> v1::AppendRequest {
        let resent = self.unanswered.front().filter(|oldest| oldest.is_resent);
        v1::AppendRequest {
            sequence: request.sequence,
            entries: request.entries.clone(),
            since: self.inherited.or(resent.map(|oldest| oldest.length_before)),
            ..Default::default()
        }
    }

    fn settle(&mut self, response: v1::AppendResponse) -> Result<(), Status> {
        let v1::AppendResponse { length, indexes, repeated } = response;
        let count: u64 = indexes.iter().map(|range| u64::from(range.count)).sum();
        let Request { entries, answers, length_before, is_resent, .. } = self
            .unanswered
            .pop_front_if(|request| request.entries.len() as u64 == count)
            .ok_or_else(|| Status::data_loss("the party's answer does not fit the request"))?;
        self.length = self.length.max(length);
        self.inherited = self.inherited.filter(|_| u64::from(repeated) == count);
        self.publish_position();
        self.shared.window.add_permits(entries.iter().map(window_share).sum());

        let indexes =
            indexes.iter().flat_map(|it| it.first..it.first.saturating_add(it.count.into()));
        for ((answer, index), place) in answers.into_iter().zip(indexes).zip(0..) {
            // What this writer's own earlier attempt has appended does not count.
            let was_there = place < repeated && (!is_resent || index < length_before);
            let _ = answer.send(Appended { index, was_there });
        }
        Ok(())
    }

    fn publish_position(&self) {
        let (oldest, mut position) = (self.unanswered.front(), self.shared.position.lock());
        position.sequence = oldest.map_or(self.next_sequence, |request| request.sequence);
        position.since = self.inherited.or(oldest.map(|request| request.length_before));
    }
}

fn ended() -> Status {
    Status::unavailable("the party ended the stream")
}

fn uncertified() -> Status {
    Status::deadline_exceeded("time ran out before the entries were certified")
}
