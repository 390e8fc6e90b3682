//! Combining 201 of 301 shares, beside commonware-cryptography.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use commonware_codec::{DecodeExt, Encode};
use commonware_cryptography::bls12381::dkg::feldman_desmedt::deal_anonymous;
use commonware_cryptography::bls12381::primitives::ops::{self, threshold};
use commonware_cryptography::bls12381::primitives::sharing::Mode;
use commonware_cryptography::bls12381::primitives::variant::{MinSig, PartialSignature};
use commonware_parallel::Sequential;
use commonware_utils::{N3f1, NZU32};
use quorate_crypto::*;
use rand::seq::index;

use crate::measure::{medians, timed};
use crate::table::{Row, Target, Unit};

const MEMBERS: u32 = 301;
const THRESHOLD: u32 = 201;
const GROUP: GroupId = GroupId(0);

pub fn rows() -> Result<Vec<Row>> {
    let groups = vec![GroupSpec { id: GROUP, members: 0..MEMBERS, threshold: THRESHOLD }];
    let dealt =
        BlsDealer.deal(&KeySpec { own: false, members: MEMBERS, quorum: MEMBERS, groups })?;
    let keys = Arc::new(PublicKeys::new(dealt.summary, Some(dealt.directory))?);
    let (sharing, secrets) =
        deal_anonymous::<MinSig, N3f1>(rand::rng(), Mode::NonZeroCounter, NZU32!(MEMBERS));
    ensure!(sharing.required() == THRESHOLD, "the thresholds differ");

    let [ours_whole, theirs_whole, ours_bare, theirs_bare] = medians(21, |round| {
        let payload = Payload::new(Domain::Commit, b"bench", &round.to_be_bytes());
        let signers = index::sample(&mut rand::rng(), MEMBERS as usize, THRESHOLD as usize);

        // Its cache holds the shares that it signs, decoded and known to be good.
        let informed = Notary::new(keys.clone());
        let share = |id: usize| {
            Some((id as MemberId, informed.sign_share(&dealt.secrets[id], GROUP, &payload)?))
        };
        let shares: Vec<_> =
            signers.iter().map(share).collect::<Option<_>>().context("no share")?;
        let fresh = Notary::new(keys.clone());
        let (whole, ours_whole) = timed(|| Ok(fresh.combine(GROUP, &payload, &shares)?))?;
        let (bare, ours_bare) = timed(|| Ok(informed.combine(GROUP, &payload, &shares)?))?;
        ensure!(whole == bare, "our signatures differ");

        let sign =
            |id: usize| threshold::sign_message::<MinSig>(&secrets[id], b"", payload.as_bytes());
        let partials: Vec<_> = signers.iter().map(sign).collect();
        let encoded: Vec<_> = partials.iter().map(Encode::encode).collect();
        let (whole, theirs_whole) = timed(|| {
            let decoded = encoded.into_iter().map(PartialSignature::<MinSig>::decode);
            let decoded = decoded.collect::<Result<Vec<_>, _>>()?;
            let signature = threshold::recover(&sharing, &decoded, &Sequential)?;
            ops::verify_message::<MinSig>(sharing.public(), b"", payload.as_bytes(), &signature)?;
            Ok(signature)
        })?;
        let (bare, theirs_bare) =
            timed(|| Ok(threshold::recover(&sharing, &partials, &Sequential)?))?;
        ensure!(whole == bare, "their signatures differ");
        Ok([ours_whole, theirs_whole, ours_bare, theirs_bare])
    })?;

    let row = |what: &str, ours, theirs| {
        Row::new(format!("201 of 301 shares, {what}"), Unit::Millis, ours)
            .beside("commonware", theirs)
            .target(Target::Ratio(1.0))
    };
    Ok(vec![
        row("bytes to a verified signature", ours_whole, theirs_whole),
        row("interpolation alone", ours_bare, theirs_bare),
    ])
}
