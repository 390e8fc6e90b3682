//! A stream of verified entries that outlives its connections.

use std::{time::Duration, vec};

use quorate_proto::v1;
use tokio::time::Instant;
use tonic::{Status, Streaming};

use super::{Entry, EntryError, FIRST_INDEX_TRAILER, LogClient, entry::malformed};
use crate::Error;

/// A stream that has lasted this long was no failed attempt, even if the log was idle.
const ESTABLISHED: Duration = Duration::from_secs(1);

/// Why a reader has no next entry.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// Retention has dropped the next entry at this party. Another party may still have it.
    #[error("that entry is no longer kept: this party's log starts at index {first_index}")]
    Dropped {
        /// The first index that the party keeps.
        first_index: u64,
    },
    /// The party sent an entry that does not verify. It is faulty.
    #[error("the party's answer is not to be trusted: {0}")]
    Unproved(#[from] EntryError),
    /// The party left entries out, or repeated some. It is faulty.
    #[error("the party's answer is not to be trusted: it sent entry {sent} in place of {expected}")]
    OutOfOrder {
        /// The index that was due.
        expected: u64,
        /// The index that came.
        sent: u64,
    },
    /// The party refused, or could not be reached.
    #[error(transparent)]
    Call(Error),
}

impl From<Error> for ReadError {
    fn from(error: Error) -> Self {
        let Error::Refused(status) = &error else { return Self::Call(error) };
        let trailer = status.metadata().get(FIRST_INDEX_TRAILER);
        let first_index = trailer.and_then(|index| index.to_str().ok()?.parse().ok());
        first_index.map_or(Self::Call(error), |first_index| Self::Dropped { first_index })
    }
}

/// Entries in the log's order, each verified, with none skipped and none twice.
pub struct Reader {
    client: LogClient,
    /// What is still to be asked for.
    request: v1::ReadRequest,
    stream: Option<(Streaming<v1::ReadResponse>, Instant)>,
    ready: vec::IntoIter<Entry>,
}

impl Reader {
    pub(super) fn new(client: LogClient, from: Option<u64>) -> Self {
        let request = v1::ReadRequest { member: client.0.member, from, count: None, follow: false };
        Self { client, request, stream: None, ready: Vec::new().into_iter() }
    }

    /// Waits at the end of the log, for as long as it takes.
    pub fn follow(mut self) -> Self {
        (self.request.follow, self.stream) = (true, None);
        self
    }

    /// Ends after `count` more entries.
    pub fn limit(mut self, count: u64) -> Self {
        self.request.from = self.ready.next().map(|entry| entry.index()).or(self.request.from);
        self.request.count = Some(count);
        Self { stream: None, ready: Vec::new().into_iter(), ..self }
    }

    /// The next entry, or `None` at the end. Fails if the party cannot be reached for the client's
    /// timeout. After a failure, or if the future is dropped, the next call goes on from the same
    /// place.
    pub async fn next(&mut self) -> Result<Option<Entry>, ReadError> {
        if self.ready.len() == 0
            && self.request.count != Some(0)
            && let Some(response) = self.receive().await?
        {
            // If this fails or is dropped, a new stream brings the entries again.
            let stream = self.stream.take();
            self.client.0.connection.learn(response.epoch).await?;
            self.accept(response)?;
            self.stream = stream;
        }
        Ok(self.ready.next())
    }

    fn accept(&mut self, mut response: v1::ReadResponse) -> Result<(), ReadError> {
        let v1::ReadRequest { from, count, .. } = self.request;
        response.entries.truncate(count.and_then(|it| it.try_into().ok()).unwrap_or(usize::MAX));
        let entries = self.client.verifier().verify_entries(response)?;
        let first = entries.first().ok_or_else(|| malformed("the answer is empty"))?;
        let mut expected = from.unwrap_or(first.index());
        for sent in entries.iter().map(Entry::index) {
            if sent != expected {
                return Err(ReadError::OutOfOrder { expected, sent });
            }
            expected += 1;
        }
        self.request.from = Some(expected);
        self.request.count = count.map(|count| count - entries.len() as u64);
        self.ready = entries.into_iter();
        Ok(())
    }

    async fn receive(&mut self) -> Result<Option<v1::ReadResponse>, Error> {
        let Self { client, request, stream: open, .. } = self;
        client.check_supported()?;
        let mut retry = client.0.retry();
        loop {
            let Some((stream, opened)) = open else {
                match retry.within(client.stub().read(*request)).await {
                    Ok(response) => *open = Some((response.into_inner(), Instant::now())),
                    Err(status) => retry.recover(status).await.map_err(|it| client.explain(it))?,
                }
                continue;
            };
            let next = match request.follow {
                true => stream.message().await,
                false => retry.within(stream.message()).await,
            };
            let was_established = request.follow && opened.elapsed() >= ESTABLISHED;
            let broken = match next {
                Ok(Some(response)) => return Ok(Some(response)),
                Ok(None) if request.follow => Status::unavailable("the party ended the stream"),
                Ok(None) => {
                    *open = None;
                    return Ok(None);
                }
                Err(status) => status,
            };
            *open = None;
            if was_established {
                retry = client.0.retry();
            }
            retry.recover(broken).await?;
        }
    }
}
