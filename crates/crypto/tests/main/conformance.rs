//! What callers may rely on, checked for both schemes.

use std::sync::Arc;

use proptest::prelude::*;
use proptest::sample::subsequence;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use quorate_crypto::CombineError::{Invalid, Repeated, Stranger, TooFew};
use quorate_crypto::*;

use crate::fixture::*;

macro_rules! in_both_schemes {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[test]
            fn bls() {
                super::$test(&super::Fixture::bls());
            }

            #[test]
            fn ideal() {
                super::$test(&super::Fixture::ideal(1));
            }
        }
    )*};
}

in_both_schemes!(
    a_signature_binds_its_key_and_payload,
    only_holders_sign_shares,
    any_enough_shares_give_the_one_signature,
    combining_refuses_the_wrong_signers,
    combining_names_exactly_the_bad_senders,
    an_aggregate_proves_exactly_who_signed,
    aggregating_refuses_the_wrong_signers,
    the_whole_quorum_signs_under_one_key,
    a_summary_alone_verifies_certificates,
    other_deals_are_worthless,
    a_batch_changes_no_answer,
);

fn check<S: Strategy>(strategy: S, test: impl Fn(S::Value)) {
    let config = Config {
        cases: 24,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let run = |value| {
        test(value);
        Ok(())
    };
    TestRunner::new(config).run(&strategy, run).unwrap();
}

fn a_signature_binds_its_key_and_payload(cluster: &Fixture) {
    let signer = cluster.notary();
    let signature = signer.sign(cluster.secret(3), &payload(0));
    for notary in [cluster.notary(), signer] {
        assert!(!notary.verify(Key::Member(3), &payload(1), &signature));
        let other_domain = Payload::new(Domain::Lock, b"scope", &[0]);
        assert!(!notary.verify(Key::Member(3), &other_domain, &signature));
        let group = QUORUM_GROUP;
        let others = [Key::Member(2), Key::Member(10), Key::Share(group, 3), Key::Group(group)];
        for key in others.into_iter().chain([Key::Quorum, Key::Group(GroupId(0))]) {
            assert!(!notary.verify(key, &payload(0), &signature), "{key}");
        }
        for byte in 0..48 {
            let mut damaged = signature;
            damaged.0[byte] ^= 0x20;
            assert!(!notary.verify(Key::Member(3), &payload(0), &damaged), "byte {byte}");
        }
        assert!(notary.verify(Key::Member(3), &payload(0), &signature));
    }
}

fn only_holders_sign_shares(cluster: &Fixture) {
    let (notary, payload) = (cluster.notary(), payload(0));
    let share = notary.sign_share(cluster.secret(3), WIDE_GROUP, &payload).unwrap();
    assert!(cluster.notary().verify(Key::Share(WIDE_GROUP, 3), &payload, &share));
    assert!(!notary.verify(Key::Share(QUORUM_GROUP, 3), &payload, &share));
    assert_eq!(notary.sign_share(cluster.secret(2), WIDE_GROUP, &payload), None);
    assert_eq!(notary.sign_share(cluster.secret(3), GroupId(0), &payload), None);

    let party = cluster.secret(3).without_shares();
    assert_eq!(notary.sign_share(&party, WIDE_GROUP, &payload), None);
    assert!(cluster.notary().verify(Key::Member(3), &payload, &notary.sign(&party, &payload)));
    assert_eq!([WIDE_GROUP, GroupId(0)].map(|group| notary.threshold(group)), [Some(4), None]);
}

fn any_enough_shares_give_the_one_signature(cluster: &Fixture) {
    let payload = payload(0);
    for GroupSpec { id, members, threshold } in spec().groups {
        let all = cluster.shares(id, &members.collect::<Vec<_>>(), &payload);
        let expected = cluster.notary().combine(id, &payload, &all).unwrap();
        assert!(cluster.notary().verify(Key::Group(id), &payload, &expected));
        let sizes = threshold as usize..=all.len();
        check(subsequence(all, sizes).prop_shuffle(), |shares| {
            assert_eq!(cluster.notary().combine(id, &payload, &shares), Ok(expected));
            let informed = cluster.notary();
            informed.check_shares(id, &payload, &shares).unwrap();
            assert_eq!(informed.combine(id, &payload, &shares), Ok(expected));
        });
    }
}

fn combining_refuses_the_wrong_signers(cluster: &Fixture) {
    let (notary, payload) = (cluster.notary(), payload(0));
    let shares = cluster.shares(QUORUM_GROUP, &[0, 1, 2], &payload);
    let combine = |shares: &[Part]| notary.combine(QUORUM_GROUP, &payload, shares);
    // That the notary knows the answer must not make up for a missing share.
    combine(&shares).unwrap();
    assert_eq!(combine(&[]), Err(TooFew));
    assert_eq!(combine(&shares[..2]), Err(TooFew));
    assert_eq!(combine(&[shares[0], shares[1], shares[0]]), Err(Repeated(0)));
    assert_eq!(combine(&[shares[0], shares[1], (4, shares[2].1)]), Err(Stranger(4)));
    assert_eq!(combine(&[shares[0], shares[1], (3, shares[2].1)]), Err(Invalid(vec![3])));
    assert_eq!(notary.combine(GroupId(0), &payload, &shares), Err(TooFew));
}

fn combining_names_exactly_the_bad_senders(cluster: &Fixture) {
    let members: Vec<_> = (3..10).collect();
    let good = cluster.shares(WIDE_GROUP, &members, &payload(0));
    let stale = cluster.shares(WIDE_GROUP, &members, &payload(1));
    check((subsequence(members, 1..=7), any::<bool>()), |(bad, garbage)| {
        let mut shares = good.clone();
        for index in bad.iter().map(|member| *member as usize - 3) {
            shares[index].1 = if garbage { Signature([index as u8; 48]) } else { stale[index].1 };
        }
        let checked = cluster.notary().check_shares(WIDE_GROUP, &payload(0), &shares);
        assert_eq!(checked, Err(Invalid(bad.clone())));
        let notary = cluster.notary();
        let used_a_bad_one = bad[0] < 7;
        let combined = notary.combine(WIDE_GROUP, &payload(0), &shares);
        assert_eq!(combined.err(), used_a_bad_one.then_some(Invalid(bad.clone())));
        for (member, share) in shares {
            let valid = notary.verify(Key::Share(WIDE_GROUP, member), &payload(0), &share);
            assert_eq!(valid, !bad.contains(&member));
        }
    });
}

fn an_aggregate_proves_exactly_who_signed(cluster: &Fixture) {
    let roster = Roster::new(vec![9, 1, 4, 4, 6, 2, 7]);
    assert_eq!(roster.members(), [1, 2, 4, 6, 7, 9]);
    let some = || subsequence(roster.members().to_vec(), 0..6);
    check((some(), some()), |(missing, claimed)| {
        let mut present = roster.members().to_vec();
        present.retain(|member| !missing.contains(member));
        let (maker, parts) = (cluster.notary(), cluster.parts(&present, &payload(0)));
        let sum = maker.aggregate(&roster, &payload(0), &parts).unwrap();
        for notary in [cluster.notary(), maker] {
            let accepted = notary.verify_aggregate(&roster, &claimed, &payload(0), &sum);
            assert_eq!(accepted, claimed == missing);
            assert!(notary.verify_aggregate(&roster, &missing, &payload(0), &sum));
            assert!(!notary.verify_aggregate(&roster, &missing, &payload(1), &sum));
        }
    });
}

fn aggregating_refuses_the_wrong_signers(cluster: &Fixture) {
    let (notary, payload) = (cluster.notary(), payload(0));
    let roster = Roster::new(vec![1, 2, 4, 6]);
    let parts = cluster.parts(&[1, 2, 3], &payload);
    let aggregate = |parts: &[Part]| notary.aggregate(&roster, &payload, parts);
    assert_eq!(aggregate(&[]), Err(TooFew));
    assert_eq!(aggregate(&parts), Err(Stranger(3)));
    assert_eq!(aggregate(&[parts[1], parts[1]]), Err(Repeated(2)));
    assert_eq!(aggregate(&[(6, parts[2].1), parts[0], (4, parts[1].1)]), Err(Invalid(vec![4, 6])));

    let sum = aggregate(&parts[..2]).unwrap();
    assert!(notary.verify_aggregate(&roster, &[4, 6], &payload, &sum));
    for missing in [&[6, 4][..], &[4, 4, 6], &[4, 5, 6], &[1, 2, 4, 6]] {
        assert!(!notary.verify_aggregate(&roster, missing, &payload, &sum), "{missing:?}");
    }
    assert!(!notary.verify_aggregate(&Roster::new(vec![]), &[], &payload, &sum));
    assert!(!notary.verify_aggregate(&Roster::new(vec![1, 2, 10]), &[], &payload, &sum));
}

fn the_whole_quorum_signs_under_one_key(cluster: &Fixture) {
    let (roster, payload) = (Roster::new((0..10).collect()), payload(0));
    for (signers, is_quorum) in [(&[0, 1, 2, 3][..], true), (&[0, 1, 2, 4], false), (&[3], false)] {
        let maker = cluster.notary();
        let sum = maker.aggregate(&roster, &payload, &cluster.parts(signers, &payload)).unwrap();
        assert_eq!(maker.verify(Key::Quorum, &payload, &sum), is_quorum);
        assert_eq!(cluster.notary().verify(Key::Quorum, &payload, &sum), is_quorum);
    }
}

fn a_summary_alone_verifies_certificates(cluster: &Fixture) {
    let (roster, payload) = (Roster::new((0..4).collect()), payload(0));
    let party =
        Notary::new(Arc::new(PublicKeys::new(cluster.dealt.summary.clone(), None).unwrap()));
    let parts = cluster.parts(roster.members(), &payload);
    let unanimous = cluster.notary().aggregate(&roster, &payload, &parts).unwrap();
    assert!(party.verify(Key::Quorum, &payload, &unanimous));
    assert!(party.verify(Key::Group(QUORUM_GROUP), &payload, &cluster.certificate(&payload)));
    assert_eq!(party.sign(cluster.secret(0), &payload), parts[0].1);
    assert!(!party.verify(Key::Member(0), &payload, &parts[0].1));
    assert_eq!(party.aggregate(&roster, &payload, &parts), Err(Stranger(0)));
}

fn other_deals_are_worthless(cluster: &Fixture) {
    let (roster, payload) = (Roster::new(vec![0, 1, 2]), payload(0));
    let own = cluster.parts(roster.members(), &payload);
    let own = cluster.notary().aggregate(&roster, &payload, &own).unwrap();
    assert_eq!(cluster.keys.check_secret(cluster.secret(1)), Ok(()));
    for other in [Fixture::bls(), Fixture::ideal(2)] {
        let notary = cluster.notary();
        let foreign = notary.sign(other.secret(1), &payload);
        assert!(!notary.verify(Key::Member(1), &payload, &foreign));
        assert!(!notary.verify(Key::Group(QUORUM_GROUP), &payload, &other.certificate(&payload)));
        assert!(!other.notary().verify_aggregate(&roster, &[], &payload, &own));
        assert_eq!(cluster.keys.check_secret(other.secret(1)), Err(CryptoError::ForeignSecret(1)));
        let mixed = PublicKeys::new(cluster.dealt.summary.clone(), Some(other.dealt.directory));
        assert_eq!(mixed.err(), Some(CryptoError::ForeignDirectory));
    }
}

fn a_batch_changes_no_answer(cluster: &Fixture) {
    let mut claims = Vec::new();
    for payload in (0..5).map(payload) {
        let signed = [
            (Key::Member(1), cluster.parts(&[1], &payload)[0].1),
            (Key::Share(QUORUM_GROUP, 2), cluster.shares(QUORUM_GROUP, &[2], &payload)[0].1),
            (Key::Group(QUORUM_GROUP), cluster.certificate(&payload)),
        ];
        claims.extend(signed.map(|(key, signature)| Claim {
            signers: Default::default(),
            key,
            payload: payload.clone(),
            signature,
        }));
    }
    check(subsequence((0..claims.len()).collect::<Vec<_>>(), 0..6), |bad| {
        let mut batch = claims.clone();
        for &index in &bad {
            batch[index].signature = claims[(index + 3) % claims.len()].signature;
        }
        let notary = cluster.notary();
        let unknown = Claim { key: Key::Member(99), ..claims[0].clone() };
        let held = notary.verify_batch(&[&batch[..], &batch[..2], &[unknown]].concat());
        assert_eq!(held, bad.is_empty());
        for (index, Claim { key, payload, signature, .. }) in batch.iter().enumerate() {
            assert_eq!(notary.verify(*key, payload, signature), !bad.contains(&index));
            assert!(notary.verify(*key, payload, &claims[index].signature));
        }
    });
}

#[test]
fn a_large_group_combines_any_subset() {
    let id = GroupId(0);
    let groups = vec![GroupSpec { id, members: 0..301, threshold: 201 }];
    let cluster =
        Fixture::new(&BlsDealer, &KeySpec { members: 301, quorum: 301, groups, own: false });
    let shares = cluster.shares(id, &(0..301).collect::<Vec<_>>(), &payload(0));
    let scattered: Vec<_> = shares.iter().copied().filter(|share| share.0 % 3 != 1).collect();
    let signature = cluster.notary().combine(id, &payload(0), &shares).unwrap();
    assert_eq!(cluster.notary().combine(id, &payload(0), &scattered), Ok(signature));
    assert_eq!(cluster.notary().check_shares(id, &payload(0), &shares), Ok(()));
}

#[test]
fn dealers_refuse_impossible_keys() {
    let edits: [fn(&mut KeySpec); 7] = [
        |spec| spec.quorum = 0,
        |spec| spec.quorum = 11,
        |spec| spec.groups[0].threshold = 0,
        |spec| spec.groups[0].threshold = 5,
        |spec| spec.groups[0].members = 2..2,
        |spec| spec.groups[0].members = 7..11,
        |spec| spec.groups[0].id = WIDE_GROUP,
    ];
    for edit in edits {
        let mut spec = spec();
        edit(&mut spec);
        assert!(matches!(BlsDealer.deal(&spec), Err(CryptoError::Spec(_))), "{spec:?}");
        assert!(matches!(IdealDealer { seed: 0 }.deal(&spec), Err(CryptoError::Spec(_))));
    }
}
