//! Telling the quorums on both sides of a change that it has happened.
//!
//! A removed process is refused everywhere, so it cannot ask, and must still learn in order to hand
//! over. A new one is waiting, and takes the call for a sign that it should ask now. One that stays
//! nearly always knows, so it is told once the links are up, whose handshakes must come first.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use bytes::Bytes;
use futures::{StreamExt, stream};
use quorate_config::{Access, Credentials, Process, Topology};
use quorate_proto::v1::{self, members_service_client::MembersServiceClient};
use quorate_protocol::Role;
use tokio::time::{sleep, timeout};
use tonic::Status;

use super::SETTLING;
use crate::{Dialer, clock::jittered};

/// The pause doubles with each round, so the last comes after about a minute.
const ROUNDS: u32 = 10;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const CALLS_AT_ONCE: usize = 32;
const CALL_TIMEOUT: Duration = Duration::from_secs(5);
/// A response is a few numbers.
const RESPONSE_BYTES: usize = 1024;

/// The ways to reach what is at one address, which depend on the epoch that it is in.
type Ways = Vec<(Dialer, Process)>;

/// Does nothing unless `me` was a process of the previous epoch's quorum.
pub(crate) async fn announce(me: Process, access: Access, other_credentials: Vec<Credentials>) {
    let former = access.former().filter(|former| me.role == Role::Quorum && former.contains(me));
    let Some((former, handover)) = former.zip(access.cluster.handover()) else { return };
    let request = v1::AnnounceRequest {
        handover: Bytes::from(handover.encode()),
        epoch: access.cluster.epoch() - 1,
    };

    let mut untold = BTreeMap::<String, Ways>::new();
    for topology in [&access.topology, &former] {
        for credentials in [&access.credentials].into_iter().chain(&other_credentials) {
            let dialer = Dialer::new(credentials, topology.clone());
            for peer in topology.processes(Role::Quorum) {
                untold.entry(topology.address(peer)).or_default().push((dialer.clone(), peer));
            }
        }
    }
    untold.remove(&former.address(me));
    let addresses = |topology: &Topology| -> BTreeSet<_> {
        topology.processes(Role::Quorum).map(|peer| (topology.address(peer), peer)).collect()
    };
    let staying = &addresses(&former) & &addresses(&access.topology);
    let staying = staying.iter().filter_map(|(address, _)| untold.remove(address)).collect();
    let later = async {
        sleep(SETTLING).await;
        tell_all(staying, &request).await;
    };
    tokio::join!(tell_all(untold.into_values().collect(), &request), later);
}

async fn tell_all(mut untold: Vec<Ways>, request: &v1::AnnounceRequest) {
    for round in 0..ROUNDS {
        let calls = stream::iter(untold).map(|ways| tell_somehow(ways, request.clone()));
        let failed: Vec<_> = calls.buffer_unordered(CALLS_AT_ONCE).collect().await;
        untold = failed.into_iter().flatten().collect();
        if untold.is_empty() {
            return;
        }
        sleep(jittered(FIRST_PAUSE * (1 << round))).await;
    }
}

/// Gives `ways` back if none has worked.
async fn tell_somehow(ways: Ways, request: v1::AnnounceRequest) -> Option<Ways> {
    for (dialer, peer) in &ways {
        match timeout(CALL_TIMEOUT, tell(dialer, *peer, request.clone())).await {
            Ok(Ok(())) => return None,
            failure => tracing::debug!(%peer, ?failure, "cannot announce the hand-over"),
        }
    }
    Some(ways)
}

async fn tell(dialer: &Dialer, peer: Process, request: v1::AnnounceRequest) -> Result<(), Status> {
    let channel = dialer.channel(peer).map_err(|error| Status::internal(error.to_string()))?;
    let mut client = MembersServiceClient::new(channel).max_decoding_message_size(RESPONSE_BYTES);
    // Most have it by now, and a hand-over may be large.
    if client.get_membership(v1::GetMembershipRequest {}).await?.get_ref().epoch <= request.epoch {
        client.announce(request).await?;
    }
    Ok(())
}
