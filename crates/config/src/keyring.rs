//! The secret keys of many members, as one run of bytes.
//!
//! `QRNG` and a version byte, then each member's key file behind its length in four big-endian
//! bytes. Each key file has its own checksum.

use std::{collections::BTreeMap, ops::Range};

use quorate_crypto::SecretKeys;
use quorate_protocol::{Cluster, ManifestError, MemberId, Role};
use zeroize::Zeroizing;

use crate::{ConfigError, deal::for_role};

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

/// The keys with which `members` play `role` in this epoch, bound to their ranks. The `candidates`
/// are own keys, and may include retired and future ones. The cluster needs its directory.
pub fn bind(
    cluster: &Cluster,
    role: Role,
    members: Range<MemberId>,
    candidates: &[SecretKeys],
) -> Result<Vec<SecretKeys>, ConfigError> {
    let mut bound = BTreeMap::new();
    for secret in candidates.iter().filter(|secret| members.contains(&secret.member())) {
        let member = secret.member();
        if !bound.contains_key(&member)
            && (role != Role::Quorum || secret.voting_key().is_some())
            && let Some(rank) = cluster.manifest().rank_of(member)
            && let Ok(secret) = for_role(secret, role).bind(cluster.keys(), rank)
        {
            bound.insert(member, secret);
        }
    }
    let missing = |member| {
        let epoch = cluster.epoch();
        ConfigError::Invalid(format!(
            "the keys that member {member} needs as a {role} in epoch {epoch} are not here"
        ))
    };
    members.map(|member| bound.remove(&member).ok_or_else(|| missing(member))).collect()
}
