//! The hand-overs that lead from a cluster's first manifest to its latest.
//!
//! Each is checked against the manifest before it, so no server has to be trusted for them. Clients
//! fetch them by themselves. These calls are for a program that keeps its own copy.

mod any_server;
pub(crate) mod document;

use std::{sync::Arc, time::Duration};

pub use document::{Embedder, WithHistory};
use quorate_config::{Access, Credentials, Identity};
use quorate_proto::v1::{self, members_service_client::MembersServiceClient};
use quorate_protocol::{Cluster, Handover, Role};
use rand::seq::SliceRandom;
use tokio::task::{JoinSet, spawn_blocking};
use tonic::{Status, transport::Channel};

use crate::{Error, HistoryError, Retry, retry::is_turned_away};

/// For all the pages of one server.
const PATIENCE: Duration = Duration::from_secs(20);
/// A page has at most 4 MiB of hand-overs, and their framing.
const LARGEST_PAGE: usize = 5 << 20;
/// How many processes are asked at once, where the answer must be sure.
pub(crate) const MANY: usize = 12;
/// Once so many have said that there is nothing new, the rest are not waited for.
const ENOUGH: usize = 3;

/// Follows the history at `address` from `known` on, as far as it goes. It asks once, and believes
/// only what verifies, so the server's TLS certificate is not checked: its authority may be of an
/// epoch that the caller has yet to learn. It fails only if it has learnt nothing.
pub async fn fetch(
    address: &str,
    credentials: &Credentials,
    known: &Arc<Cluster>,
) -> Result<Arc<Cluster>, Error> {
    let channel = any_server::channel(address, credentials)?;
    let mut latest = Arc::clone(known);
    match read_pages(channel, &Retry::new(address, PATIENCE), &mut latest).await {
        Err(last) if latest.epoch() == known.epoch() => Err(Error::of_one_attempt(address, last)),
        _ => Ok(latest),
    }
}

/// Every page must bring a true hand-over, so a liar can cost no more than the true history does.
async fn read_pages(
    channel: Channel,
    time: &Retry<'_>,
    latest: &mut Arc<Cluster>,
) -> Result<(), Status> {
    let mut stub = MembersServiceClient::new(channel).max_decoding_message_size(LARGEST_PAGE);
    loop {
        let request = v1::GetHistoryRequest { after_epoch: latest.epoch() };
        let page = time.within(stub.get_history(request)).await?.into_inner();
        let is_last = !page.more || page.handovers.is_empty();
        for bytes in page.handovers {
            let before = Arc::clone(latest);
            // A change may bring thousands of keys to check.
            let next = spawn_blocking(move || follow(&before, decode(&bytes)?)).await;
            *latest =
                next.map_err(|error| Status::cancelled(error.to_string()))?.map_err(|why| {
                    Status::data_loss(format!("the server's history is not to be trusted: {why}"))
                })?;
        }
        if is_last {
            return Ok(());
        }
    }
}

fn decode(bytes: &[u8]) -> Result<Handover, HistoryError> {
    Handover::decode(bytes).map_err(|error| HistoryError::Malformed(error.to_string()))
}

pub(crate) fn follow(
    before: &Arc<Cluster>,
    handover: Handover,
) -> Result<Arc<Cluster>, HistoryError> {
    let epoch = before.epoch();
    before.follow(handover).map_err(|why| HistoryError::Unproved { epoch, reason: why.to_string() })
}

/// The same way in, at the latest epoch that some of the cluster's processes know. If none answers,
/// or the members cannot change, it is `access` itself.
pub async fn latest(access: &Access) -> Access {
    latest_if_heard(access).await.unwrap_or_else(|| access.clone())
}

/// The same, but `None` if no process answers.
pub async fn latest_if_heard(access: &Access) -> Option<Access> {
    let mut heard = None;
    loop {
        let known = heard.as_ref().unwrap_or(access);
        match ask(sources(known, MANY), &known.credentials, &known.cluster).await {
            Heard::Later(ref cluster) if let Ok(later) = known.in_epoch(Arc::clone(cluster)) => {
                heard = Some(later);
            }
            Heard::Later(_) | Heard::NothingNew => return Some(known.clone()),
            Heard::TurnedAway | Heard::Nothing => return heard,
        }
    }
}

/// What several servers have said.
pub(crate) enum Heard {
    Later(Arc<Cluster>),
    NothingNew,
    /// None answered, and some refused the caller's certificate.
    TurnedAway,
    Nothing,
}

/// The addresses of up to `count` processes that let the holder in. They are drawn at random, so
/// that neither dead nor lying ones can hide an epoch for long.
pub(crate) fn sources(access: &Access, count: usize) -> Vec<String> {
    // A member's client is admitted only by its own operator.
    let is_member = matches!(access.credentials.identity(), Ok(Identity::Member(_)));
    let processes = access.topology.processes_of(access.operator().filter(|_| is_member));
    let mut processes: Vec<_> = processes.filter(|it| it.role != Role::Relayer).collect();
    let (drawn, _) = processes.partial_shuffle(&mut rand::rng(), count);
    drawn.iter().map(|process| access.topology.address(*process)).collect()
}

/// Asks them all at once, until one knows a later epoch.
pub(crate) async fn ask(
    addresses: Vec<String>,
    credentials: &Credentials,
    known: &Arc<Cluster>,
) -> Heard {
    if known.manifest().check_changeable().is_err() {
        return Heard::NothingNew;
    }
    let mut answers = JoinSet::new();
    for address in addresses {
        let (credentials, known) = (credentials.clone(), Arc::clone(known));
        answers.spawn(async move { fetch(&address, &credentials, &known).await });
    }
    let (mut answered, mut otherwise) = (0, Heard::Nothing);
    while answered < ENOUGH
        && let Some(answer) = answers.join_next().await
    {
        match answer {
            Ok(Ok(cluster)) if cluster.epoch() > known.epoch() => return Heard::Later(cluster),
            Ok(Ok(_)) => answered += 1,
            Ok(Err(Error::Unreachable { last, .. })) if is_turned_away(&last) => {
                otherwise = Heard::TurnedAway;
            }
            _ => {}
        }
    }
    if answered > 0 { Heard::NothingNew } else { otherwise }
}
