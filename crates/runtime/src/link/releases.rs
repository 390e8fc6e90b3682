//! Finding out how much of the quorum runs a release that knows only bits.

use std::{sync::Arc, time::Duration};

use quorate_config::Process;
use quorate_protocol::Role;
use tokio::time::sleep;

use super::{ANY_VALUE, Links, State};

/// So many peers, spread round the quorum, are dialled first. The others are only if one is old, so
/// that a large cluster which is up to date does not link every process to every other.
const SAMPLE: usize = 8;
/// How long a peer that neither answers nor refuses is waited for, from when its link was opened.
const PATIENCE: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(5);

impl Links {
    /// How many members of the quorum are known to. One that cannot be reached is not.
    pub async fn members_with_only_bits(self: &Arc<Self>) -> u32 {
        let count = self.access.topology.process_count(Role::Quorum);
        let others = (u32::from(self.me.role == Role::Quorum)..count)
            .map(|step| Process { role: Role::Quorum, index: (self.me.index + step) % count });
        self.dial(others.clone().step_by(others.len().div_ceil(SAMPLE).max(1))).await;
        if self.count_old() == 0 {
            return 0;
        }
        self.dial(others).await;
        self.count_old()
    }

    async fn dial(self: &Arc<Self>, peers: impl Iterator<Item = Process> + Clone) {
        peers.clone().for_each(|peer| self.with_backlog(peer, |_| {}));
        let is_awaited = |peer| {
            self.open.lock().get(&peer).is_some_and(|link| {
                link.backlog.lock().state == State::Dialling && link.opened.elapsed() < PATIENCE
            })
        };
        while peers.clone().any(is_awaited) {
            sleep(POLL).await;
        }
    }

    fn count_old(&self) -> u32 {
        let open = self.open.lock();
        let old = open.iter().filter(|(peer, link)| {
            let backlog = link.backlog.lock();
            peer.role == Role::Quorum && backlog.state == State::Up && backlog.version < ANY_VALUE
        });
        old.map(|(peer, _)| self.access.topology.members(*peer).len() as u32).sum()
    }
}
