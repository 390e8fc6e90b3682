//! The tables, and what their values hold. The order of fields is the stored format.

use std::ops::Range;

use quorate_proto::v1::LoggedDecision;
use quorate_protocol::{Certificate, ClusterId, Instance, MemberId, Role, Value};
use redb::{ReadableTable, TableDefinition};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use sha2::{Digest, Sha256};

use super::error::Fault;

/// `version`, `owner` and `head`.
pub(super) const META: TableDefinition<&str, &[u8]> = TableDefinition::new("meta");
/// An [`Entry`] for each name, kept for ever.
pub(super) const NAMES: TableDefinition<&str, &[u8]> = TableDefinition::new("names");
/// The names in the order of their decisions here, from 1.
pub(super) const LOG: TableDefinition<u64, &str> = TableDefinition::new("log");
/// A `Record` by name, start and member, until the member has finished.
pub(super) const RECORDS: TableDefinition<(&str, u64, MemberId), &[u8]> =
    TableDefinition::new("records");
/// How far catch-up has read the log of each quorum process.
pub(super) const CURSORS: TableDefinition<u32, &[u8]> = TableDefinition::new("cursors");

/// Whose store it is.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Owner {
    pub cluster: ClusterId,
    pub role: Role,
    pub members: Range<MemberId>,
    /// Drawn when the store is made, so that no cursor outlives it.
    pub log: u64,
}

/// The end of a prefix of the log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Head {
    pub position: u64,
    /// The sum of the names' hashes, which does not depend on their order.
    pub digest: [u8; 32],
}

impl Head {
    pub fn append(&mut self, name: &str) {
        self.position += 1;
        let mut carry = 0;
        for (sum, byte) in self.digest.iter_mut().zip(Sha256::digest(name)) {
            carry += u16::from(*sum) + u16::from(byte);
            *sum = carry as u8;
            carry >>= 8;
        }
    }
}

/// All that a process keeps about a name, however many members it hosts.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Entry {
    /// The start time that was signed, and the certificate.
    pub decision: Option<(u64, Certificate)>,
    pub inputs: Vec<Input>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Input {
    pub member: MemberId,
    pub value: Value,
    pub start_ms: u64,
}

impl Entry {
    pub fn input(&self, member: MemberId) -> Option<Input> {
        self.inputs.iter().copied().find(|input| input.member == member)
    }

    pub fn decision(&self, name: &str) -> Option<Decision> {
        let (start_ms, certificate) = self.decision?;
        Some(Decision { instance: Instance::new(name, start_ms).ok()?, certificate })
    }
}

/// An instance and its certificate. One from a store is verified; one from a peer is not.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decision {
    /// What was decided on.
    pub instance: Instance,
    /// The value and its proof.
    pub certificate: Certificate,
}

impl Decision {
    /// Reads a peer's decision, without checking its signature.
    pub fn decode(logged: &LoggedDecision) -> Option<Self> {
        let instance = Instance::new(&logged.instance, logged.start_ms).ok()?;
        Some(Self { instance, certificate: Certificate::decode(&logged.certificate).ok()? })
    }

    /// The decision as peers exchange it.
    pub fn encode(&self) -> LoggedDecision {
        LoggedDecision {
            instance: self.instance.name().into(),
            start_ms: self.instance.start_ms(),
            certificate: self.certificate.encode().into(),
        }
    }
}

pub(super) fn encode(value: &impl Serialize) -> Result<Vec<u8>, Fault> {
    postcard::to_stdvec(value).map_err(Fault::damaged)
}

pub(super) fn read<T: DeserializeOwned>(
    table: &impl ReadableTable<&'static str, &'static [u8]>,
    key: &str,
) -> Result<Option<T>, Fault> {
    table
        .get(key)?
        .map(|bytes| postcard::from_bytes(bytes.value()).map_err(Fault::damaged))
        .transpose()
}
