//! What each identity has used, over all its connections.

use std::{
    collections::HashMap,
    num::NonZeroU32,
    sync::{Arc, Weak},
};

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use parking_lot::Mutex;
use quorate_config::{Identity, Limits, Visitor};
use quorate_telemetry::Metrics;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::Status;

use super::{pace::Pace, room::Allowance};
use crate::Limit;

/// Peers batch their calls, which may be large, so they get few.
const PEER_CALLS: usize = 64;
/// What one identity's large requests may take at once, and its large answers as much again.
/// A peer's link may hold a block of that, for as long as it lasts.
const PEER_BYTES: usize = 7 << 20;
const CLIENT_BYTES: usize = 64 << 20;

/// The accounts of those who are connected.
pub(super) struct Accounts {
    pub limits: Limits,
    pub metrics: Metrics,
    connected: Mutex<HashMap<Visitor, Weak<Account>>>,
}

pub(super) struct Account {
    pub identity: Identity,
    connections: Arc<Semaphore>,
    calls: Arc<Semaphore>,
    rate: DefaultDirectRateLimiter,
    pub requests: Allowance,
    pub answers: Allowance,
    pub pace: Pace,
}

impl Accounts {
    pub fn new(limits: Limits, metrics: Metrics) -> Self {
        Self { limits, metrics, connected: Mutex::default() }
    }

    /// Charges a connection to `visitor`, until the permit is dropped.
    pub fn connect(
        &self,
        visitor: Visitor,
    ) -> Result<(Arc<Account>, OwnedSemaphorePermit), Status> {
        let mut connected = self.connected.lock();
        let account = connected.get(&visitor).and_then(Weak::upgrade).unwrap_or_else(|| {
            // Sweeping only when the map would grow keeps the cost constant on average.
            if connected.len() == connected.capacity() {
                connected.retain(|_, account| account.strong_count() > 0);
            }
            let account = Arc::new(self.open(visitor.identity.clone()));
            connected.insert(visitor, Arc::downgrade(&account));
            account
        });
        let slot = Arc::clone(&account.connections).try_acquire_owned().map_err(|_| {
            let what =
                format!("{} has {} connections open", account.identity, self.limits.connections);
            Limit::Connections.refuse(&self.metrics, what)
        })?;
        Ok((account, slot))
    }

    /// Charges a call to `account`, until the permit is dropped.
    pub fn call(&self, account: &Account) -> Result<OwnedSemaphorePermit, Status> {
        let who = &account.identity;
        if account.rate.check().is_err() {
            let what = format!("{who} may make {} calls a second", self.limits.requests_per_second);
            return Err(Limit::RequestsPerSecond.refuse(&self.metrics, what));
        }
        Arc::clone(&account.calls).try_acquire_owned().map_err(|_| {
            let what = format!("{who} has {} calls in flight", self.calls_of(who));
            Limit::ConcurrentRequests.refuse(&self.metrics, what)
        })
    }

    /// Why `account` gets no room for another large message.
    pub fn refuse_bytes(&self, account: &Account) -> Status {
        let (who, mebibytes) = (&account.identity, account.requests.bytes >> 20);
        let what = format!("the calls of {who} hold {mebibytes} MiB of large messages");
        Limit::ConcurrentRequests.refuse(&self.metrics, what)
    }

    fn open(&self, identity: Identity) -> Account {
        let rate = NonZeroU32::new(self.limits.requests_per_second).unwrap_or(NonZeroU32::MIN);
        let bytes =
            if matches!(identity, Identity::Peer { .. }) { PEER_BYTES } else { CLIENT_BYTES };
        Account {
            requests: Allowance::new(bytes),
            answers: Allowance::new(bytes),
            connections: crate::semaphore(self.limits.connections),
            calls: crate::semaphore(self.calls_of(&identity)),
            rate: RateLimiter::direct(Quota::per_second(rate)),
            pace: Pace::default(),
            identity,
        }
    }

    fn calls_of(&self, identity: &Identity) -> usize {
        match identity {
            Identity::Peer { .. } => PEER_CALLS,
            _ => self.limits.concurrent_requests,
        }
    }
}
