//! The tower layer that names each call's caller, and holds it to its limits.

use std::{
    ops::Deref,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use futures::{FutureExt, StreamExt, TryFutureExt, future::BoxFuture};
use http_body_util::{BodyExt, BodyStream, StreamBody};
use quorate_config::Identity;
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::CancellationToken;
use tonic::{Code, Request, Status, body::Body};
use tower::{Layer, Service};

use super::{
    account::{Account, Accounts},
    room::Room,
    sizes::{Headers, Largest},
    stopping,
};
use crate::Limit;

/// Who makes a call. The call counts against their limit for as long as this lives, so a handler
/// that returns a stream keeps it in the stream.
#[derive(Clone)]
pub struct Caller(Arc<Call>);

struct Call {
    accounts: Arc<Accounts>,
    account: Arc<Account>,
    request: Room,
    answer: Room,
    _slot: OwnedSemaphorePermit,
}

impl Caller {
    /// Waits until the caller may be sent a value of so many bytes. Call it before loading one, so
    /// that a caller who reads no answers cannot pile them up.
    pub async fn make_room(&self, bytes: usize) -> Result<(), Status> {
        let Call { accounts, account, answer, .. } = &*self.0;
        if answer.fit(bytes).await { Ok(()) } else { Err(accounts.refuse_bytes(account)) }
    }

    /// The same for an answer that is loaded already, and so must not wait.
    pub fn try_make_room(&self, bytes: usize) -> Result<(), Status> {
        let Call { accounts, account, answer, .. } = &*self.0;
        if answer.try_fit(bytes) { Ok(()) } else { Err(accounts.refuse_bytes(account)) }
    }

    /// Ends `body` at the header of a message that is too large, or that there is no room for.
    fn guard(&self, body: Body, largest: Option<Largest>) -> Body {
        let Call { accounts, account, request, .. } = &*self.0;
        let (accounts, account, room) =
            (Arc::clone(accounts), Arc::clone(account), request.clone());
        let mut headers = Headers::default();
        Body::new(StreamBody::new(BodyStream::new(body).map(move |frame| {
            let frame = frame?;
            let length = frame.data_ref().map_or(0, |data| headers.longest(data));
            largest.map_or(Ok(()), |largest| largest.check(length))?;
            if room.try_fit(length) { Ok(frame) } else { Err(accounts.refuse_bytes(&account)) }
        })))
    }

    /// Waits for `time`, after all the caller's other calls that do. It bounds how often one
    /// identity gets an answer that is far larger than its request.
    pub async fn pace(&self, time: Duration) {
        self.0.account.pace.wait(time).await;
    }
}

impl Deref for Caller {
    type Target = Identity;

    fn deref(&self) -> &Identity {
        &self.0.account.identity
    }
}

/// The caller of a request that came through a [`Server`](crate::Server).
pub fn caller<T>(request: &Request<T>) -> Result<Caller, Status> {
    request.extensions().get().cloned().ok_or_else(anonymous)
}

fn anonymous() -> Status {
    Status::unauthenticated("the connection has no identity")
}

#[derive(Clone)]
pub(super) struct AdmissionLayer {
    pub accounts: Arc<Accounts>,
    /// Cancelled when the server is gone.
    pub ended: CancellationToken,
}

impl<S> Layer<S> for AdmissionLayer {
    type Service = Admission<S>;

    fn layer(&self, inner: S) -> Admission<S> {
        Admission { inner, accounts: Arc::clone(&self.accounts), ended: self.ended.clone() }
    }
}

#[derive(Clone)]
pub(super) struct Admission<S> {
    inner: S,
    accounts: Arc<Accounts>,
    ended: CancellationToken,
}

impl<S> Admission<S> {
    fn admit(&self, request: &http::Request<Body>) -> Result<Caller, Status> {
        if self.ended.is_cancelled() {
            return Err(stopping());
        }
        let account: &Arc<Account> = request.extensions().get().ok_or_else(anonymous)?;
        Ok(Caller(Arc::new(Call {
            _slot: self.accounts.call(account)?,
            accounts: Arc::clone(&self.accounts),
            account: Arc::clone(account),
            request: account.requests.room(),
            answer: account.answers.room(),
        })))
    }
}

impl<S> Service<http::Request<Body>> for Admission<S>
where
    S: Service<http::Request<Body>, Response = http::Response<Body>>,
    S::Future: Send + 'static,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<S::Response, S::Error>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, mut request: http::Request<Body>) -> Self::Future {
        let caller = match self.admit(&request) {
            Ok(caller) => caller,
            Err(refusal) => return async { Ok(refusal.into_http()) }.boxed(),
        };
        request.extensions_mut().insert(caller.clone());
        let largest = Largest::of(request.uri().path(), &self.accounts.limits);
        let request = request.map(|body| caller.guard(body, largest));
        let metrics = self.accounts.metrics.clone();
        let answered = move |response: http::Response<Body>| {
            // An oversized message is refused with this code.
            let code = response.headers().get(Status::GRPC_STATUS);
            if code.is_some_and(|code| Code::from_bytes(code.as_bytes()) == Code::OutOfRange) {
                Limit::MessageBytes.count(&metrics);
            }
            let room = caller.0.answer.clone();
            drop(caller);
            response.map(|body| {
                Body::new(body.map_frame(move |frame| frame.map_data(|data| room.attach(data))))
            })
        };
        let (call, ended) = (self.inner.call(request).map_ok(answered), self.ended.clone());
        let unless_ended = async move {
            tokio::select! {
                biased;
                response = call => response,
                () = ended.cancelled() => Ok(stopping().into_http()),
            }
        };
        unless_ended.boxed()
    }
}
