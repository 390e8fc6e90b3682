//! Versioned byte strings for what is sent and stored: a version byte, then postcard.

use serde::{Serialize, de::DeserializeOwned};

use crate::{Certificate, Message, Record};

const VERSION: u8 = 1;

/// Bytes that do not decode.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    /// Written by a later release, or not by Quorate.
    #[error("format version {0} is unknown to this release, which reads version {VERSION}")]
    Version(u8),
    /// Cut short, padded or damaged.
    #[error("the bytes are malformed")]
    Malformed,
}

fn encode(item: &impl Serialize) -> Vec<u8> {
    // Writing these plain types to a vector cannot fail; no decoder would accept the empty default.
    postcard::to_extend(item, vec![VERSION]).unwrap_or_default()
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, DecodeError> {
    match bytes {
        [VERSION, body @ ..] => match postcard::take_from_bytes(body) {
            Ok((item, [])) => Ok(item),
            _ => Err(DecodeError::Malformed),
        },
        [version, ..] => Err(DecodeError::Version(*version)),
        [] => Err(DecodeError::Malformed),
    }
}

macro_rules! versioned {
    ($($name:ty),*) => {$(
        impl $name {
            /// The versioned bytes.
            pub fn encode(&self) -> Vec<u8> {
                encode(self)
            }

            /// Reads what `encode` wrote. It checks no signature.
            pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
                decode(bytes)
            }
        }
    )*};
}

versioned!(Message, Record, Certificate);

impl Message {
    /// The length of [`Message::encode`], without allocating.
    pub fn bytes(&self) -> usize {
        let size = postcard::ser_flavors::Size::default();
        1 + postcard::serialize_with_flavor(self, size).unwrap_or(0)
    }
}
