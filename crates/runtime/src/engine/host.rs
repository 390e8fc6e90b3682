//! What stays the same for as long as a process runs.

use std::{ops::Range, sync::Arc, time::Duration};

use quorate_config::{Access, Process};
use quorate_crypto::{Notary, SecretKeys};
use quorate_protocol::{Instance, InstanceError, MemberId, Role, Session};
use quorate_telemetry::{Metrics, Tracer};

/// The hosted members, and what they work with.
pub(crate) struct Host {
    pub access: Access,
    pub process: Process,
    pub members: Range<MemberId>,
    pub metrics: Metrics,
    pub tracer: Tracer,
    secrets: Vec<SecretKeys>,
    /// One for all members, or one for each.
    notaries: Vec<Notary>,
}

impl Host {
    /// `secrets` are those of the members of `process`, in order.
    pub fn new(
        access: Access,
        process: Process,
        secrets: Vec<SecretKeys>,
        metrics: Metrics,
        tracer: Tracer,
    ) -> Self {
        let members = access.topology.members(process);
        let notaries = if access.settings.share_verification { 1 } else { members.len() };
        let notaries = (0..notaries).map(|_| access.cluster.notary()).collect();
        Self { access, process, members, metrics, tracer, secrets, notaries }
    }

    pub fn role(&self) -> Role {
        self.process.role
    }

    /// The place of a hosted member among the others.
    pub fn index(&self, member: MemberId) -> usize {
        (member - self.members.start) as usize
    }

    pub fn secret(&self, member: MemberId) -> &SecretKeys {
        &self.secrets[self.index(member)]
    }

    pub fn notary(&self, member: MemberId) -> &Notary {
        &self.notaries[self.index(member) % self.notaries.len()]
    }

    pub fn shares_notary(&self) -> bool {
        self.notaries.len() == 1
    }

    pub fn session(&self, instance: Instance) -> Result<Session, InstanceError> {
        Session::new(Arc::clone(&self.access.cluster), instance)
    }

    pub fn delta(&self) -> Duration {
        self.access.settings.delta
    }

    /// How long a decided instance may be quiet before the process acts on it. A relayer forgets
    /// sooner than a sender tries again, so that the second try starts afresh.
    pub fn patience(&self) -> Duration {
        let relayers = (self.delta() * 20).max(Duration::from_secs(10));
        match self.role() {
            Role::Quorum => relayers * 2,
            Role::Relayer => relayers,
            Role::Party => (self.delta() * 4).max(Duration::from_secs(1)),
        }
    }
}
