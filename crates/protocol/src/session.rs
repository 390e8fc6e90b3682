//! One instance of agreement in one cluster.

use std::sync::Arc;

use quorate_committees::CommitteeId;
use quorate_crypto::{Claim, Combined, Key, MemberId, Notary, Payload, SecretKeys, Signature};
use sha2::{Digest as _, Sha256};

use crate::{
    Agreement, Cluster, Digest, Statement, ValueId,
    flaw::Flaw,
    log::{self, Tip},
};

/// An instance's signed identity: a user's name, or the height of a block of the log.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instance {
    /// Empty for a block, so that no name can stand for one.
    name: Arc<str>,
    /// SyncBA's start, or a block's height.
    number: u64,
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
            1..=Self::MAX_NAME_BYTES => Ok(Self { name: name.into(), number: start_ms }),
            length => Err(InstanceError::NameLength(length)),
        }
    }

    /// The instance that decides the log's block at `height`.
    pub fn block(height: u64) -> Self {
        Self { name: Arc::default(), number: height }
    }

    /// Reads what [`Self::parts`] gave.
    pub fn from_parts(name: &str, number: u64) -> Result<Self, InstanceError> {
        if name.is_empty() { Ok(Self::block(number)) } else { Self::new(name, number) }
    }

    /// The name and the number by which it is signed, sent and stored.
    pub fn parts(&self) -> (&str, u64) {
        (&self.name, self.number)
    }

    /// Its height, if it is a block's.
    pub fn height(&self) -> Option<u64> {
        self.name.is_empty().then_some(self.number)
    }

    /// The client's name for it. A block's is empty.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// SyncBA's shared start, and 0 elsewhere.
    pub fn start_ms(&self) -> u64 {
        if self.name.is_empty() { 0 } else { self.number }
    }
}

/// An instance in its cluster: who leads, who relays, and what the signed bytes are.
#[derive(Clone)]
pub struct Session {
    cluster: Arc<Cluster>,
    instance: Instance,
    scope: Arc<[u8]>,
    rotation: u32,
    tip: Option<Arc<Tip>>,
}

impl Session {
    /// Refuses an instance that has a start time where it must not, or lacks one where it must, so
    /// that outside SyncBA a name alone is the identity.
    pub fn new(cluster: Arc<Cluster>, instance: Instance) -> Result<Self, InstanceError> {
        match (cluster.params().agreement() == Agreement::SyncBa, instance.start_ms()) {
            _ if instance.height().is_some() => {
                log::check_supported(cluster.params()).or(Err(InstanceError::NameLength(0)))?
            }
            (true, 0) => return Err(InstanceError::StartNeeded),
            (false, 1..) => return Err(InstanceError::StartUnwanted),
            _ => {}
        }
        let name = instance.name.as_bytes();
        let number = instance.number.to_be_bytes();
        let scope = [&cluster.digest().0[..], &number, &[name.len() as u8], name].concat().into();
        let digest = Sha256::digest(if name.is_empty() { &number } else { name });
        let rotation = u32::from_be_bytes([0, digest[0], digest[1], digest[2]]);
        Ok(Self { cluster, instance, scope, rotation, tip: None })
    }

    /// The session in which to agree on the block after `tip`. Without the tip, a block's session
    /// serves only to check signatures and to spread the decision.
    pub fn after(cluster: Arc<Cluster>, tip: Arc<Tip>) -> Result<Self, InstanceError> {
        Ok(Self {
            tip: Some(Arc::clone(&tip)),
            ..Self::new(cluster, Instance::block(tip.height()))?
        })
    }

    /// What the block that is to be agreed on must extend.
    pub fn tip(&self) -> Option<&Tip> {
        self.tip.as_deref()
    }

    /// Whether the instance decides a block of the log.
    pub fn is_block(&self) -> bool {
        self.instance.height().is_some()
    }

    /// The bytes that an opening phase sends along with `value`. A block has gone out before.
    pub fn bytes_to_relay(&self, value: ValueId) -> Option<Digest> {
        value.digest().filter(|_| !self.is_block())
    }

    /// The cluster.
    pub fn cluster(&self) -> &Arc<Cluster> {
        &self.cluster
    }

    /// The instance.
    pub fn instance(&self) -> &Instance {
        &self.instance
    }

    /// The leader of `view`. The first one rotates with the instance's name, or follows from the tip.
    pub fn leader(&self, view: u32) -> MemberId {
        let quorum = self.cluster.params().quorum();
        let first = self.tip().map_or(self.rotation, |tip| tip.leader(quorum));
        ((u64::from(first) + u64::from(view)) % u64::from(quorum)) as MemberId
    }

    /// The relayer of `committee`; `None` if there is no such committee.
    pub fn relayer(&self, committee: CommitteeId) -> Option<MemberId> {
        self.cluster.assignment().relayer(committee, self.rotation)
    }

    /// Whether `member` sends the certificate out: a name's first leader does, and those before it
    /// in the rotation, so that a run of failed leaders costs at most one sender.
    pub fn is_sender(&self, member: MemberId) -> bool {
        let quorum = self.cluster.params().quorum();
        let first = self.rotation % quorum;
        member < quorum && (first + quorum - member) % quorum < self.cluster.plan().senders
    }

    /// The exact bytes that are signed for `statement`.
    pub fn payload(&self, statement: Statement) -> Payload {
        let (domain, fields) = match statement {
            Statement::Vote(stage, _, value) if self.cluster.has_flaw(Flaw::ViewNotSigned) => {
                Statement::Vote(stage, 0, value).encode()
            }
            // Departure: an own key signs an input once, for t+1 and for unanimity alike.
            Statement::Input(value) if self.cluster.params().has_own_keys() => {
                Statement::Unanimous(value).encode()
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
    pub fn verify(
        &self,
        notary: &Notary,
        statement: Statement,
        signature: impl Into<Combined>,
    ) -> bool {
        self.claim(statement, None, signature).is_some_and(|claim| notary.holds(&claim))
    }

    /// The claim that `signature` is `signer`'s, or with no signer the combined one. Combined
    /// acknowledgements have no fixed key, and so no claim.
    pub fn claim(
        &self,
        statement: Statement,
        signer: Option<MemberId>,
        signature: impl Into<Combined>,
    ) -> Option<Claim> {
        let key = match (statement.group(), signer) {
            (Some(group), Some(member)) => Key::Share(group, member),
            (Some(group), None) => Key::Group(group),
            (None, Some(member)) => Key::Member(member),
            (None, None) if matches!(statement, Statement::Ack(_)) => return None,
            (None, None) => Key::Quorum,
        };
        Some(Claim::new(key, self.payload(statement), signature))
    }
}
