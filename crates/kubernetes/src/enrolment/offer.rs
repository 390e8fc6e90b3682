//! The public voting keys that a quorum pod hands in.

use std::ops::Range;

use quorate_config::Settings;
use quorate_crypto::{ProvenKey, PublicKey, Signature};
use quorate_proto::v1::OfferedKey;
use quorate_protocol::MemberId;
use tonic::Status;

use crate::Install;

/// What a key adds to a request, with room to spare.
const KEY_BYTES: usize = 160;

/// What the keys of a full pod add to a message.
pub(crate) fn most_bytes(install: &Install, settings: &Settings) -> usize {
    let members = settings.quorum.members_per_process as usize;
    if install.params.has_own_keys() { KEY_BYTES * members } else { 0 }
}

pub(crate) fn encode(keys: Vec<ProvenKey>) -> Vec<OfferedKey> {
    let offered = |ProvenKey { key, proof }| OfferedKey {
        key: key.0.to_vec().into(),
        proof: proof.0.to_vec().into(),
    };
    keys.into_iter().map(offered).collect()
}

/// One key for each of `members`. Their proofs are unchecked.
pub(crate) fn decode(
    offered: &[OfferedKey],
    members: &Range<MemberId>,
) -> Result<Vec<ProvenKey>, Status> {
    let decode = |OfferedKey { key, proof }: &OfferedKey| {
        let key = PublicKey(key[..].try_into().ok()?);
        Some(ProvenKey { key, proof: Signature(proof[..].try_into().ok()?) })
    };
    let keys: Option<Vec<_>> = offered.iter().map(decode).collect();
    keys.filter(|keys| keys.len() == members.len()).ok_or_else(|| {
        Status::invalid_argument(format!(
            "with keys.own, this quorum pod hands in {} voting keys of 96 bytes, each with a proof of 48",
            members.len()
        ))
    })
}
