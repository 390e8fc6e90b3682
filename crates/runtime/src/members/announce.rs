//! Telling the quorums on both sides of a change that it has happened.
//!
//! A removed process is refused everywhere, so it cannot ask, and must still learn in order to hand
//! over. A new one is waiting, and takes the call for a sign that it should ask now. One that stays
//! nearly always knows, so it is told once the links are up, whose handshakes must come first.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use futures::{StreamExt, stream};
use quorate_config::{Access, Credentials, Process, Topology};
use quorate_proto::v1::{self, members_service_client::MembersServiceClient};
use quorate_protocol::{Cluster, Role};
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
    let Some(former) = former else { return };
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
        tell_all(staying, &access.cluster).await;
    };
    tokio::join!(tell_all(untold.into_values().collect(), &access.cluster), later);
}

async fn tell_all(mut untold: Vec<Ways>, cluster: &Arc<Cluster>) {
    for round in 0..ROUNDS {
        let calls = stream::iter(untold).map(|ways| tell_somehow(ways, cluster));
        let failed: Vec<_> = calls.buffer_unordered(CALLS_AT_ONCE).collect().await;
        untold = failed.into_iter().flatten().collect();
        if untold.is_empty() {
            return;
        }
        sleep(jittered(FIRST_PAUSE * (1 << round))).await;
    }
}

/// Gives `ways` back unless the peer now has this epoch.
async fn tell_somehow(ways: Ways, cluster: &Arc<Cluster>) -> Option<Ways> {
    for (dialer, peer) in &ways {
        match timeout(CALL_TIMEOUT, tell(dialer, *peer, cluster)).await {
            Ok(Ok(true)) => return None,
            Ok(Ok(false)) => break,
            failure => tracing::debug!(%peer, ?failure, "cannot announce the hand-over"),
        }
    }
    Some(ways)
}

/// Brings `peer` one epoch further if it is behind, and returns whether that was the last. It may
/// have missed several, and be refused everywhere by now.
async fn tell(dialer: &Dialer, peer: Process, cluster: &Arc<Cluster>) -> Result<bool, Status> {
    let channel = dialer.channel(peer).map_err(|error| Status::internal(error.to_string()))?;
    let mut client = MembersServiceClient::new(channel).max_decoding_message_size(RESPONSE_BYTES);
    let epoch = client.get_membership(v1::GetMembershipRequest {}).await?.get_ref().epoch;
    let missed = cluster.handovers_since(epoch);
    if let Some(first) = missed.first() {
        client.announce(v1::AnnounceRequest { handover: first.encode().into(), epoch }).await?;
    }
    Ok(missed.len() <= 1)
}
