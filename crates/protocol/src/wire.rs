//! Versioned byte strings for what is sent and stored: a version byte, then postcard.
//!
//! Whatever is only about bits is written in version 1, so that a release which knows nothing else
//! can read it. Version 2 adds variants, and a record's part in choosing ABBA's candidate. Signers
//! come only in clusters with own keys, whose manifests that release refuses.

use serde::{Serialize, de::DeserializeOwned};

use crate::{
    Approved, Ballot, Certificate, Combined, Evidence, Handover, InputShare, Instance, Kind,
    Message, Record, ValueId, ViewProof,
};

const BITS: u8 = 1;
const ANY_VALUE: u8 = 2;

/// Bytes that do not decode.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    /// Written by a later release, or not by Quorate.
    #[error("format version {0} is unknown to this release, which reads up to version {ANY_VALUE}")]
    Version(u8),
    /// Cut short, padded or damaged.
    #[error("the bytes are malformed")]
    Malformed,
}

fn version(has_only_bits: bool) -> u8 {
    if has_only_bits { BITS } else { ANY_VALUE }
}

fn encode(item: &impl Serialize, has_only_bits: bool) -> Vec<u8> {
    // Writing these plain types to a vector cannot fail; no decoder would accept the empty default.
    postcard::to_extend(item, vec![version(has_only_bits)]).unwrap_or_default()
}

/// Refuses a version byte that is not the one which the item would be written with.
fn decode<T: DeserializeOwned>(
    bytes: &[u8],
    has_only_bits: impl Fn(&T) -> bool,
) -> Result<T, DecodeError> {
    match bytes {
        [given @ (BITS | ANY_VALUE), body @ ..] => match postcard::take_from_bytes(body) {
            Ok((item, [])) if version(has_only_bits(&item)) == *given => Ok(item),
            _ => Err(DecodeError::Malformed),
        },
        [version, ..] => Err(DecodeError::Version(*version)),
        [] => Err(DecodeError::Malformed),
    }
}

impl<V: Copy + Into<ValueId>, S: Clone + Into<Combined>> Certificate<V, S> {
    /// The versioned bytes.
    pub fn encode(&self) -> Vec<u8> {
        let value: ValueId = self.value.into();
        encode(&self.with_value(value), value.is_bit())
    }
}

impl Certificate {
    /// Reads what `encode` wrote. It checks no signature.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        decode(bytes, |certificate: &Self| certificate.value.is_bit())
    }
}

impl Evidence {
    /// The versioned bytes.
    pub fn encode(&self) -> Vec<u8> {
        encode(&(self.instance.parts(), self.step, &self.pair, self.epoch), false)
    }

    /// Reads what `encode` wrote. It checks no signature.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let ((name, number), step, pair, epoch): ((String, _), _, _, _) = decode(bytes, |_| false)?;
        let instance = Instance::from_parts(&name, number).or(Err(DecodeError::Malformed))?;
        Ok(Self { epoch, instance, step, pair })
    }
}

impl Approved {
    /// The versioned bytes.
    pub fn encode(&self) -> Vec<u8> {
        encode(self, false)
    }

    /// Reads what `encode` wrote. It checks no signature.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        decode(bytes, |_| false)
    }
}

impl Handover {
    /// The versioned bytes.
    pub fn encode(&self) -> Vec<u8> {
        encode(self, false)
    }

    /// Reads what `encode` wrote. It checks no signature.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        decode(bytes, |_| false)
    }
}

impl Record {
    /// The versioned bytes.
    pub fn encode(&self) -> Vec<u8> {
        match self.has_only_bits() {
            true => encode(self, true),
            false => encode(&(self, &self.candidacy), false),
        }
    }

    /// Reads what `encode` wrote. It checks no signature.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        if bytes.first() != Some(&ANY_VALUE) {
            return decode(bytes, Self::has_only_bits);
        }
        let (record, candidacy): (Self, _) = decode(bytes, |_| false)?;
        let record = Self { candidacy, ..record };
        if record.has_only_bits() { Err(DecodeError::Malformed) } else { Ok(record) }
    }

    /// Whether a release that knows only bits can read it.
    pub fn has_only_bits(&self) -> bool {
        let proofs =
            [&self.votes.key, &self.votes.lock].map(|proof| proof.as_ref().map(|each| each.value));
        let first_pre_vote = self.abba.first().map(|votes| votes.pre_vote.value);
        let others = [self.input, self.decision.as_ref().map(|each| each.value), first_pre_vote];
        self.candidacy.is_none() && proofs.into_iter().chain(others).flatten().all(ValueId::is_bit)
    }
}

impl Message {
    /// The versioned bytes.
    pub fn encode(&self) -> Vec<u8> {
        encode(self, self.has_only_bits())
    }

    /// Reads what `encode` wrote. It checks no signature.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        decode(bytes, Self::has_only_bits)
    }

    /// The length of [`Message::encode`], without allocating.
    pub fn bytes(&self) -> usize {
        let size = postcard::ser_flavors::Size::default();
        1 + postcard::serialize_with_flavor(self, size).unwrap_or(0)
    }

    /// The first version of the link protocol that has this message.
    pub fn link_version(&self) -> u32 {
        if self.kind() <= Kind::Deliver && self.has_only_bits() { 1 } else { 2 }
    }

    /// Whether it is about neither bytes nor none.
    pub fn has_only_bits(&self) -> bool {
        let input = |input: &Option<InputShare>| input.is_none_or(|input| input.value.is_bit());
        match self {
            Self::Input(InputShare { value, .. })
            | Self::ProposeKey { value, .. }
            | Self::Vote { value, .. }
            | Self::Viable { value, .. }
            | Self::ProposeLock(ViewProof { value, .. })
            | Self::ProposeCommit(ViewProof { value, .. })
            | Self::Lock(ViewProof { value, .. }) => value.is_bit(),
            Self::Suggest { key, input: own, .. } => {
                key.as_ref().is_none_or(|key| key.value.is_bit()) && input(own)
            }
            Self::Barrier { input: own, .. } => input(own),
            Self::PreVote(vote) => vote.value.is_bit(),
            Self::MainVote(vote) => match vote.ballot {
                Ballot::For { value, .. } => value.is_bit(),
                ballot => matches!(ballot, Ballot::Abstain(_)),
            },
            _ => {
                self.kind() < Kind::Cut
                    && self.certificate().is_none_or(|certificate| certificate.value.is_bit())
            }
        }
    }
}
