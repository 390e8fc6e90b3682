//! A dealer that publishes bad keys, with a digest to match.

use std::ops::Range;
use std::sync::Arc;

use bls12_381::G2Affine;
use quorate_crypto::CryptoError::{ForeignDirectory, Inconsistent, InvalidKey, Possession};
use quorate_crypto::*;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::curve::encode;
use crate::fixture::*;

fn key_of(member: usize) -> Range<usize> {
    let start = 14 + 240 * member;
    start..start + 192
}

pub fn proof_of(member: usize) -> Range<usize> {
    key_of(member).end..key_of(member + 1).start
}

/// The shares of the wide group come first.
fn share_key(index: usize) -> Range<usize> {
    let start = key_of(10).start + 192 * index;
    start..start + 192
}

fn tamper(
    cluster: &Fixture,
    edit: impl FnOnce(&mut Value, &mut [u8]),
) -> (KeySummary, KeyDirectory) {
    let mut summary = serde_json::to_value(&cluster.dealt.summary).unwrap();
    let mut directory = cluster.dealt.directory.to_bytes();
    edit(&mut summary, &mut directory);
    summary["directory_sha256"] = json!(hex::encode(Sha256::digest(&directory)));
    (serde_json::from_value(summary).unwrap(), KeyDirectory::from_bytes(&directory).unwrap())
}

fn audit(cluster: &Fixture, edit: impl FnOnce(&mut Value, &mut [u8])) -> Option<CryptoError> {
    let (summary, directory) = tamper(cluster, edit);
    directory.audit(&summary).err()
}

fn outside_the_subgroup() -> G2Affine {
    let point = (1..).find_map(|x| {
        let mut bytes = [0; 96];
        (bytes[0], bytes[95]) = (0x80, x);
        G2Affine::from_compressed_unchecked(&bytes).into_option()
    });
    point.filter(|point| !bool::from(point.is_torsion_free())).unwrap()
}

#[test]
fn honest_deals_pass() {
    let alone = GroupSpec { id: GroupId(0), members: 0..1, threshold: 1 };
    let alone = Fixture::new(
        &BlsDealer,
        &KeySpec { members: 1, quorum: 1, groups: vec![alone], own: false },
    );
    for cluster in [Fixture::bls(), Fixture::ideal(0), alone] {
        assert_eq!(cluster.dealt.directory.audit(&cluster.dealt.summary), Ok(()));
    }
}

#[test]
fn a_key_needs_its_own_proof_of_possession() {
    let cluster = Fixture::bls();
    let borrowed = audit(&cluster, |_, bytes| bytes.copy_within(proof_of(1), proof_of(6).start));
    assert_eq!(borrowed, Some(Possession(6)));
    let rogue = G2Affine::generator().to_uncompressed();
    let replaced = audit(&cluster, |_, bytes| bytes[key_of(9)].copy_from_slice(&rogue));
    assert_eq!(replaced, Some(Possession(9)));
}

#[test]
fn the_summary_must_follow_from_the_directory() {
    let cluster = Fixture::bls();
    let stray = json!(hex::encode(G2Affine::generator().to_compressed()));
    let quorum = audit(&cluster, |summary, _| summary["quorum_key"] = stray.clone());
    assert_eq!(quorum, Some(Inconsistent(Key::Quorum)));

    let wide = Some(Inconsistent(Key::Group(WIDE_GROUP)));
    assert_eq!(audit(&cluster, |summary, _| summary["groups"][0]["key"] = stray), wide);
    let share = audit(&cluster, |_, bytes| bytes.copy_within(share_key(0), share_key(6).start));
    assert_eq!(share, wide);
    for threshold in [3, 5] {
        let claim = |summary: &mut Value, _: &mut [u8]| {
            summary["groups"][0]["spec"]["threshold"] = json!(threshold);
        };
        assert_eq!(audit(&cluster, claim), wide);
    }
    assert_eq!(
        audit(&cluster, |summary, _| summary["members"] = json!(11)),
        Some(ForeignDirectory)
    );
}

#[test]
fn identity_keys_and_keys_outside_the_subgroup_are_refused() {
    let cluster = Fixture::bls();
    for bad in [G2Affine::identity(), outside_the_subgroup()] {
        let (summary, directory) = tamper(&cluster, |summary, bytes| {
            summary["quorum_key"] = json!(hex::encode(bad.to_compressed()));
            bytes[key_of(5)].copy_from_slice(&bad.to_uncompressed());
        });
        assert_eq!(directory.audit(&summary), Err(InvalidKey(Key::Member(5))));

        let keys = Arc::new(PublicKeys::new(summary, Some(directory)).unwrap());
        let notary = Notary::new(keys.clone());
        let identity = encode(bls12_381::G1Projective::identity());
        for key in [Key::Quorum, Key::Member(5)] {
            assert_eq!(keys.public_key(key), None);
            assert!(!notary.verify(key, &payload(0), &identity));
        }
        let (_, alone) = cluster.parts(&[4], &payload(0))[0];
        assert!(!notary.verify_aggregate(&Roster::new(vec![4, 5]), &[], &payload(0), &alone));
    }
}
