//! Signatures that only someone who can do curve arithmetic would send.

use bls12_381::{G1Projective, Scalar};
use quorate_crypto::CombineError::Invalid;
use quorate_crypto::*;

use crate::curve::{encode, point, torsion};
use crate::fixture::*;

fn shift(signature: &mut Signature, by: G1Projective) {
    *signature = encode(point(signature) + by);
}

#[test]
fn the_identity_and_points_outside_the_subgroup_are_refused() {
    let (cluster, payload) = (Fixture::bls(), payload(0));
    let roster = Roster::new(vec![0, 1, 2]);
    let spoilers: [fn(&mut Signature); 2] = [
        |signature| *signature = encode(G1Projective::identity()),
        |signature| shift(signature, torsion()),
    ];
    for spoil in spoilers {
        let notary = cluster.notary();
        let (key, mut signature) = (Key::Group(QUORUM_GROUP), cluster.certificate(&payload));
        spoil(&mut signature);
        assert!(!notary.verify_batch(&[Claim {
            signers: Default::default(),
            key,
            payload: payload.clone(),
            signature
        }]));
        assert!(!notary.verify(key, &payload, &signature));

        let mut shares = cluster.shares(QUORUM_GROUP, &[0, 1, 2], &payload);
        spoil(&mut shares[2].1);
        assert_eq!(notary.combine(QUORUM_GROUP, &payload, &shares), Err(Invalid(vec![2])));

        let mut parts = cluster.parts(roster.members(), &payload);
        spoil(&mut parts[1].1);
        assert_eq!(notary.aggregate(&roster, &payload, &parts), Err(Invalid(vec![1])));
        assert!(!notary.verify_aggregate(&roster, &[0, 2], &payload, &parts[1].1));
    }
}

#[test]
fn shares_that_cancel_under_interpolation_are_not_taken_for_good() {
    let (cluster, payload) = (Fixture::bls(), payload(0));
    let mut shares = cluster.shares(QUORUM_GROUP, &[0, 1, 2], &payload);
    // The coefficients at 1, 2 and 3 are 3, −3 and 1.
    shift(&mut shares[0].1, G1Projective::generator());
    shift(&mut shares[2].1, G1Projective::generator() * -Scalar::from(3));

    let notary = cluster.notary();
    assert_eq!(notary.combine(QUORUM_GROUP, &payload, &shares), Ok(cluster.certificate(&payload)));
    assert!(!notary.verify(Key::Share(QUORUM_GROUP, 0), &payload, &shares[0].1));
    assert_eq!(notary.check_shares(QUORUM_GROUP, &payload, &shares), Err(Invalid(vec![0, 2])));
}

#[test]
fn parts_that_cancel_in_a_sum_are_not_taken_for_good() {
    let (cluster, payload) = (Fixture::bls(), payload(0));
    let roster = Roster::new(vec![4, 5, 6]);
    for error in [G1Projective::generator(), torsion()] {
        let mut parts = cluster.parts(roster.members(), &payload);
        let honest = cluster.notary().aggregate(&roster, &payload, &parts);
        shift(&mut parts[0].1, error);
        shift(&mut parts[1].1, -error);

        let notary = cluster.notary();
        assert_eq!(notary.aggregate(&roster, &payload, &parts), honest);
        assert_eq!(notary.check_parts(&payload, &parts), Err(Invalid(vec![4, 5])));
        assert_eq!(notary.aggregate(&roster, &payload, &parts[1..]), Err(Invalid(vec![5])));
    }
}

#[test]
fn parts_that_add_up_to_the_identity_are_refused() {
    let (cluster, payload) = (Fixture::bls(), payload(0));
    let mut parts = cluster.parts(&[0, 1], &payload);
    parts[1].1 = encode(-point(&parts[0].1));
    let sum = cluster.notary().aggregate(&Roster::new(vec![0, 1]), &payload, &parts);
    assert_eq!(sum, Err(Invalid(vec![1])));
}

#[test]
fn claims_that_cancel_in_a_batch_are_not_taken_for_good() {
    let cluster = Fixture::bls();
    let key = Key::Group(QUORUM_GROUP);
    let mut claims = [0, 1, 2].map(payload).map(|payload| Claim {
        signers: Default::default(),
        key,
        signature: cluster.certificate(&payload),
        payload,
    });
    shift(&mut claims[0].signature, G1Projective::generator());
    shift(&mut claims[1].signature, -G1Projective::generator());

    let notary = cluster.notary();
    assert!(!notary.verify_batch(&claims));
    let verdicts = claims.map(|claim| notary.verify(key, &claim.payload, &claim.signature));
    assert_eq!(verdicts, [false, false, true]);
}
