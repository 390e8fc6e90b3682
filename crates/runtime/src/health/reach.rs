//! Noticing that a process reaches none of the peers that it needs.

use std::{
    collections::BTreeSet,
    error::Error,
    iter,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use quorate_config::Topology;
use quorate_protocol::{Process, Role};
use tonic::Status;

use super::{Cause, Troubles};
use crate::members::Follower;

/// Processes that start together find each other sooner.
const PATIENCE: Duration = Duration::from_secs(5);
/// Failing to reach fewer peers than this says more about them.
const PEERS_TRIED: usize = 3;
const REASON_CHARS: usize = 200;

/// Clones share what they have seen.
#[derive(Clone)]
pub(crate) struct Reach(Arc<Shared>);

struct Shared {
    me: Process,
    topology: Topology,
    troubles: Troubles,
    follower: Follower,
    /// Whether only quorum processes count. A process that needs them gains nothing from others.
    needs_quorum: bool,
    enough_tried: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    streams: usize,
    failing_since: Option<Instant>,
    tried: BTreeSet<Process>,
    /// Peers that failed while another could be reached. They are down, which is no news of this process.
    down: BTreeSet<Process>,
}

/// Held for as long as a stream to a peer is up.
pub(crate) struct Connected(Reach);

impl Reach {
    pub fn new(me: Process, topology: Topology, troubles: Troubles, follower: Follower) -> Self {
        let others = |peer: &Process| *peer != me;
        let quorum = topology.processes(Role::Quorum).filter(others).take(PEERS_TRIED).count();
        let all = topology.all_processes().filter(others).take(PEERS_TRIED).count();
        let needs_quorum = quorum > 0 && me.role != Role::Relayer;
        let (enough_tried, state) = (if needs_quorum { quorum } else { all }, Mutex::default());
        Self(Arc::new(Shared {
            me,
            topology,
            troubles,
            follower,
            needs_quorum,
            enough_tried,
            state,
        }))
    }

    /// `peer` has answered, and is within reach until the result is dropped.
    pub fn reached(&self, peer: Process) -> Option<Connected> {
        self.counts(peer).then(|| {
            let mut state = self.0.state.lock();
            let State { streams, failing_since, tried, down } = &mut *state;
            (*streams, *failing_since) = (*streams + 1, None);
            down.append(tried);
            down.remove(&peer);
            let news = format_args!("this process reaches its peers again, starting with {peer}");
            self.0.troubles.clear(Cause::Isolated, self.0.me, news);
            Connected(self.clone())
        })
    }

    pub fn failed(&self, peer: Process, failure: &Status) {
        self.0.follower.doubt();
        let mut state = self.0.state.lock();
        if !self.counts(peer) {
            return;
        }
        if state.streams > 0 {
            state.down.insert(peer);
            return;
        }
        let lasted = state.failing_since.get_or_insert_with(Instant::now).elapsed();
        state.tried.insert(peer);
        let is_news = !state.tried.is_subset(&state.down);
        if lasted >= PATIENCE && state.tried.len() >= self.0.enough_tried && is_news {
            let place = if self.0.needs_quorum { " in the quorum" } else { "" };
            let explanation = format!(
                "this process has reached no peer{place} for {} s. The last try, of {peer} at {}, \
                 ended with {:?}",
                lasted.as_secs(),
                self.0.topology.address(peer),
                root_cause(failure),
            );
            self.0.troubles.raise(Cause::Isolated, self.0.me, explanation);
        }
    }

    fn counts(&self, peer: Process) -> bool {
        !self.0.needs_quorum || peer.role == Role::Quorum
    }
}

impl Drop for Connected {
    fn drop(&mut self) {
        self.0.0.state.lock().streams -= 1;
    }
}

/// Such as "Connection refused", where the status says only "transport error".
fn root_cause(failure: &Status) -> String {
    let root = iter::successors(failure.source(), |cause| (*cause).source()).last();
    let reason = root.map_or_else(|| failure.message().to_owned(), ToString::to_string);
    reason.chars().take(REASON_CHARS).collect()
}
