//! Who the members are, and changing that.

use std::{sync::Arc, time::Duration};

use quorate_config::{Access, Process};
use quorate_proto::v1::{self, members_service_client::MembersServiceClient};
use quorate_protocol::{Approved, Cluster, MemberId, Operator};
use tonic::{Status, transport::Channel};

use crate::{
    Error, PartyClient,
    connection::{Connection, Server},
};

/// A client of one process, about the cluster's epochs. Clones share a connection.
#[derive(Clone)]
pub struct MembersClient(Connection);

impl MembersClient {
    /// A client of a quorum, relayer or party process. Call it within tokio.
    pub fn new(access: &Access, process: Process) -> Result<Self, Error> {
        Connection::new(access, Server::Process(process)).map(Self)
    }

    /// A client of whichever party is at `address`, such as a forwarded port.
    pub fn at(access: &Access, address: &str) -> Result<Self, Error> {
        Ok(PartyClient::at(access, address, None)?.members())
    }

    /// How long each call may take, with its retries. It starts at 30 seconds.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self(Connection { timeout, ..self.0 })
    }

    /// Asks a party or a quorum process to put the change in the log. A process that restarts
    /// forgets it, so repeat the call until the epoch has moved.
    pub async fn apply(&self, approved: &Approved) -> Result<(), Error> {
        let request = v1::ApplyChangeRequest { approved: approved.encode().into() };
        let send = |request| async { self.stub().apply_change(request).await };
        self.0.retry().call(&request, send).await.map(drop)
    }

    /// The epoch that the process runs, and how far that has come. It is the process's word.
    pub async fn membership(&self) -> Result<v1::GetMembershipResponse, Error> {
        let send = |request| async { self.stub().get_membership(request).await };
        self.0.retry().call(&v1::GetMembershipRequest {}, send).await
    }

    /// The cluster at the process's epoch, or at a later one that is known here. It is verified.
    pub async fn history(&self) -> Result<Arc<Cluster>, Error> {
        self.0.learn(self.membership().await?.epoch).await?;
        Ok(self.0.verifier.cluster())
    }

    fn stub(&self) -> MembersServiceClient<Channel> {
        MembersServiceClient::new(self.0.channel())
    }
}

impl PartyClient {
    /// A client of the same party about the cluster's epochs, with the same connection and timeout.
    pub fn members(&self) -> MembersClient {
        MembersClient(self.connection.clone())
    }
}

/// Fails, with the reason, unless the cluster has `member` at this epoch.
pub fn check_member(cluster: &Cluster, member: MemberId) -> Result<(), Error> {
    let has = |cluster: &Cluster| cluster.manifest().rank_of(member).is_some();
    if has(cluster) {
        return Ok(());
    }
    if let Some(last) = cluster.epochs().find(|it| has(it)) {
        let reason = format!("member {member} was removed when epoch {} began", last.epoch() + 1);
        return Err(Error::Refused(Status::permission_denied(reason)));
    }
    Err(match cluster.epoch() {
        0 => Error::NoSuchMember { member, n: cluster.params().n() },
        epoch => Error::Refused(Status::invalid_argument(format!(
            "there is no member {member}: epoch {epoch} has {}",
            Operator::describe(&cluster.manifest().members())
        ))),
    })
}
