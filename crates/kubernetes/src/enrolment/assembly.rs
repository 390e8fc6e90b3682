//! The first start of a release with own keys, which has no manifest until every quorum pod has
//! handed in its public voting keys.
//!
//! Pods repeat their offers until they are enrolled, so the coordinator stores none. It stores the
//! TLS authority first, and then the whole cluster at once. It may be killed at any point.

use std::{
    collections::{BTreeMap, HashSet},
    convert::Infallible,
    sync::Arc,
    time::Duration,
};

use kube::Client;
use quorate_config::{Authority, Deal, Identity, Process, Settings};
use quorate_crypto::{ProvenKey, SecretKeys};
use quorate_proto::v1::{EnrolRequest, EnrolResponse, enrolment_service_server::EnrolmentService};
use quorate_protocol::{Cluster, Manifest, ManifestError, MemberId, Role};
use tokio::{
    net::TcpListener,
    sync::watch,
    task::spawn_blocking,
    time::{sleep, timeout},
};
use tonic::{Request, Response, Status};
use tracing::{info, warn};

use super::{offer, review::review, server::accept};
use crate::{
    Error, Install, Vault,
    dealer::{check_first_start, publish_authority},
    rollout::some_of,
    sets::{Pods, pods_for},
    volumes::Volumes,
};

/// A pod that runs repeats its offer well within this time.
const ROLL_CALL: Duration = Duration::from_secs(60);
const REMINDER: Duration = Duration::from_secs(10);

/// Waits for the quorum's keys, and stores the cluster that follows from them. It returns at once
/// if the keys are dealt, or the cluster is stored already.
pub async fn assemble(
    listener: &TcpListener,
    client: Client,
    install: &Install,
    settings: &Settings,
) -> Result<(), Error> {
    let vault = Vault::new(client.clone(), install);
    if !install.params.has_own_keys() || vault.is_filled().await? {
        return Ok(());
    }
    check_first_start(install, &Volumes::new(client.clone(), install)).await?;
    let authority = vault.authority().await?;
    let_pods_start(&client, install, settings, &authority).await?;

    let offer_bytes = offer::most_bytes(install, settings);
    let (install, settings, offers) = (install.clone(), settings.clone(), Default::default());
    let assembly = Arc::new(Assembly { client, install, settings, offers });
    let credentials = authority.issue(&Identity::Coordinator)?;
    let voters = tokio::select! {
        voters = assembly.gather() => voters,
        failed = accept(listener, &credentials, offer_bytes, Arc::clone(&assembly)) => match failed? {},
        never = assembly.remind(&authority) => match never {},
    };
    let making = spawn_blocking(move || make(&assembly.install, &voters, authority));
    let deal = making.await.map_err(|error| Error::Refused(error.to_string()))??;
    vault.store(&deal).await?;
    info!("assembled cluster {} from the quorum's own keys", deal.manifest.id());
    Ok(())
}

async fn let_pods_start(
    client: &Client,
    install: &Install,
    settings: &Settings,
    authority: &Authority,
) -> Result<(), Error> {
    if install.members.is_some() {
        let params = &install.params;
        for (role, members) in [(Role::Quorum, params.quorum()), (Role::Party, params.n())] {
            install.scale(client, role, Pods::AtLeast(pods_for(settings, role, members))).await?;
        }
    }
    publish_authority(client, install, authority).await
}

struct Assembly {
    client: Client,
    install: Install,
    settings: Settings,
    /// Each member's latest key. The proofs hold, and no key is there twice.
    offers: watch::Sender<BTreeMap<MemberId, ProvenKey>>,
}

impl Assembly {
    /// While one pod is awaited, another may lose its volume, and its offer would then be of a key
    /// that nobody holds. So once all have been heard, all must be heard again, and soon.
    async fn gather(&self) -> Vec<ProvenKey> {
        loop {
            self.take_all().await;
            if let Ok(voters) = timeout(ROLL_CALL, self.take_all()).await {
                return voters;
            }
        }
    }

    async fn take_all(&self) -> Vec<ProvenKey> {
        let quorum = self.install.params.quorum() as usize;
        self.offers.subscribe().wait_for(|offers| offers.len() == quorum).await.ok();
        self.offers.send_replace(BTreeMap::new()).into_values().collect()
    }

    /// Says who is awaited, and puts back what a forced upgrade has removed.
    async fn remind(&self, authority: &Authority) -> Infallible {
        loop {
            info!("waiting for the voting keys of {}", self.awaited());
            sleep(REMINDER).await;
            if let Err(error) =
                let_pods_start(&self.client, &self.install, &self.settings, authority).await
            {
                warn!("{error}");
            }
        }
    }

    fn awaited(&self) -> String {
        let (offers, each) = (self.offers.borrow(), self.settings.quorum.members_per_process);
        let firsts = (0..self.install.params.quorum()).step_by(each.max(1) as usize);
        let silent = (0..).zip(firsts).filter(|(_, first)| !offers.contains_key(first));
        some_of(
            silent.map(|(index, _)| Process { role: Role::Quorum, index }.to_string()).collect(),
        )
    }

    async fn hear(&self, request: EnrolRequest) -> Result<(), Status> {
        let process = review(&self.client, &self.install, request.token).await?;
        let members = self.install.hosted(&self.settings, process);
        if process.role != Role::Quorum || members.is_empty() {
            return Err(Status::permission_denied(format!("{process} hosts no member that votes")));
        }
        let keys = offer::decode(&request.voting_keys, &members)?;
        let proven = spawn_blocking(move || keys.iter().all(ProvenKey::holds).then_some(keys));
        let keys = proven.await.ok().flatten().ok_or_else(|| {
            Status::invalid_argument(format!(
                "a voting key of {process} lacks its proof of possession"
            ))
        })?;
        let is_recorded = self.offers.send_if_modified(|offers| {
            let others = offers.iter().filter(|(member, _)| !members.contains(member));
            let mut seen: HashSet<_> = others.map(|(_, it)| it.key).collect();
            let are_new = keys.iter().all(|it| seen.insert(it.key));
            if are_new {
                offers.extend(members.clone().zip(keys));
            }
            are_new
        });
        is_recorded.then_some(()).ok_or_else(|| {
            Status::invalid_argument(format!("a voting key of {process} is another member's too"))
        })
    }
}

#[tonic::async_trait]
impl EnrolmentService for Assembly {
    async fn enrol(
        &self,
        request: Request<EnrolRequest>,
    ) -> Result<Response<EnrolResponse>, Status> {
        // The many pods that only wait cost the API server nothing.
        if !request.get_ref().voting_keys.is_empty() {
            self.hear(request.into_inner()).await.inspect_err(|status| {
                warn!("cannot take a pod's voting keys: {}", status.message())
            })?;
        }
        Err(Status::unavailable(
            "the coordinator waits for the voting keys of every quorum pod; its log names them",
        ))
    }
}

/// Makes the members' keys, which acknowledge and sign batches but cast no vote.
fn make(
    install: &Install,
    voters: &[ProvenKey],
    authority: Authority,
) -> Result<Deal, ManifestError> {
    let params = install.params;
    let secrets = (0..params.n()).map(|member| SecretKeys::generate(member, false));
    let secrets = secrets.collect::<Result<Vec<_>, _>>()?;
    let members: Vec<_> = secrets.iter().filter_map(SecretKeys::member_key).collect();
    let (summary, directory) =
        quorate_crypto::assemble(&Manifest::key_spec(&params), &members, voters)?;
    let manifest = Manifest::new(params, install.trials, summary);
    let cluster = Cluster::new(manifest.clone(), Some(directory.clone()))?;
    let bound = secrets.iter().map(|secret| secret.bind(cluster.keys(), secret.member()));
    Ok(Deal { secrets: bound.collect::<Result<_, _>>()?, manifest, directory, authority })
}
