//! A stream of decisions that outlives its connections.

use quorate_proto::v1;
use tonic::{Status, Streaming};

use crate::{AnyDecision, Decision, Error, PartyClient};

/// One member's decisions that are bits. It is an [`AnyWatch`] that leaves the others out.
pub struct Watch(pub(crate) AnyWatch);

impl Watch {
    /// Where a later watch resumes: after the last decision that [`Self::next`] returned.
    pub fn cursor(&self) -> &str {
        self.0.cursor()
    }

    /// As [`AnyWatch::next`].
    pub async fn next(&mut self) -> Result<Decision, Error> {
        Ok(self.0.next().await?.try_into()?)
    }
}

/// One member's decisions, in the order that it learnt them.
///
/// When the stream breaks it resumes from its cursor. None is skipped; one repeats only if the
/// party has lost its store, or gone back to an older copy.
pub struct AnyWatch {
    client: PartyClient,
    any_value: bool,
    cursor: String,
    stream: Option<Streaming<v1::WatchDecisionsResponse>>,
}

impl AnyWatch {
    pub(crate) fn new(client: PartyClient, cursor: &str, any_value: bool) -> Self {
        Self { client, any_value, cursor: cursor.to_owned(), stream: None }
    }

    /// Where a later watch resumes: after the last decision that [`Self::next`] returned.
    pub fn cursor(&self) -> &str {
        &self.cursor
    }

    /// Waits as long as it takes for the next decision, and verifies it. Fails if the party cannot
    /// be reached for the client's timeout; calling again goes on from the same place.
    pub async fn next(&mut self) -> Result<AnyDecision, Error> {
        let PartyClient { connection, member } = &self.client;
        let mut retry = connection.retry();
        loop {
            let Some(stream) = &mut self.stream else {
                let request = v1::WatchDecisionsRequest {
                    member: *member,
                    cursor: self.cursor.clone(),
                    any_value: self.any_value,
                };
                // Sent without a deadline, which would end the stream.
                match retry.within(self.client.stub().watch_decisions(request)).await {
                    Ok(response) => self.stream = Some(response.into_inner()),
                    Err(status) => retry.recover(status).await?,
                }
                continue;
            };
            let broken = match stream.message().await {
                Ok(Some(next)) => {
                    // If this fails or is dropped, a new stream brings the decision again.
                    let (stream, wire) = (self.stream.take(), next.decision.unwrap_or_default());
                    connection.learn(wire.epoch).await?;
                    let decision = connection.verifier.verify_any(&wire)?;
                    self.stream = stream;
                    self.cursor = next.cursor;
                    return Ok(decision);
                }
                Ok(None) => Status::unavailable("the party ended the stream"),
                Err(status) => status,
            };
            self.stream = None;
            retry = connection.retry();
            retry.recover(broken).await?;
        }
    }
}
