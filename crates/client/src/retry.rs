//! Trying a call again until time runs out.

use std::{error::Error as _, io, time::Duration};

use tokio::time::{Instant, sleep, timeout_at};
use tonic::{Code, Request, Response, Status};

use crate::{Error, connection::Connection, error::root_cause};

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// Pauses grow slowly while a server is away, so that its return is noticed soon.
const GROWTH: f64 = 1.125;
/// And quickly while it is overloaded.
const BACKING_OFF: f64 = 2.0;
/// An attempt that has lasted this long was no failure, so the pauses start again.
const ESTABLISHED: Duration = Duration::from_secs(6);
/// Processes learn of a change at different times, and may refuse each other's TLS meanwhile.
const CHANGING: Duration = Duration::from_secs(2);
/// Longer than anyone waits, and within what gRPC's timeout header can say.
const LONGEST_WAIT: Duration = Duration::from_secs(365 * 24 * 3600);

/// The time allowed for one call to one server, with all its attempts.
#[derive(Clone, Debug)]
pub struct Retry<'a> {
    server: Server<'a>,
    deadline: Instant,
    pause: Duration,
    /// When the attempts began to fail, and when the last did.
    failing: Option<(Instant, Instant)>,
    /// Whether some attempt may have had its effect, though no answer said so.
    unanswered: bool,
}

#[derive(Clone, Debug)]
enum Server<'a> {
    At(&'a str),
    /// With the route that the last attempt took.
    Over(&'a Connection, u32),
}

impl<'a> Retry<'a> {
    /// Allows `patience`, from now.
    pub fn new(address: &'a str, patience: Duration) -> Self {
        let (server, deadline) = (Server::At(address), Instant::now() + patience.min(LONGEST_WAIT));
        Self { server, deadline, pause: FIRST_PAUSE, failing: None, unanswered: false }
    }

    /// The same, and it follows the server through changes of the members.
    pub(crate) fn over(connection: &'a Connection, patience: Duration) -> Self {
        Self { server: Server::Over(connection, connection.route()), ..Self::new("", patience) }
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
            Code::ResourceExhausted | Code::PermissionDenied if self.unanswered => {
                error.of_unanswered_proposal()
            }
            _ => error,
        })
    }

    pub(crate) fn time_left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }

    /// Pauses if another attempt could end differently, and fails if not.
    pub(crate) async fn recover(&mut self, status: Status) -> Result<(), Error> {
        // Only a status made at this end, from a broken connection, has a cause.
        let is_broken = status.source().is_some();
        let is_passing = matches!(
            status.code(),
            Code::Unavailable | Code::ResourceExhausted | Code::DeadlineExceeded | Code::Cancelled
        );
        if !is_broken && !is_passing {
            return Err(Error::Refused(status));
        }
        let (since, mut is_final) = (self.note_failure(), is_tls_failure(&status));
        let is_overloaded = status.code() == Code::ResourceExhausted;
        self.unanswered |= !is_overloaded && !is_final;
        if let Server::Over(connection, route) = self.server
            && !is_overloaded
            && connection.verifier.cluster().manifest().check_changeable().is_ok()
        {
            let has_changed = || connection.verifier.cluster().epoch() > 0;
            let is_lasting = since.elapsed() >= CHANGING;
            if is_final && (is_lasting || !has_changed()) {
                let _ = timeout_at(self.deadline, connection.search()).await;
            } else {
                connection.search_in_background();
            }
            connection.reroute()?;
            if connection.route() != route {
                (self.server, self.failing) = (Server::Over(connection, connection.route()), None);
                return Ok(());
            }
            is_final &= is_lasting || !has_changed();
            let is_unwelcome = is_turned_away(&status) || connection.is_turned_away_since(since);
            if is_unwelcome && (is_final || is_lasting && is_broken) {
                return Err(Error::Refused(Status::permission_denied(format!(
                    "the cluster refuses this client's certificate: its member was removed, it was \
                     revoked, or its authority is not the cluster's ({}: {})",
                    connection.address(),
                    root_cause(&status)
                ))));
            }
        }
        if is_final || !self.wait(if is_overloaded { BACKING_OFF } else { GROWTH }).await {
            return Err(self.give_up(status));
        }
        Ok(())
    }

    /// Returns when this run of failures began.
    fn note_failure(&mut self) -> Instant {
        let now = Instant::now();
        let since = match self.failing {
            Some((since, last)) if now - last < ESTABLISHED => since,
            _ => {
                self.pause = FIRST_PAUSE;
                now
            }
        };
        self.failing = Some((since, now));
        since
    }

    /// Waits a little longer each time. False if no time would be left afterwards.
    pub(crate) async fn pause(&mut self) -> bool {
        self.wait(GROWTH).await
    }

    async fn wait(&mut self, growth: f64) -> bool {
        let pause = self.pause.mul_f64(rand::random_range(0.5..1.0));
        if 2 * pause >= self.time_left() {
            return false;
        }
        self.pause = self.pause.mul_f64(growth).min(LONGEST_PAUSE);
        sleep(pause).await;
        true
    }

    fn give_up(&self, last: Status) -> Error {
        let address = match self.server {
            Server::At(address) => address.to_owned(),
            Server::Over(connection, _) => connection.address(),
        };
        match last.code() {
            Code::ResourceExhausted => Error::Refused(last),
            _ => Error::Unreachable { address, last },
        }
    }
}

/// Whether either end has refused the other's TLS.
fn is_tls_failure(status: &Status) -> bool {
    std::iter::successors(status.source(), |cause| (*cause).source())
        .filter_map(|cause| cause.downcast_ref::<io::Error>())
        .any(|error| error.kind() == io::ErrorKind::InvalidData)
}

/// Whether it was the server that refused. HTTP/2 passes on only the text of TLS's error.
pub(crate) fn is_turned_away(status: &Status) -> bool {
    is_tls_failure(status) && root_cause(status).contains("received fatal alert")
}
