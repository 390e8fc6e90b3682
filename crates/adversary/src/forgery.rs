//! Batches and blocks that are well formed, and that no honest member may take.

use quorate_crypto::Signature;
use quorate_protocol::{
    Digest, MemberId,
    log::{Batch, Block, CertifiedBlock, Header, Tip},
};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::forged_signers;

/// `batch` under its old signature, with another member, height or entry.
pub(crate) fn forged_batch(batch: &Batch, rng: &mut ChaCha8Rng) -> Option<Batch> {
    const MEMBER_ENDS: usize = 4;
    const SEEN_ENDS: usize = 12;
    let mut bytes = batch.as_bytes().to_vec();
    let end = [MEMBER_ENDS, SEEN_ENDS, bytes.len()][rng.random_range(0..3)];
    bytes[end - 1] ^= 1;
    Batch::decode(&bytes)
}

/// A block after `tip` that breaks one rule.
pub(crate) fn invalid_block(
    tip: &Tip,
    leader: MemberId,
    mut batches: Vec<Batch>,
    rng: &mut ChaCha8Rng,
) -> Option<Block> {
    let rule = rng.random_range(0..6);
    match (rule, batches.first().cloned()) {
        (0, Some(first)) => batches[0] = forged_batch(&first, rng)?,
        (1, Some(first)) => batches.push(first),
        _ => {
            return with_header(&Block::new(tip, leader, batches), |header| match rule {
                2 => header.height += 1,
                3 => header.first_index += 1,
                4 => header.proposer ^= 1,
                _ => header.parent = Digest(rng.random()),
            });
        }
    }
    Some(Block::new(tip, leader, batches))
}

/// The true certificate with another block, or the true block with a false certificate.
pub(crate) fn falsify(certified: &mut CertifiedBlock, rng: &mut ChaCha8Rng) {
    let signature = &mut certified.certificate.signature;
    match with_header(&certified.block, |header| header.first_index += 1) {
        Some(other) if rng.random() => certified.block = other,
        _ if !signature.signers.is_absent() && rng.random() => {
            signature.signers = forged_signers(&signature.signers, rng)
        }
        _ => signature.signature = Signature(rng.random()),
    }
}

fn with_header(block: &Block, change: impl FnOnce(&mut Header)) -> Option<Block> {
    let mut header = *block.header();
    change(&mut header);
    Block::decode([&header.encode(), &block.as_bytes()[Header::BYTES..]].concat())
}
