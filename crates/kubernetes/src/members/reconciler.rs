//! The coordinator's side: one step after another towards the declared members.
//!
//! Each step follows from the declaration, the Secrets and what the quorum says, so the coordinator
//! may be killed at any point. It stores no history: that is on the quorum's volumes.

use std::{convert::Infallible, sync::Arc, time::Duration};

use quorate_client::{Target, history};
use quorate_committees::Plan;
use quorate_config::{Access, Process};
use quorate_crypto::Signature;
use quorate_proto::v1::{
    ApplyChangeRequest, ApproveChangeRequest, EpochPhase, GetMembershipRequest,
    members_service_client::MembersServiceClient,
};
use quorate_protocol::{Approval, Approved, Change, ChangeError, Draft, Role};
use tokio::{
    task::spawn_blocking,
    time::{Instant, sleep},
};
use tonic::{Status, transport::Channel};
use tracing::{info, warn};

use super::{
    declaration::Difference,
    quorum::{Answers, QUICK, Voters, ask},
    status,
};
use crate::{
    Dealer, Error,
    rollout::some_of,
    sets::{Pods, pods_for},
};

const BUSY_PAUSE: Duration = Duration::from_millis(500);
const IDLE_PAUSE: Duration = Duration::from_secs(5);
/// A pod asks each new one for its keys, and checks every key of the change.
const APPROVAL_TIME: Duration = Duration::from_secs(25);
/// How long a retired pod that does not answer is kept, so that it may erase its keys.
const ERASING_TIME: Duration = Duration::from_secs(120);
/// How many quorum pods are asked for the history in one step.
const ASKED: usize = 4;

/// Why a step went no further.
enum Halt {
    Waiting(String),
    Failed(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

fn wait_for<T>(what: impl AsRef<str>) -> Result<T, Halt> {
    Err(Halt::Waiting(format!("waiting for {}", what.as_ref())))
}

/// Brings about the members that a release declares.
pub struct Reconciler {
    dealer: Arc<Dealer>,
    /// How many relayers the declared members need.
    relayers: u32,
    /// The epoch in which all was last as declared.
    settled: Option<u32>,
    /// Since when retired pods are all that is waited for.
    retiring_since: Option<Instant>,
}

impl Reconciler {
    /// `None` where the members cannot change.
    pub fn new(dealer: Arc<Dealer>) -> Option<Self> {
        dealer.install.members.as_ref()?;
        let relayers = Plan::search(&dealer.install.params).relayers();
        Some(Self { dealer, relayers, settled: None, retiring_since: None })
    }

    /// Runs until the future is dropped.
    pub async fn run(mut self) -> Infallible {
        loop {
            let began = Instant::now();
            let is_waiting = self.step().await.inspect_err(|error| warn!("{error}"));
            let pause = if let Ok(Some(_)) = is_waiting { BUSY_PAUSE } else { IDLE_PAUSE };
            // Calling thousands of pods is work for them, so they get time to spare.
            sleep(pause.max(began.elapsed().min(IDLE_PAUSE))).await;
        }
    }

    /// Goes as far as it can now. Returns what it waits for; `None` once all is as declared.
    pub async fn step(&mut self) -> Result<Option<String>, Error> {
        let awaited = match self.reconcile().await {
            Ok(()) => None,
            Err(Halt::Waiting(what)) => Some(what),
            Err(Halt::Failed(error)) => return Err(error),
        };
        let (Dealer { client, install, .. }, access) = (&*self.dealer, self.dealer.access());
        status::report(client, install, &access.cluster, awaited.as_deref()).await?;
        Ok(awaited)
    }

    async fn reconcile(&mut self) -> Result<(), Halt> {
        let is_heard = self.learn().await?;
        let (dealer, access) = (Arc::clone(&self.dealer), self.dealer.access());
        let epoch = access.cluster.epoch();
        if self.settled != Some(epoch) {
            let difference = dealer.install.difference(&dealer.settings, access.cluster.manifest());
            self.scale_up(&access, is_heard).await?;
            self.await_quorum(&access).await?;
            if let Some(difference) = difference {
                self.retiring_since = None;
                self.change(&access, difference).await?;
                return wait_for("the quorum to end the epoch");
            }
        }
        for role in [Role::Party, Role::Relayer, Role::Quorum] {
            if role == Role::Quorum && self.settled != Some(epoch) {
                self.await_erasure(&access).await?;
            }
            self.scale(role, Pods::Exactly(access.topology.process_count(role))).await?;
        }
        self.settled = Some(epoch);
        Ok(())
    }

    /// Follows the history. Returns whether any pod answered.
    async fn learn(&self) -> Result<bool, Error> {
        let Access { cluster, topology, credentials, .. } = &self.dealer.access();
        // The first pod is in every epoch's quorum, though the others of a past one may all be gone.
        let pods = topology.process_count(Role::Quorum);
        let drawn = (1..ASKED).map(|_| rand::random_range(0..pods));
        let asked = drawn.chain([0]).map(|index| Process { role: Role::Quorum, index });
        let fetch = |pod| async move {
            let fetched = history::fetch(&topology.address(pod), credentials, cluster).await;
            fetched.map_err(|error| Status::unavailable(error.to_string()))
        };
        let answers = ask(asked.collect(), APPROVAL_TIME, fetch).await;
        let Some(latest) = answers.given.into_values().max_by_key(|it| it.epoch()) else {
            return Ok(false);
        };
        if latest.epoch() > cluster.epoch() {
            self.dealer.advance(latest)?;
        }
        Ok(true)
    }

    /// Until a pod has been heard, the epoch that is known may be long past, and far larger.
    async fn scale_up(&self, access: &Access, is_heard: bool) -> Result<(), Error> {
        let params = &self.dealer.install.params;
        let declared = [
            (Role::Quorum, params.quorum()),
            (Role::Relayer, self.relayers),
            (Role::Party, params.n()),
        ];
        for (role, members) in declared {
            let present = if is_heard { access.cluster.members_with(role) } else { 0 };
            let pods = pods_for(&self.dealer.settings, role, members.max(present));
            self.scale(role, Pods::AtLeast(pods)).await?;
        }
        Ok(())
    }

    /// Passes once 2t+1 of the quorum run this epoch, which also shows that it is the latest.
    async fn await_quorum(&self, access: &Access) -> Result<(), Halt> {
        let (topology, cluster) = (&access.topology, &access.cluster);
        let call = |pod| async move {
            Ok(members_client(access, pod)?
                .get_membership(GetMembershipRequest {})
                .await?
                .into_inner())
        };
        let answers = ask(topology.processes(Role::Quorum).collect(), QUICK, call).await;
        let is_in = |pod: &Process, phase| {
            let answer = answers.given.get(pod);
            answer.is_some_and(|it| it.epoch == cluster.epoch() && it.phase() == phase)
        };
        let (running, others): (Vec<_>, Vec<_>) =
            topology.processes(Role::Quorum).partition(|pod| is_in(pod, EpochPhase::Running));
        let running: usize = running.into_iter().map(|pod| topology.members(pod).len()).sum();
        if running >= cluster.params().vote_threshold() as usize {
            return Ok(());
        }
        if others.iter().any(|pod| is_in(pod, EpochPhase::Closing)) {
            return wait_for("the quorum to end the epoch");
        }
        // Those that join may need the last quorum's pods, which a reinstall has not brought back.
        let is_joining = others.iter().any(|pod| is_in(pod, EpochPhase::Joining));
        if let Some(former) = access.former().filter(|_| is_joining) {
            self.scale(Role::Quorum, Pods::AtLeast(former.process_count(Role::Quorum))).await?;
        }
        wait_for(format!("{} to join", some_of(others.iter().map(Process::to_string).collect())))
    }

    async fn change(&self, access: &Access, difference: Difference) -> Result<(), Halt> {
        let draft = self.draft(access, difference).await?;
        let cluster = Arc::clone(&access.cluster);
        let change = off_thread(move || Change::draft(&cluster, draft)).await?;
        let (approvers, approved) = self.gather_approvals(access, change).await?;
        let request = &ApplyChangeRequest { approved: approved.encode().into() };
        let apply =
            |pod| async move { members_client(access, pod)?.apply_change(request.clone()).await };
        let answers = ask(approvers, APPROVAL_TIME, apply).await;
        if answers.given.is_empty() {
            return wait_for(format!("the change to be taken by {}", all_silent(&answers)));
        }
        info!("applied the change that ends epoch {}", access.cluster.epoch());
        Ok(())
    }

    /// It waits until enough of the next quorum run, and hold the keys that it would list for them.
    async fn draft(&self, access: &Access, difference: Difference) -> Result<Draft, Halt> {
        let (Dealer { install, settings, .. }, present) =
            (&*self.dealer, access.cluster.manifest());
        let pods = install.quorum_pods(settings).collect();
        let offered = self.voters(access).keys(&access.cluster, pods).await;
        if let Some(silent) = offered.silent(|pod| difference.new_voters.contains_key(pod)) {
            return wait_for(format!("the voting keys of {silent}"));
        }
        let voting_keys =
            difference.voting_keys(&access.cluster, &offered.given).map_err(Halt::Waiting)?;
        let listed = |id: &u32| voting_keys.get(id).or(present.keys.voters().get(*id as usize));
        let able = offered
            .given
            .values()
            .filter(|keys| keys.iter().all(|(id, key)| listed(id) == Some(key)));
        let (able, needed) =
            (able.map(|keys| keys.len()).sum::<usize>(), install.params.vote_threshold());
        if able < needed as usize {
            let silent =
                offered.silent(|_| true).unwrap_or("pods that have lost their keys".into());
            return wait_for(format!(
                "{silent}: {able} of the next quorum can vote, and it needs {needed}"
            ));
        }
        let (dealer, newcomers) =
            (Arc::clone(&self.dealer), present.params.n()..install.params.n());
        let member_keys = off_thread(move || {
            let secrets = dealer.member_keys(newcomers);
            Ok(secrets.iter().filter_map(|it| Some((it.member(), it.member_key()?))).collect())
        });
        Ok(Draft { member_keys: member_keys.await?, voting_keys, ..difference.draft })
    }

    /// The pods that approve, and what the log takes.
    async fn gather_approvals(
        &self,
        access: &Access,
        change: Change,
    ) -> Result<(Vec<Process>, Approved), Halt> {
        let (voters, topology) = (&self.voters(access), &access.topology);
        let request = &ApproveChangeRequest { change: change.blob().to_vec().into() };
        let approve =
            |pod| async move { voters.client(pod)?.approve_change(request.clone()).await };
        let answers = ask(topology.processes(Role::Quorum).collect(), APPROVAL_TIME, approve).await;
        let mut approvals = Vec::new();
        for (pod, answer) in &answers.given {
            let signatures = answer.get_ref().signatures.iter();
            approvals.extend(topology.members(*pod).zip(signatures).filter_map(
                |(member, bytes)| {
                    Some(Approval { member, signature: Signature(bytes[..].try_into().ok()?) })
                },
            ));
        }
        let cluster = Arc::clone(&access.cluster);
        let approved = off_thread(move || {
            approvals.retain(|approval| approval.holds(&cluster, &change));
            Ok(change.with_approvals(&cluster, &approvals).ok())
        });
        match approved.await? {
            Some(approved) => Ok((answers.given.into_keys().collect(), approved)),
            None => wait_for(format!("the approval of {}", all_silent(&answers))),
        }
    }

    /// A pod has erased its retired keys by the time that it names its others.
    async fn await_erasure(&mut self, access: &Access) -> Result<(), Halt> {
        let former = access.former().into_iter().flat_map(|it| it.processes(Role::Quorum));
        let Dealer { client, install, .. } = &*self.dealer;
        let running = install.scaled(client, Role::Quorum).await?;
        let retired = former.filter(|pod| !access.topology.contains(*pod) && pod.index < running);
        let answers = self.voters(access).keys(&access.cluster, retired.collect()).await;
        let Some(silent) = answers.silent(|_| true) else { return Ok(()) };
        if self.retiring_since.get_or_insert_with(Instant::now).elapsed() < ERASING_TIME {
            return wait_for(format!("the retired voting keys to be erased by {silent}"));
        }
        warn!("retired voting keys may still be on the volumes of {silent}: delete their claims");
        Ok(())
    }

    fn voters<'a>(&'a self, access: &'a Access) -> Voters<'a> {
        let Dealer { install, settings, .. } = &*self.dealer;
        Voters { install, settings, credentials: &access.credentials }
    }

    async fn scale(&self, role: Role, pods: Pods) -> Result<(), Error> {
        self.dealer.install.scale(&self.dealer.client, role, pods).await
    }
}

fn members_client(access: &Access, pod: Process) -> Result<MembersServiceClient<Channel>, Status> {
    let channel = Target::process(access, pod).channel(&access.credentials);
    channel.map(MembersServiceClient::new).map_err(|error| Status::unavailable(error.to_string()))
}

fn all_silent<T>(answers: &Answers<T>) -> String {
    answers.silent(|_| true).unwrap_or("pods whose answers do not hold".into())
}

/// Only another declaration mends a change that cannot be made, so the status must say why.
async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, ChangeError> + Send + 'static,
) -> Result<T, Halt> {
    let outcome = spawn_blocking(work).await.map_err(|error| Error::Refused(error.to_string()))?;
    outcome.map_err(|error| Halt::Waiting(format!("cannot draft the change: {error}")))
}
