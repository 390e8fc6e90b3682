//! Calling quorum pods, each at its own address.

use std::{collections::BTreeMap, time::Duration};

use futures::{StreamExt, stream};
use quorate_client::Target;
use quorate_config::{Credentials, Identity, Process, Settings};
use quorate_crypto::ProvenKey;
use quorate_proto::v1::{GetVotingKeysRequest, voting_service_client::VotingServiceClient};
use quorate_protocol::{Cluster, MemberId};
use tonic::{Status, transport::Channel};

use crate::{Install, enrolment::offer, install::slot, rollout::some_of};

const FAN_OUT: usize = 32;
/// For a call that the pod answers from what it has.
pub(super) const QUICK: Duration = Duration::from_secs(5);

/// What some pods said to one question.
pub(super) struct Answers<T> {
    pub given: BTreeMap<Process, T>,
    failures: BTreeMap<Process, Status>,
}

impl<T> Answers<T> {
    /// Those of the pods that matter and did not answer, and why the first did not.
    pub fn silent(&self, matters: impl Fn(&Process) -> bool) -> Option<String> {
        let failed: Vec<_> = self.failures.iter().filter(|(pod, _)| matters(pod)).collect();
        let names = some_of(failed.iter().map(|(pod, _)| pod.to_string()).collect());
        Some(format!("{names} ({:.300})", failed.first()?.1.message()))
    }
}

/// Makes one attempt at each pod.
pub(super) async fn ask<T, F: Future<Output = Result<T, Status>>>(
    pods: Vec<Process>,
    patience: Duration,
    call: impl Fn(Process) -> F,
) -> Answers<T> {
    let attempt = |pod| {
        let answer = tokio::time::timeout(patience, call(pod));
        async move { (pod, answer.await.unwrap_or(Err(Status::deadline_exceeded("no answer in time")))) }
    };
    let mut attempts = stream::iter(pods).map(attempt).buffer_unordered(FAN_OUT);
    let (mut given, mut failures) = (BTreeMap::new(), BTreeMap::new());
    while let Some((pod, answer)) = attempts.next().await {
        match answer {
            Ok(answer) => drop(given.insert(pod, answer)),
            Err(status) => drop(failures.insert(pod, status)),
        }
    }
    Answers { given, failures }
}

/// The way to the quorum pods' voting ports.
pub(super) struct Voters<'a> {
    pub install: &'a Install,
    pub settings: &'a Settings,
    pub credentials: &'a Credentials,
}

impl Voters<'_> {
    /// The coordinator can issue any certificate, so against it only the address says who answers.
    pub fn client(&self, pod: Process) -> Result<VotingServiceClient<Channel>, Status> {
        let declared = self.install.members.as_ref();
        let address = declared.and_then(|it| it.voting.of(pod.index).ok()).unwrap_or_default();
        let identity = Identity::Peer { role: pod.role, members: slot(self.settings, pod) };
        let channel =
            Target { address, server_name: identity.server_name() }.channel(self.credentials);
        channel
            .map(VotingServiceClient::new)
            .map_err(|error| Status::unavailable(error.to_string()))
    }

    /// The keys that `pods` would vote with after the `present` epoch. Their proofs are unchecked.
    pub async fn keys(
        &self,
        present: &Cluster,
        pods: Vec<Process>,
    ) -> Answers<BTreeMap<MemberId, ProvenKey>> {
        let request = &GetVotingKeysRequest {
            epoch: present.epoch(),
            manifest_digest: present.digest().0.to_vec().into(),
            revision: self.install.revision().into(),
        };
        let call = |pod| async move {
            let answer = self.client(pod)?.get_voting_keys(request.clone()).await?.into_inner();
            let members = self.install.hosted(self.settings, pod);
            Ok(members.clone().zip(offer::decode(&answer.voting_keys, &members)?).collect())
        };
        ask(pods, QUICK, call).await
    }
}
