//! The way to one server, which may move or get another certificate when the members change.

use std::{fmt, sync::Arc, time::Duration};

use parking_lot::Mutex;
use quorate_config::{Access, Credentials, Identity, Process};
use quorate_proto::v1;
use quorate_protocol::{MemberId, Role};
use tokio::time::{Instant, sleep, timeout};
use tonic::{Status, transport::Channel};

use crate::{
    AnyDecision, CertificateError, Error, Retry, Target, Verifier, check_member,
    history::{self, Heard},
};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
/// How many processes, beside the server itself, one search for a later epoch asks.
const OTHERS_ASKED: usize = 3;
/// How long the next search waits, while a server stays out of reach.
const BETWEEN_SEARCHES: Duration = Duration::from_millis(500);

/// Whom a client calls.
#[derive(Clone, Debug)]
pub(crate) enum Server {
    PartyOf(MemberId),
    Process(Process),
    /// With no member, any party of the caller's own operator.
    PartyAt(String, Option<MemberId>),
    CoordinatorAt(String),
}

/// Clones share the channel, and all that they learn.
#[derive(Clone)]
pub(crate) struct Connection {
    pub verifier: Verifier,
    pub timeout: Duration,
    pub shared: Arc<Shared>,
}

pub(crate) struct Shared {
    server: Server,
    route: Mutex<Route>,
    /// Held by the search that runs in the background, and for a while after it.
    searching: Arc<tokio::sync::Mutex<()>>,
    /// When the cluster last refused the client's certificate, if nobody has let it in since.
    turned_away: Mutex<Option<Instant>>,
}

/// Where the server is in one epoch.
struct Route {
    access: Access,
    target: Target,
    authority: String,
    channel: Channel,
    /// The epoch since which the channel has been this one.
    since: u32,
}

impl Server {
    fn find(&self, access: &Access) -> Result<(Target, Credentials), Error> {
        let Access { cluster, topology, credentials, .. } = access;
        let hosted = |process| {
            let checked = topology.check(process);
            checked.map_err(|error| Error::Setup(process.to_string(), error.to_string()))?;
            let credentials = access.credentials_for(topology.members(process).start);
            Ok((Target::process(access, process), credentials))
        };
        match self {
            &Self::PartyOf(member) => {
                check_member(cluster, member)?;
                let missing = Error::NoSuchMember { member, n: cluster.params().n() };
                hosted(topology.host(Role::Party, member).ok_or(missing)?)
            }
            Self::Process(process) => hosted(*process),
            Self::PartyAt(address, member) => {
                // Every party has the role's name, so only the authority tells whose it is.
                let server_name = Identity::role_server_name(Role::Party);
                let credentials =
                    member.map_or_else(|| credentials.clone(), |it| access.credentials_for(it));
                Ok((Target { address: address.clone(), server_name }, credentials))
            }
            Self::CoordinatorAt(address) => {
                let target = Target { address: address.clone(), ..Target::coordinator(access) };
                Ok((target, credentials.clone()))
            }
        }
    }
}

impl Connection {
    pub fn new(access: &Access, server: Server) -> Result<Self, Error> {
        let (target, credentials) = server.find(access)?;
        let (channel, since) = (target.channel(&credentials)?, access.cluster.epoch());
        let route =
            Route { access: access.clone(), target, authority: credentials.ca, channel, since };
        let (searching, turned_away) = Default::default();
        Ok(Self {
            verifier: Verifier::new(Arc::clone(&access.cluster)),
            timeout: DEFAULT_TIMEOUT,
            shared: Arc::new(Shared { server, route: Mutex::new(route), searching, turned_away }),
        })
    }

    /// Take it anew for each attempt.
    pub fn channel(&self) -> Channel {
        self.shared.route.lock().channel.clone()
    }

    pub fn address(&self) -> String {
        self.shared.route.lock().target.address.clone()
    }

    /// A number that changes whenever the channel does.
    pub fn route(&self) -> u32 {
        self.shared.route.lock().since
    }

    pub fn retry(&self) -> Retry<'_> {
        Retry::over(self, self.timeout)
    }

    /// Moves to where the latest known epoch has the server. Fails if that has it nowhere.
    pub fn reroute(&self) -> Result<(), Error> {
        let (latest, mut route) = (self.verifier.cluster(), self.shared.route.lock());
        if latest.epoch() <= route.access.cluster.epoch() {
            return Ok(());
        }
        let access = route.access.in_epoch(latest);
        let access = access
            .map_err(|error| Error::Setup(route.target.address.clone(), error.to_string()))?;
        let (target, credentials) = self.shared.server.find(&access)?;
        if (&target, &credentials.ca) != (&route.target, &route.authority) {
            (route.channel, route.since) = (target.channel(&credentials)?, access.cluster.epoch());
            (route.target, route.authority) = (target, credentials.ca);
        }
        route.access = access;
        Ok(())
    }

    /// Looks for a later epoch, which may say why the server is out of reach.
    pub async fn search(&self) {
        // Through a forwarded port, the settings' addresses lead nowhere.
        let is_placed = matches!(self.shared.server, Server::PartyOf(_) | Server::Process(_));
        self.ask(if is_placed { OTHERS_ASKED } else { 0 }).await;
    }

    /// The same, but it holds up no retry, and clones together make few.
    pub fn search_in_background(&self) {
        let Ok(turn) = Arc::clone(&self.shared.searching).try_lock_owned() else { return };
        let connection = self.clone();
        tokio::spawn(async move {
            connection.search().await;
            sleep(BETWEEN_SEARCHES).await;
            drop(turn);
        });
    }

    /// Whether, since `time`, the cluster has refused the client's certificate.
    pub fn is_turned_away_since(&self, time: Instant) -> bool {
        self.shared.turned_away.lock().is_some_and(|last| last >= time)
    }

    /// Fetches the history up to an epoch that the server has named. If the server answers and
    /// nobody can prove that epoch, it stays unknown, and the verifier will say so.
    pub async fn learn(&self, epoch: u32) -> Result<(), Error> {
        let mut retry = self.retry();
        while self.verifier.cluster().epoch() < epoch {
            let ask = |others| timeout(retry.time_left(), self.ask(others));
            let own = ask(0).await;
            if matches!(own, Ok(Heard::Later(_)))
                || matches!(ask(OTHERS_ASKED).await, Ok(Heard::Later(_)))
            {
                continue;
            }
            if matches!(own, Ok(Heard::NothingNew)) {
                break;
            }
            let reason =
                format!("it names epoch {epoch}, and has not sent a history that proves it");
            retry.recover(Status::unavailable(reason)).await?;
        }
        Ok(())
    }

    /// Checks a decision of any epoch. A valid one of another instance is no answer.
    pub async fn verify_answer(
        &self,
        name: &str,
        decision: Option<v1::Decision>,
    ) -> Result<Option<AnyDecision>, Error> {
        let Some(decision) = decision else { return Ok(None) };
        if decision.instance != name {
            return Err(CertificateError::OtherInstance(decision.instance).into());
        }
        self.learn(decision.epoch).await?;
        Ok(Some(self.verifier.verify_any(&decision)?))
    }

    async fn ask(&self, others: usize) -> Heard {
        let access = self.shared.route.lock().access.clone();
        let own = self.address();
        let known = self.verifier.cluster();
        let ask = |others| {
            let mut addresses = history::sources(&access, others);
            addresses.retain(|address| *address != own);
            addresses.push(own.clone());
            history::ask(addresses, &access.credentials, &known)
        };
        let heard = match ask(others).await {
            // A faulty process may say so while the few others that were asked are down.
            Heard::TurnedAway if others > 0 => ask(history::MANY).await,
            heard => heard,
        };
        match &heard {
            Heard::Later(cluster) => self.verifier.adopt(cluster),
            Heard::TurnedAway | Heard::NothingNew => {}
            Heard::Nothing => return heard,
        }
        *self.shared.turned_away.lock() = matches!(heard, Heard::TurnedAway).then(Instant::now);
        heard
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.shared.server.fmt(formatter)
    }
}
