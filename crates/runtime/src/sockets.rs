//! The sockets that a process listens on. They outlast its epochs, so that a call which comes
//! between two waits for the next, and is not refused.

use std::{
    net::{SocketAddr, TcpListener},
    time::Duration,
};

use quorate_config::Listen;
use quorate_telemetry::{Metrics, Readiness};
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

use crate::{Error, server::listen};

/// How long a caller is left waiting for a process that may be about to join.
const HOLD: Duration = Duration::from_millis(250);
/// More than the kernel queues, so that a flood cannot keep the thread.
const TURNED_AWAY_AT_ONCE: usize = 8192;

#[derive(Default)]
pub(crate) struct Sockets {
    grpc: Option<(SocketAddr, TcpListener)>,
    probes: Option<(SocketAddr, AbortOnDropHandle<()>)>,
}

impl Sockets {
    /// Listens where `wanted` says, and nowhere else.
    pub async fn move_to(
        &mut self,
        wanted: Option<Listen>,
        metrics: &Metrics,
        readiness: &Readiness,
    ) -> Result<(), Error> {
        let (grpc, probes) = (wanted.map(|it| it.grpc), wanted.and_then(|it| it.metrics));
        self.grpc.take_if(|(address, _)| Some(*address) != grpc);
        // With no address of its own any more, a process still answers probes where it did.
        let moves = |address: SocketAddr| wanted.is_some() && Some(address) != probes;
        if let Some((_, serving)) = self.probes.take_if(|(address, _)| moves(*address)) {
            serving.abort();
            let _ = serving.await;
        }
        if let Some(address) = grpc.filter(|_| self.grpc.is_none()) {
            self.grpc = Some((address, listen(address)?));
        }
        if let Some(address) = probes.filter(|_| self.probes.is_none()) {
            let listener = listen(address)?.try_into().map_err(Error::internal)?;
            let serving = quorate_telemetry::serve(listener, metrics.clone(), readiness.clone());
            self.probes = Some((address, AbortOnDropHandle::new(tokio::spawn(serving))));
        }
        Ok(())
    }

    /// The socket for peers and clients, for one epoch's server.
    pub fn grpc(&self) -> Result<TcpListener, Error> {
        let (_, listener) = self.grpc.as_ref().ok_or_else(|| Error::internal("nothing listens"))?;
        listener.try_clone().map_err(Error::internal)
    }

    /// For a process that serves nothing: calls `knocked` when someone connects, and hangs up a
    /// while later. It returns only if it fails.
    pub async fn turn_away(&self, knocked: impl Fn()) -> Result<(), Error> {
        if self.grpc.is_none() {
            return std::future::pending().await;
        }
        let door: tokio::net::TcpListener = self.grpc()?.try_into().map_err(Error::internal)?;
        let queue = self.grpc()?;
        loop {
            // Those who come after the first stay in the kernel's queue, for the next epoch's server.
            let _first = door.accept().await;
            // Twice, since the first to knock may be ahead of all those whom the process asks.
            for _ in 0..2 {
                knocked();
                sleep(HOLD / 2).await;
            }
            queue.incoming().take(TURNED_AWAY_AT_ONCE).map_while(Result::ok).for_each(drop);
        }
    }
}
