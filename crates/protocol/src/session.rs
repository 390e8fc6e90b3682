//! One instance of agreement in one cluster.

use std::sync::Arc;

use quorate_committees::CommitteeId;
use quorate_crypto::{Claim, Key, MemberId, Notary, Payload, SecretKeys, Signature};
use sha2::{Digest, Sha256};

use crate::{Agreement, Cluster, Statement, flaw::Flaw};

/// An instance's signed identity.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instance {
    name: Arc<str>,
    start_ms: u64,
}

/// An instance that cannot exist.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum InstanceError {
    /// The name is empty or too long.
    #[error("an instance's name takes 1 to {max} bytes, and this one has {0}", max = Instance::MAX_NAME_BYTES)]
    NameLength(usize),
    /// SyncBA, without a start time.
    #[error("this cluster runs SyncBA, whose instances need a start time that all members share")]
    StartNeeded,
    /// Another protocol, with one.
    #[error("only SyncBA's instances have a start time, and this cluster does not run SyncBA")]
    StartUnwanted,
}

impl Instance {
    /// The longest name, in bytes of UTF-8.
    pub const MAX_NAME_BYTES: usize = 255;

    /// `start_ms` is SyncBA's shared start, in milliseconds since the Unix epoch, and 0 elsewhere.
    /// The name is any text.
    pub fn new(name: &str, start_ms: u64) -> Result<Self, InstanceError> {
        match name.len() {
            1..=Self::MAX_NAME_BYTES => Ok(Self { name: name.into(), start_ms }),
            length => Err(InstanceError::NameLength(length)),
        }
    }

    /// The client's name for it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// SyncBA's shared start, and 0 elsewhere.
    pub fn start_ms(&self) -> u64 {
        self.start_ms
    }
}

/// An instance in its cluster: who leads, who relays, and what the signed bytes are.
#[derive(Clone)]
pub struct Session {
    cluster: Arc<Cluster>,
    instance: Instance,
    scope: Arc<[u8]>,
    rotation: u32,
}

impl Session {
    /// Refuses an instance that has a start time where it must not, or lacks one where it must, so
    /// that outside SyncBA a name alone is the identity.
    pub fn new(cluster: Arc<Cluster>, instance: Instance) -> Result<Self, InstanceError> {
        match (cluster.params().agreement() == Agreement::SyncBa, instance.start_ms) {
            (true, 0) => return Err(InstanceError::StartNeeded),
            (false, 1..) => return Err(InstanceError::StartUnwanted),
            _ => {}
        }
        let name = instance.name.as_bytes();
        let start = instance.start_ms.to_be_bytes();
        let scope = [&cluster.id().0[..], &start, &[name.len() as u8], name].concat().into();
        let digest = Sha256::digest(name);
        let rotation = u32::from_be_bytes([0, digest[0], digest[1], digest[2]]);
        Ok(Self { cluster, instance, scope, rotation })
    }

    /// The cluster.
    pub fn cluster(&self) -> &Arc<Cluster> {
        &self.cluster
    }

    /// The instance.
    pub fn instance(&self) -> &Instance {
        &self.instance
    }

    /// The leader of `view`. The first one rotates with the instance's name.
    pub fn leader(&self, view: u32) -> MemberId {
        let turn = u64::from(self.rotation) + u64::from(view);
        (turn % u64::from(self.cluster.params().quorum())) as MemberId
    }

    /// The relayer of `committee`; `None` if there is no such committee.
    pub fn relayer(&self, committee: CommitteeId) -> Option<MemberId> {
        self.cluster.assignment().relayer(committee, self.rotation)
    }

    /// Whether `member` sends the certificate out: the first leader does, and those before it in
    /// the rotation, so that a run of failed leaders costs at most one sender.
    pub fn is_sender(&self, member: MemberId) -> bool {
        let quorum = self.cluster.params().quorum();
        member < quorum && (self.leader(0) + quorum - member) % quorum < self.cluster.plan().senders
    }

    /// The exact bytes that are signed for `statement`.
    pub fn payload(&self, statement: Statement) -> Payload {
        let (domain, fields) = match statement {
            Statement::Vote(stage, _, value) if self.cluster.has_flaw(Flaw::ViewNotSigned) => {
                Statement::Vote(stage, 0, value).encode()
            }
            _ => statement.encode(),
        };
        Payload::new(domain, &self.scope, &fields)
    }

    /// A member's share of, or signature on, `statement`; `None` if it holds no key for it.
    pub fn sign(
        &self,
        notary: &Notary,
        secret: &SecretKeys,
        statement: Statement,
    ) -> Option<Signature> {
        let payload = self.payload(statement);
        match statement.group() {
            Some(group) => notary.sign_share(secret, group, &payload),
            None => Some(notary.sign(secret, &payload)),
        }
    }

    /// Whether `signature` is the combined signature on `statement`.
    pub fn verify(&self, notary: &Notary, statement: Statement, signature: &Signature) -> bool {
        self.claim(statement, None, *signature)
            .is_some_and(|claim| notary.verify(claim.key, &claim.payload, signature))
    }

    /// The claim that `signature` is `signer`'s, or with no signer the combined one. Combined
    /// acknowledgements have no fixed key, and so no claim.
    pub fn claim(
        &self,
        statement: Statement,
        signer: Option<MemberId>,
        signature: Signature,
    ) -> Option<Claim> {
        let key = match (statement.group(), signer) {
            (Some(group), Some(member)) => Key::Share(group, member),
            (Some(group), None) => Key::Group(group),
            (None, Some(member)) => Key::Member(member),
            (None, None) if matches!(statement, Statement::Ack(_)) => return None,
            (None, None) => Key::Quorum,
        };
        Some(Claim { key, payload: self.payload(statement), signature })
    }
}
