//! The header that the binary key formats share, and a reader that cannot overrun.

use serde::{Deserialize, Serialize};

use crate::CryptoError;

const VERSION: u8 = 1;

/// Which signature scheme some keys are for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum SchemeName {
    #[serde(rename = "bls12-381")]
    Bls,
    #[serde(rename = "ideal")]
    Ideal,
}

/// A format whose bytes start with `magic || version || scheme`.
pub(crate) struct Format {
    pub name: &'static str,
    pub magic: [u8; 4],
}

impl Format {
    pub const HEADER_BYTES: usize = 6;

    pub fn header(&self, scheme: SchemeName) -> [u8; Self::HEADER_BYTES] {
        let [a, b, c, d] = self.magic;
        [a, b, c, d, VERSION, scheme as u8]
    }

    /// Checks the header, and returns a reader of what follows it.
    pub fn open<'a>(&self, bytes: &'a [u8]) -> Result<(SchemeName, Reader<'a>), CryptoError> {
        let mut reader = Reader { name: self.name, rest: bytes };
        if *reader.take()? != self.magic {
            return Err(self.malformed());
        }
        match *reader.take()? {
            [VERSION, 0] => Ok((SchemeName::Bls, reader)),
            [VERSION, 1] => Ok((SchemeName::Ideal, reader)),
            [VERSION, _] => Err(self.malformed()),
            [found, _] => Err(CryptoError::Version { what: self.name, found, known: VERSION }),
        }
    }

    pub fn malformed(&self) -> CryptoError {
        CryptoError::Malformed(self.name)
    }
}

pub(crate) struct Reader<'a> {
    name: &'static str,
    pub rest: &'a [u8],
}

impl<'a> Reader<'a> {
    pub fn take<const N: usize>(&mut self) -> Result<&'a [u8; N], CryptoError> {
        let (head, rest) =
            self.rest.split_first_chunk().ok_or(CryptoError::Malformed(self.name))?;
        self.rest = rest;
        Ok(head)
    }

    pub fn u32(&mut self) -> Result<u32, CryptoError> {
        self.take().copied().map(u32::from_be_bytes)
    }
}
