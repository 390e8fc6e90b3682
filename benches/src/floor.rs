//! The notary's basic operations, beside bare blst.

use std::sync::Arc;

use anyhow::{Result, anyhow, ensure};
use blst::{BLST_ERROR, min_sig};
use quorate_crypto::*;

use crate::measure::{medians, timed};
use crate::table::{Row, Unit};

const BATCH: u64 = 64;
const TAG: &[u8] = CIPHERSUITE.as_bytes();

pub fn rows() -> Result<Vec<Row>> {
    // The key of a quorum of one is its member's.
    let spec = KeySpec { own: false, members: BATCH as u32, quorum: 1, groups: Vec::new() };
    let dealt = BlsDealer.deal(&spec)?;
    let keys = Arc::new(PublicKeys::new(dealt.summary, Some(dealt.directory))?);
    let notary = || Notary::new(keys.clone());
    let secret = min_sig::SecretKey::key_gen(&rand::random::<[u8; 32]>(), &[])
        .map_err(|error| anyhow!("blst: {error:?}"))?;
    let public = secret.sk_to_pk();

    let totals = medians(11, |round| {
        let payloads: Vec<_> = (0..BATCH)
            .map(|index| Payload::new(Domain::Ack, &round.to_be_bytes(), &index.to_be_bytes()))
            .collect();
        let (bare, bare_sign) = timed(|| {
            let sign = |payload: &Payload| secret.sign(payload.as_bytes(), TAG, &[]).compress();
            Ok(payloads.iter().map(sign).collect::<Vec<_>>())
        })?;
        let ((), bare_verify) = timed(|| {
            for (payload, bytes) in payloads.iter().zip(&bare) {
                let verdict = min_sig::Signature::uncompress(bytes)
                    .map(|point| point.verify(true, payload.as_bytes(), TAG, &[], &public, false));
                ensure!(verdict == Ok(BLST_ERROR::BLST_SUCCESS), "blst refused its signature");
            }
            Ok(())
        })?;

        let (claims, sign) = timed(|| {
            let notary = notary();
            let claim = |payload: &Payload| {
                let signature = notary.sign(&dealt.secrets[0], payload);
                Claim {
                    signers: Default::default(),
                    key: Key::Quorum,
                    payload: payload.clone(),
                    signature,
                }
            };
            Ok(payloads.iter().map(claim).collect::<Vec<_>>())
        })?;
        let (_, sign_together) = timed(|| {
            let notary = notary();
            let sign = |secret| notary.sign(secret, &payloads[0]);
            Ok(dealt.secrets.iter().map(sign).collect::<Vec<_>>())
        })?;
        let verify_all = |batch: &[Claim]| {
            let notary = notary();
            notary.verify_batch(batch);
            let valid = |claim: &Claim| notary.verify(claim.key, &claim.payload, &claim.signature);
            ensure!(claims.iter().all(valid), "the notary refused its signature");
            Ok(())
        };
        let ((), verify) = timed(|| verify_all(&[]))?;
        let ((), verify_together) = timed(|| verify_all(&claims))?;
        Ok([bare_sign, bare_verify, sign, sign_together, verify, verify_together])
    })?;

    let [bare_sign, bare_verify, sign, sign_together, verify, verify_together] =
        totals.map(|total| total / BATCH as f64);
    let row = |what: &str, ours, bare| Row::new(what, Unit::Millis, ours).beside("blst", bare);
    let groups = [(0, 101), (1, 201)].map(|(id, threshold)| GroupSpec {
        id: GroupId(id),
        members: 0..301,
        threshold,
    });
    let spec = KeySpec { own: false, members: 10_000, quorum: 301, groups: groups.to_vec() };
    let (_, deal) = timed(|| Ok(BlsDealer.deal(&spec)?))?;
    Ok(vec![
        Row::new("deal the keys of n = 10,000, t = 100, on all cores together", Unit::Millis, deal),
        row("sign", sign, bare_sign),
        row("sign, each of 64 members on one statement", sign_together, bare_sign),
        row("verify", verify, bare_verify),
        row("verify, each of a batch of 64 instances", verify_together, bare_verify),
    ])
}
