//! BLS12-381 from a library that shares no code with blst.

use bls12_381::hash_to_curve::{ExpandMsgXmd, HashToCurve};
use bls12_381::{G1Affine, G1Projective, G2Affine, Scalar, pairing};
use quorate_crypto::*;
use sha2_digest10::Sha256;

use crate::fixture::*;

pub fn point(signature: &Signature) -> G1Projective {
    G1Affine::from_compressed_unchecked(&signature.0).unwrap().into()
}

pub fn encode(point: G1Projective) -> Signature {
    Signature(G1Affine::from(point).to_compressed())
}

/// A point whose order divides the cofactor. Adding it to a signature leaves the pairing as it was.
pub fn torsion() -> G1Projective {
    let on_curve = (1..).find_map(|x| {
        let mut bytes = [0; 48];
        (bytes[0], bytes[47]) = (0x80, x);
        G1Affine::from_compressed_unchecked(&bytes).into_option()
    });
    let on_curve = G1Projective::from(on_curve.unwrap());
    let torsion = on_curve * -Scalar::one() + on_curve;
    assert!(!bool::from(torsion.is_identity()));
    torsion
}

fn verifies(tag: &str, key: PublicKey, message: &[u8], signature: &Signature) -> bool {
    let hash = <G1Projective as HashToCurve<ExpandMsgXmd<Sha256>>>::hash_to_curve(
        [message],
        tag.as_bytes(),
    );
    let signature = G1Affine::from_compressed(&signature.0).unwrap();
    let key = G2Affine::from_compressed(&key.0).unwrap();
    pairing(&signature, &G2Affine::generator()) == pairing(&hash.into(), &key)
}

#[test]
fn certificates_verify_in_another_library() {
    let tag = "BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_";
    let cluster = Fixture::bls();
    let key = |key| cluster.dealt.summary.public_key(key).unwrap();
    let certificate = cluster.certificate(&payload(1));
    let group_key = key(Key::Group(QUORUM_GROUP));
    assert!(verifies(tag, group_key, b"quorate\x01\x06scope\x01", &certificate));
    assert!(!verifies(tag, group_key, b"quorate\x01\x06scope\x00", &certificate));

    let quorum = Roster::new((0..4).collect());
    let parts = cluster.parts(quorum.members(), &payload(1));
    let unanimous = cluster.notary().aggregate(&quorum, &payload(1), &parts).unwrap();
    assert!(verifies(tag, key(Key::Quorum), payload(1).as_bytes(), &unanimous));
}

#[test]
fn proofs_of_possession_verify_in_another_library() {
    let cluster = Fixture::bls();
    let key = cluster.keys.public_key(Key::Member(0)).unwrap();
    let directory = cluster.dealt.directory.to_bytes();
    let proof = Signature(directory[crate::audit::proof_of(0)].try_into().unwrap());
    assert!(verifies("BLS_POP_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_", key, &key.0, &proof));
}
