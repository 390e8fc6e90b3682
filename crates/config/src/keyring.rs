//! The secret keys of many members, as one run of bytes.
//!
//! `QRNG` and a version byte, then each member's key file behind its length in four big-endian
//! bytes. Each key file has its own checksum.

use quorate_crypto::SecretKeys;
use quorate_protocol::ManifestError;
use zeroize::Zeroizing;

use crate::ConfigError;

const MAGIC: &[u8] = b"QRNG";
const VERSION: u8 = 1;

/// The bytes of `secrets`.
pub fn encode(secrets: &[SecretKeys]) -> Zeroizing<Vec<u8>> {
    let files: Vec<_> = secrets.iter().map(SecretKeys::to_bytes).collect();
    // Growing would leave copies behind in freed memory.
    let length = MAGIC.len() + 1 + files.iter().map(|file| 4 + file.len()).sum::<usize>();
    let mut bytes = Zeroizing::new(Vec::with_capacity(length));
    bytes.extend(MAGIC);
    bytes.push(VERSION);
    for file in &files {
        bytes.extend((file.len() as u32).to_be_bytes());
        bytes.extend(file.iter());
    }
    bytes
}

/// Reads what [`encode`] wrote.
pub fn decode(bytes: &[u8]) -> Result<Vec<SecretKeys>, ConfigError> {
    let damaged = || ConfigError::Invalid("not a keyring, or a damaged one".into());
    let mut rest = match bytes.strip_prefix(MAGIC).ok_or_else(damaged)? {
        [VERSION, rest @ ..] => rest,
        [version, ..] => {
            return Err(ConfigError::Invalid(format!(
                "keyring version {version} is unknown to this release, which reads version {VERSION}"
            )));
        }
        [] => return Err(damaged()),
    };
    let mut secrets = Vec::new();
    while !rest.is_empty() {
        let (length, tail) = rest.split_first_chunk().ok_or_else(damaged)?;
        let length = u32::from_be_bytes(*length) as usize;
        let (file, tail) = tail.split_at_checked(length).ok_or_else(damaged)?;
        secrets.push(SecretKeys::from_bytes(file).map_err(ManifestError::from)?);
        rest = tail;
    }
    Ok(secrets)
}
