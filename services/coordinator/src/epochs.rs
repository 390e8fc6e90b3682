//! The epoch that the coordinator acts in, and how it learns of the next.

use std::{convert::Infallible, sync::Arc, time::Duration};

use bytes::Bytes;
use quorate_client::{Verifier, history};
use quorate_config::Access;
use quorate_proto::v1::{GetMembershipRequest, members_service_client::MembersServiceClient};
use quorate_protocol::Role;
use tokio::{
    sync::{Notify, watch},
    time::{Instant, sleep, timeout},
};

use tonic::Status;

use crate::{Error, peers::Peers};

const USUAL_PAUSE: Duration = Duration::from_secs(1);
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const ANSWER_TIME: Duration = Duration::from_secs(2);
/// How long a call waits for a coordinator that has just started.
const FIRST_HEARING: Duration = Duration::from_secs(20);
/// After so many quorum processes in a row have not answered, all may have been replaced.
const SILENCES: u32 = 3;

/// One epoch, as the coordinator reaches it.
pub(crate) struct Epoch {
    pub access: Access,
    pub directory_bytes: Bytes,
    pub peers: Peers,
    pub verifier: Verifier,
    pub known_since: Instant,
}

impl Epoch {
    fn new(access: Access) -> Result<Arc<Self>, Error> {
        let directory = access.cluster.keys().directory().ok_or(Error::NoDirectory)?;
        Ok(Arc::new(Self {
            directory_bytes: directory.to_bytes().into(),
            peers: Peers::new(access.clone()),
            verifier: Verifier::new(Arc::clone(&access.cluster)),
            known_since: Instant::now(),
            access,
        }))
    }

    /// The epoch that some quorum process claims. Each is as likely to be asked, so no liar can hide
    /// the next for long.
    async fn claimed(&self) -> Option<u32> {
        let topology = &self.access.topology;
        let ask = async {
            let place = rand::random_range(0..topology.process_count(Role::Quorum));
            let channel = self.peers.channel(topology.nth(Role::Quorum, place)?).ok()?;
            let answer =
                MembersServiceClient::new(channel).get_membership(GetMembershipRequest {}).await;
            Some(answer.ok()?.into_inner().epoch)
        };
        timeout(ANSWER_TIME, ask).await.ok()?
    }
}

/// The latest epoch that is known.
pub(crate) struct Epochs {
    latest: watch::Sender<Arc<Epoch>>,
    /// Whether the quorum has been heard. Until then the latest epoch may be long past.
    is_current: watch::Sender<bool>,
    doubt: Notify,
}

impl Epochs {
    pub fn new(access: Access) -> Result<Self, Error> {
        let is_current = watch::Sender::new(access.cluster.manifest().check_changeable().is_err());
        Ok(Self {
            latest: watch::Sender::new(Epoch::new(access)?),
            is_current,
            doubt: Notify::new(),
        })
    }

    /// Every call waits for this, or a restart would let in whom a later epoch refuses.
    pub async fn check_is_current(&self) -> Result<(), Status> {
        let mut is_current = self.is_current.subscribe();
        let reason = "the coordinator has yet to hear from the quorum who the members are";
        let heard = timeout(FIRST_HEARING, is_current.wait_for(|it| *it)).await;
        heard.map(drop).map_err(|_| Status::unavailable(reason))
    }

    pub fn latest(&self) -> Arc<Epoch> {
        Arc::clone(&self.latest.borrow())
    }

    /// Waits for the latest epoch to be one that `matters`.
    pub async fn until(&self, matters: impl Fn(&Epoch) -> bool) -> Arc<Epoch> {
        self.latest.subscribe().wait_for(|epoch| matters(epoch)).await.ok();
        self.latest()
    }

    /// Waits for an epoch after `known`.
    pub async fn after(&self, known: &Epoch) -> Arc<Epoch> {
        self.until(|epoch| epoch.access.cluster.epoch() > known.access.cluster.epoch()).await
    }

    /// Has the quorum asked sooner than usual.
    pub fn doubt(&self) {
        self.doubt.notify_one();
    }

    /// Fetches what is new of the history, from a few processes.
    pub async fn learn(&self) {
        let known = self.latest();
        let access = history::latest(&known.access).await;
        let epoch = access.cluster.epoch();
        if epoch > known.access.cluster.epoch()
            && let Ok(next) = Epoch::new(access)
        {
            self.latest.send_if_modified(|latest| {
                let is_later = epoch > latest.access.cluster.epoch();
                if is_later {
                    tracing::info!(epoch, "the members have changed");
                    *latest = next;
                }
                is_later
            });
        }
    }

    /// Follows the history until the future is dropped.
    pub async fn follow(&self) -> Infallible {
        if self.latest().access.cluster.manifest().check_changeable().is_err() {
            return std::future::pending().await;
        }
        let mut silences = 0;
        loop {
            let (known, was_current) = (self.latest(), *self.is_current.borrow());
            let (epoch, claimed) = (known.access.cluster.epoch(), known.claimed().await);
            silences = if claimed.is_some() { 0 } else { silences + 1 };
            if claimed > was_current.then_some(epoch) || silences == SILENCES {
                silences = 0;
                self.learn().await;
            }
            // Not in a round that has brought news: the server must first begin again with it.
            if claimed == Some(epoch) && self.latest().access.cluster.epoch() == epoch {
                self.is_current.send_replace(true);
            }
            sleep(SHORTEST_PAUSE).await;
            if *self.is_current.borrow() {
                timeout(USUAL_PAUSE, self.doubt.notified()).await.ok();
            }
        }
    }
}
