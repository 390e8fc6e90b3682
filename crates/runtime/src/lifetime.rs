//! A process from its start to its stop: one epoch after another, and what outlasts them.

use std::sync::Arc;

use futures::future::BoxFuture;
use quorate_config::{Access, Duty, Home, Listen, Process};
use quorate_proto::v1::EpochPhase;
use quorate_protocol::Offence;
use quorate_telemetry::{Metrics, Readiness, Shape};
use strum::VariantArray;
use tokio::task;
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;

use crate::{
    Error, Limit, Node, Troubles,
    engine::Carried,
    epoch,
    members::{Follower, Stage, Vigil},
    sockets::Sockets,
};

/// What a role adds to a process.
#[derive(Clone, Copy)]
pub struct Service {
    /// The names of its gRPC services.
    pub names: &'static [&'static str],
    /// Makes them, once for each epoch.
    pub routes: fn(Node) -> Routes,
}

/// What a process keeps from one epoch to the next.
pub(crate) struct Lifetime {
    pub home: Arc<dyn Home>,
    pub service: Service,
    pub shutdown: CancellationToken,
    pub incarnation: u64,
    pub metrics: Metrics,
    pub readiness: Readiness,
    pub troubles: Troubles,
    pub sockets: Sockets,
    pub carried: Option<Carried>,
    /// Whether that store is known to be no older copy, which holds for as long as it stays open.
    pub is_store_current: bool,
}

impl Service {
    /// Runs the process of `home` until `shutdown`, or until its store or its home fails.
    pub fn run(
        self,
        home: Arc<dyn Home>,
        shutdown: CancellationToken,
    ) -> BoxFuture<'static, Result<(), Error>> {
        // Boxed here, or each service's crate would compile the whole server again.
        Box::pin(async move {
            let process = home.process();
            let offences: Vec<&str> = Offence::VARIANTS.iter().map(Into::into).collect();
            let metrics =
                Metrics::new(process.role.into(), Shape::default(), &offences, Limit::NAMES);
            let lifetime = Lifetime {
                home,
                service: self,
                shutdown,
                incarnation: rand::random(),
                readiness: Readiness::default(),
                troubles: Troubles::new(process, metrics.clone()),
                metrics,
                sockets: Sockets::default(),
                carried: None,
                is_store_current: false,
            };
            lifetime.run().await
        })
    }
}

impl Lifetime {
    async fn run(mut self) -> Result<(), Error> {
        while !self.shutdown.is_cancelled() {
            let home = Arc::clone(&self.home);
            let asking = task::spawn_blocking(move || home.duty());
            let Some(duty) = self.shutdown.run_until_cancelled(asking).await else { break };
            self.troubles.forget_peers();
            match duty.map_err(Error::internal)?? {
                Duty::Serve(config) => epoch::run(&mut self, config, true).await?,
                Duty::HandOver(config) => epoch::run(&mut self, config, false).await?,
                Duty::Wait { accesses, listen } => self.wait(accesses, listen).await?,
            }
        }
        tracing::info!(process = %self.home.process(), "stopped");
        Ok(())
    }

    /// Shows the epoch of `access`, in which the process hosts so many members, and listens.
    pub async fn enter(
        &mut self,
        access: &Access,
        hosted: usize,
        listen: Option<Listen>,
    ) -> Result<(), Error> {
        let (cluster, Process { role, .. }) = (&access.cluster, self.home.process());
        let shape = Shape {
            parties: cluster.params().n(),
            tolerate: cluster.params().t(),
            role_members: cluster.members_with(role),
            hosted: hosted as u32,
        };
        // What one that is no member knows may be long out of date, and alerts take the greatest.
        self.metrics.shape(if hosted > 0 { shape } else { Shape::default() });
        self.sockets.move_to(listen, &self.metrics, &self.readiness).await
    }

    async fn wait(&mut self, accesses: Vec<Access>, listen: Option<Listen>) -> Result<(), Error> {
        let mut accesses = accesses.into_iter();
        let access = accesses.next().ok_or_else(|| Error::internal("it has no credentials"))?;
        self.carried = None;
        self.readiness.fail("not a member");
        self.enter(&access, 0, listen).await?;
        let (process, epoch) = (self.home.process(), access.cluster.epoch());
        Stage::new(epoch, EpochPhase::Unspecified, self.metrics.clone());
        tracing::info!(%process, epoch, "waiting: this epoch does not have the process");
        let others = accesses.map(|access| access.credentials);
        let follower = Follower::new(Arc::clone(&self.home), access, others);
        tokio::select! {
            handovers = follower.wait(Vigil::Waiting) => follower.keep(handovers).await,
            failed = self.sockets.turn_away(|| follower.doubt()) => failed,
            () = self.shutdown.cancelled() => Ok(()),
        }
    }
}
