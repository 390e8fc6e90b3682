//! From TCP connections to authenticated ones.

use std::{
    collections::VecDeque,
    convert::Infallible,
    io::{self, IoSlice},
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use futures::{Stream, stream};
use quorate_config::Trust;
use socket2::{SockRef, TcpKeepalive};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::{TcpListener, TcpStream},
    sync::OwnedSemaphorePermit,
    task::{AbortHandle, JoinSet},
    time::{sleep, timeout},
};
use tokio_rustls::server::TlsStream;
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};
use tonic::transport::server::Connected;

use super::{
    KEEPALIVE,
    account::{Account, Accounts},
    tls,
};
use crate::{clock::Throttle, members::Follower};

/// Past this many, the oldest handshake gives way, so that silent strangers cannot bar the door.
const HANDSHAKES: usize = 1024;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(15);
/// A process that waits to join is refused again and again, which is as it should be.
const BETWEEN_WARNINGS: Duration = Duration::from_secs(60);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

pub(super) struct Door {
    /// Breaks every connection that came through. A peer can put a polite end off for long.
    pub cut: CancellationToken,
    pub follower: Option<Follower>,
    listener: TcpListener,
    tls: tls::Acceptor,
    trust: Arc<Trust>,
    accounts: Arc<Accounts>,
    handshakes: JoinSet<io::Result<Connection>>,
    by_age: VecDeque<AbortHandle>,
    warnings: Throttle,
}

impl Door {
    pub fn new(
        listener: TcpListener,
        tls: tls::Acceptor,
        trust: Arc<Trust>,
        accounts: Arc<Accounts>,
    ) -> Self {
        let (cut, follower, handshakes, by_age, warnings) = Default::default();
        Self { cut, follower, listener, tls, trust, accounts, handshakes, by_age, warnings }
    }

    /// The connections whose holder proved an identity, and is within its limit.
    pub fn connections(self) -> impl Stream<Item = Result<Connection, Infallible>> {
        stream::unfold(self, |mut door| async { Some((Ok(door.next().await), door)) })
    }

    async fn next(&mut self) -> Connection {
        loop {
            tokio::select! {
                biased;
                Some(handshake) = self.handshakes.join_next() => match handshake {
                    Ok(Ok(connection)) => return connection,
                    // TLS reports a bad certificate so. A port scan or a probe is not worth a line.
                    Ok(Err(error)) if error.kind() == io::ErrorKind::InvalidData => {
                        self.follower.iter().for_each(Follower::doubt);
                        self.warn("refused a connection", &error);
                    }
                    _ => {}
                },
                accepted = self.listener.accept() => match accepted {
                    Ok((stream, _)) => self.greet(stream),
                    Err(error) => {
                        self.warn("cannot accept a connection", &error);
                        sleep(ACCEPT_RETRY).await;
                    }
                },
            }
        }
    }

    fn greet(&mut self, stream: TcpStream) {
        self.by_age.retain(|handshake| !handshake.is_finished());
        if self.by_age.len() >= HANDSHAKES
            && let Some(oldest) = self.by_age.pop_front()
        {
            oldest.abort();
        }
        let handshake = handshake(
            stream,
            self.tls.clone(),
            Arc::clone(&self.trust),
            Arc::clone(&self.accounts),
            self.cut.clone(),
        );
        self.by_age.push_back(self.handshakes.spawn(handshake));
    }

    fn warn(&mut self, what: &str, error: &io::Error) {
        if self.warnings.allows_every(BETWEEN_WARNINGS) {
            tracing::warn!(error = %tls::reason(error), "{what}");
        }
    }
}

async fn handshake(
    stream: TcpStream,
    tls: tls::Acceptor,
    trust: Arc<Trust>,
    accounts: Arc<Accounts>,
    cut: CancellationToken,
) -> io::Result<Connection> {
    // tonic applies its own TCP settings only to a listener that it binds itself.
    stream.set_nodelay(true)?;
    SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE))?;
    let stream = timeout(HANDSHAKE_TIMEOUT, tls.accept(stream)).await??;
    let refused = |reason: String| io::Error::new(io::ErrorKind::InvalidData, reason);
    let certificate = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
    let visitor = trust
        .admit(certificate.map_or(&[][..], |der| der))
        .map_err(|error| refused(error.to_string()))?;
    let (account, slot) =
        accounts.connect(visitor).map_err(|status| refused(status.message().into()))?;
    Ok(Connection { stream, account, cut: Box::pin(cut.cancelled_owned()), _slot: slot })
}

/// A TLS stream, and whose it is.
pub(super) struct Connection {
    stream: TlsStream<TcpStream>,
    account: Arc<Account>,
    cut: Pin<Box<WaitForCancellationFutureOwned>>,
    _slot: OwnedSemaphorePermit,
}

impl Connection {
    /// The stream, unless it is cut. The task is woken when it is.
    fn stream(&mut self, cx: &mut Context<'_>) -> io::Result<Pin<&mut TlsStream<TcpStream>>> {
        match self.cut.as_mut().poll(cx) {
            Poll::Ready(()) => Err(io::ErrorKind::ConnectionAborted.into()),
            Poll::Pending => Ok(Pin::new(&mut self.stream)),
        }
    }
}

impl Connected for Connection {
    type ConnectInfo = Arc<Account>;

    fn connect_info(&self) -> Arc<Account> {
        Arc::clone(&self.account)
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.stream(cx)?.poll_read(cx, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.stream(cx)?.poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.stream(cx)?.poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream(cx)?.poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream(cx)?.poll_shutdown(cx)
    }
}
