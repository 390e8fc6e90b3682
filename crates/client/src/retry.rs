//! Trying a call again until time runs out.

use std::{error::Error as _, io, time::Duration};

use tokio::time::{Instant, sleep, timeout_at};
use tonic::{Code, Request, Response, Status};

use crate::Error;

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// Longer than anyone waits, and within what gRPC's timeout header can say.
const LONGEST_WAIT: Duration = Duration::from_secs(365 * 24 * 3600);

/// The time allowed for one call to one server, with all its attempts.
#[derive(Clone, Debug)]
pub struct Retry<'a> {
    address: &'a str,
    deadline: Instant,
    pause: Duration,
    /// Whether some attempt may have had its effect, though no answer said so.
    unanswered: bool,
}

impl<'a> Retry<'a> {
    /// Allows `patience`, from now.
    pub fn new(address: &'a str, patience: Duration) -> Self {
        let deadline = Instant::now() + patience.min(LONGEST_WAIT);
        Self { address, deadline, pause: FIRST_PAUSE, unanswered: false }
    }

    /// Sends `message` with the time left as its deadline, until there is an answer or a refusal.
    /// The call must be idempotent.
    pub async fn call<M: Clone, T, F: Future<Output = Result<Response<T>, Status>>>(
        &mut self,
        message: &M,
        send: impl Fn(Request<M>) -> F,
    ) -> Result<T, Error> {
        loop {
            let mut request = Request::new(message.clone());
            request.set_timeout(self.time_left());
            match timeout_at(self.deadline, send(request)).await {
                Ok(Ok(response)) => return Ok(response.into_inner()),
                Ok(Err(status)) => self.recover(status).await?,
                Err(_) => return Err(self.give_up(Status::deadline_exceeded("time ran out"))),
            }
        }
    }

    /// Waits for `step` of a stream, which has no deadline of its own, until time runs out.
    pub(crate) async fn within<T>(
        &self,
        step: impl Future<Output = Result<T, Status>>,
    ) -> Result<T, Status> {
        let in_time = timeout_at(self.deadline, step).await;
        in_time.unwrap_or_else(|_| Err(Status::deadline_exceeded("time ran out")))
    }

    /// Like [`Self::call`], for a proposal: if time runs out, the error says what that means.
    pub(crate) async fn propose<M: Clone, T, F: Future<Output = Result<Response<T>, Status>>>(
        &mut self,
        message: &M,
        send: impl Fn(Request<M>) -> F,
    ) -> Result<T, Error> {
        let answer = self.call(message, send).await;
        answer.map_err(|error| match error.code() {
            Code::Unavailable => error.of_unanswered_proposal(),
            Code::ResourceExhausted if self.unanswered => error.of_unanswered_proposal(),
            _ => error,
        })
    }

    pub(crate) fn time_left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }

    /// Pauses if another attempt could end differently, and fails if not.
    pub(crate) async fn recover(&mut self, status: Status) -> Result<(), Error> {
        let causes = || std::iter::successors(status.source(), |cause| (*cause).source());
        // Only a status made at this end, from a broken connection, has a cause.
        let is_broken = causes().next().is_some();
        let is_passing = matches!(
            status.code(),
            Code::Unavailable | Code::ResourceExhausted | Code::DeadlineExceeded | Code::Cancelled
        );
        if !is_broken && !is_passing {
            return Err(Error::Refused(status));
        }
        self.unanswered |= status.code() != Code::ResourceExhausted;
        let tls_refused = causes()
            .filter_map(|cause| cause.downcast_ref::<io::Error>())
            .any(|error| error.kind() == io::ErrorKind::InvalidData);
        if tls_refused || !self.pause().await {
            return Err(self.give_up(status));
        }
        Ok(())
    }

    /// Waits a little longer each time. False if no time would be left afterwards.
    pub(crate) async fn pause(&mut self) -> bool {
        let pause = self.pause.mul_f64(rand::random_range(0.5..1.0));
        if 2 * pause >= self.time_left() {
            return false;
        }
        self.pause = (self.pause * 2).min(LONGEST_PAUSE);
        sleep(pause).await;
        true
    }

    fn give_up(&self, last: Status) -> Error {
        match last.code() {
            Code::ResourceExhausted => Error::Refused(last),
            _ => Error::Unreachable { address: self.address.to_owned(), last },
        }
    }
}
