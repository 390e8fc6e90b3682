//! A trial's writers: they append through the parties' public API, as any other would.

use std::{collections::VecDeque, ops::Range};

use bytes::Bytes;
use futures::future::try_join_all;
use parking_lot::Mutex;
use quorate_client::Error;
use quorate_proto::v1::{self, log_service_client::LogServiceClient};
use quorate_protocol::MemberId;
use tokio::{
    sync::mpsc,
    time::{Instant, timeout_at},
};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use super::Load;
use crate::peers::Peers;

/// What a trial's entries say. Each repeats its number, and a mark that no other trial has.
#[derive(Clone, Copy)]
pub(super) struct Contents {
    load: Load,
    mark: [u8; 12],
}

impl Contents {
    pub fn new(load: Load) -> Self {
        Self { load, mark: rand::random() }
    }

    pub fn entry(&self, number: u32) -> Bytes {
        let (pattern, size) =
            ([&number.to_le_bytes()[..], &self.mark].concat(), self.load.entry_bytes as usize);
        let mut entry = pattern.repeat(size.div_ceil(pattern.len()));
        entry.truncate(size);
        entry.into()
    }

    /// Whether `data` is one of them. Entries that are too short for the mark cannot be told.
    pub fn is_marked(&self, data: &[u8]) -> bool {
        data.get(size_of::<u32>()..).is_some_and(|rest| rest.starts_with(&self.mark))
    }
}

/// A party's word on where some consecutive entries are.
#[derive(Clone, Debug)]
pub(super) struct Receipt {
    pub member: MemberId,
    pub first_number: u32,
    pub indexes: Range<u64>,
}

/// What the writers were told.
#[derive(Default)]
pub(super) struct Receipts {
    pub all: Vec<Receipt>,
    /// How long each request took, in milliseconds.
    pub latencies: Vec<f64>,
    count: u32,
}

impl Receipts {
    pub fn add(&mut self, receipt: Receipt) {
        self.count =
            self.count.saturating_add((receipt.indexes.end - receipt.indexes.start) as u32);
        self.all.push(receipt);
    }

    /// How many entries have an index.
    pub fn count(&self) -> u32 {
        self.count
    }

    /// The index after the last.
    pub fn end(&self) -> u64 {
        self.all.iter().map(|receipt| receipt.indexes.end).max().unwrap_or(0)
    }
}

/// Appends until all is in or time is up, as members at even steps through the `honest` ones.
pub(super) async fn all(
    peers: &Peers,
    honest: &[MemberId],
    contents: Contents,
    deadline: Instant,
    on_appended: impl Fn(u32) + Sync,
) -> Result<Receipts, Error> {
    let (load, receipts) = (contents.load, Mutex::default());
    let writers = (0..load.writers).map(|writer| {
        let member = honest[writer as usize * honest.len() / load.writers as usize];
        write(peers, member, load.share(writer), contents, &receipts, &on_appended)
    });
    timeout_at(deadline, try_join_all(writers)).await.ok().transpose()?;
    Ok(receipts.into_inner())
}

async fn write(
    peers: &Peers,
    member: MemberId,
    share: Range<u32>,
    contents: Contents,
    receipts: &Mutex<Receipts>,
    on_appended: &(impl Fn(u32) + Sync),
) -> Result<(), Error> {
    let process = peers.party_of(member)?;
    let failed = |last| Error::Unreachable { address: peers.describe(process), last };
    let ended = || failed(Status::unavailable("the party ended the stream"));
    let writer = format!("trial-{}", hex::encode(contents.mark));
    let request = |numbers: Range<u32>| v1::AppendRequest {
        member: Some(member),
        writer: writer.clone(),
        sequence: (numbers.start - share.start).into(),
        entries: numbers.map(|number| contents.entry(number)).collect(),
        since: None,
    };
    let (requests, queue) = mpsc::channel(Load::WINDOW);
    requests.send(request(share.start..share.start)).await.map_err(|_| ended())?;
    let mut party = LogServiceClient::new(peers.channel(process)?);
    let mut answers = party.append(ReceiverStream::new(queue)).await.map_err(failed)?.into_inner();
    answers.message().await.map_err(failed)?.ok_or_else(ended)?;

    let step = contents.load.request_entries();
    let (mut firsts, mut unanswered) = (share.clone().step_by(step as usize), VecDeque::new());
    loop {
        for first in firsts.by_ref().take(Load::WINDOW - unanswered.len()) {
            // If the stream has ended, its answer says why.
            let _ = requests.send(request(first..share.end.min(first + step))).await;
            unanswered.push_back((first, Instant::now()));
        }
        let Some((mut first_number, sent)) = unanswered.pop_front() else { return Ok(()) };
        let answer = answers.message().await.map_err(failed)?.ok_or_else(ended)?;
        let mut receipts = receipts.lock();
        receipts.latencies.push(sent.elapsed().as_secs_f64() * 1000.0);
        for v1::IndexRange { first, count } in answer.indexes {
            let indexes = first..first.saturating_add(count.into());
            receipts.add(Receipt { member, first_number, indexes });
            first_number = first_number.saturating_add(count);
        }
        on_appended(receipts.count());
    }
}
