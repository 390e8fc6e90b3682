//! Reading the log's fixed layouts, in which every number is big-endian.

use serde::{Deserialize, Deserializer, de};

/// What is left to read. Each method fails where the bytes run out.
pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (array, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*array)
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn u64(&mut self) -> Option<u64> {
        self.array().map(u64::from_be_bytes)
    }

    /// Bytes that follow their length.
    pub fn counted(&mut self) -> Option<&'a [u8]> {
        let length = self.u32()? as usize;
        self.0.split_off(..length)
    }
}

/// Writes what [`Reader::counted`] reads.
pub(crate) fn put_counted(bytes: &mut Vec<u8>, item: &[u8]) {
    bytes.extend_from_slice(&(item.len() as u32).to_be_bytes());
    bytes.extend_from_slice(item);
}

/// Deserializes a byte string that `decode` must accept.
pub(crate) fn deserialize<'de, D: Deserializer<'de>, T>(
    deserializer: D,
    decode: fn(&[u8]) -> Option<T>,
) -> Result<T, D::Error> {
    decode(<&[u8]>::deserialize(deserializer)?).ok_or_else(|| de::Error::custom("malformed"))
}
