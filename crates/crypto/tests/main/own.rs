//! Keys that members make themselves: bitmaps, proofs of possession, and what is refused.

use std::sync::Arc;

use bls12_381::{G1Affine, G1Projective, G2Affine, G2Projective};
use quorate_crypto::*;

use crate::fixture::{Fixture, payload};

/// 3 of the members 0..9, which are the quorum, and 2 of the members 4..7.
const VOTERS: GroupId = GroupId(0);
const SOME: GroupId = GroupId(1);

fn spec() -> KeySpec {
    let groups = [(VOTERS, 0..9, 3), (SOME, 4..7, 2)];
    let groups = groups.map(|(id, members, threshold)| GroupSpec { id, members, threshold });
    KeySpec { members: 12, quorum: 9, groups: groups.to_vec(), own: true }
}

fn both() -> [Fixture; 2] {
    [Fixture::new(&BlsDealer, &spec()), Fixture::new(&IdealDealer { seed: 1 }, &spec())]
}

fn shares(cluster: &Fixture, members: &[MemberId]) -> Vec<(MemberId, Signature)> {
    let sign = |member: MemberId| {
        cluster.notary().sign_share(&cluster.dealt.secrets[member as usize], VOTERS, &payload(1))
    };
    members.iter().map(|member| (*member, sign(*member).unwrap())).collect()
}

/// What a party or a client makes of it, alone and in a batch: it has no directory.
fn holds(cluster: &Fixture, group: GroupId, signature: Signature, bitmap: &[u8]) -> bool {
    let keys = Arc::new(PublicKeys::new(cluster.dealt.summary.clone(), None).unwrap());
    let combined = Combined { signature, signers: Signers::from_bytes(bitmap) };
    let claim = Claim::new(Key::Group(group), payload(1), combined);
    let (alone, batched) = (Notary::new(keys.clone()), Notary::new(keys));
    let verdict = alone.holds(&claim);
    assert_eq!(batched.verify_batch(std::slice::from_ref(&claim)), verdict);
    assert_eq!(batched.holds(&claim), verdict);
    verdict
}

#[test]
fn an_aggregate_holds_under_its_own_bitmap_and_no_other() {
    for cluster in both() {
        let merged = cluster.notary().merge(VOTERS, &payload(1), &shares(&cluster, &[8, 0, 5, 2]));
        let Combined { signature, signers } = merged.unwrap();
        assert_eq!(signers.as_bytes(), [0b0010_0001, 1]);
        assert!(holds(&cluster, VOTERS, signature, signers.as_bytes()));
        let forged: [&[u8]; 8] = [
            &[],
            &[0b0010_0001],
            &[0b0010_0001, 1, 0],
            &[0b0010_0001, 0],
            &[0b0010_0011, 1],
            &[0b0010_0010, 1],
            &[0b0010_0001, 0b11],
            &[0xff, 1],
        ];
        for bitmap in forged {
            assert!(!holds(&cluster, VOTERS, signature, bitmap), "{bitmap:?}");
        }
        assert!(!cluster.notary().verify(Key::Group(VOTERS), &payload(1), &signature));
    }
}

#[test]
fn true_signatures_of_too_few_or_of_outsiders_are_not_the_groups() {
    for cluster in both() {
        let merge =
            |group, members| cluster.notary().merge(group, &payload(1), &shares(&cluster, members));
        let two = merge(SOME, &[4, 6]).unwrap();
        assert!(holds(&cluster, SOME, two.signature, two.signers.as_bytes()));
        assert!(cluster.notary().have_signed(&payload(1), &two));
        assert!(!holds(&cluster, VOTERS, two.signature, two.signers.as_bytes()));
        let with_an_outsider = merge(VOTERS, &[4, 5, 7]).unwrap();
        assert!(!holds(
            &cluster,
            SOME,
            with_an_outsider.signature,
            with_an_outsider.signers.as_bytes()
        ));
        assert_eq!(merge(SOME, &[4, 7]), Err(CombineError::Stranger(7)));
    }
}

#[test]
fn a_partys_key_casts_no_vote() {
    for cluster in both() {
        let (notary, secrets) = (cluster.notary(), &cluster.dealt.secrets);
        assert_eq!(notary.sign_share(&secrets[0].without_shares(), VOTERS, &payload(1)), None);
        let parts: Vec<_> =
            (0..9).map(|it| (it, notary.sign(&secrets[it as usize], &payload(1)))).collect();
        let everyone = CombineError::Invalid((0..9).collect());
        assert_eq!(notary.merge_all(VOTERS, &payload(1), &parts), Err(everyone));
        let sum = notary.aggregate(&Roster::new((0..9).collect()), &payload(1), &parts).unwrap();
        assert!(!notary.verify(Key::Quorum, &payload(1), &sum));

        let votes = shares(&cluster, &Vec::from_iter(0..9));
        let sum = notary.merge_all(VOTERS, &payload(1), &votes).unwrap();
        assert!(cluster.notary().verify(Key::Quorum, &payload(1), &sum));
        assert_eq!(notary.merge_all(VOTERS, &payload(1), &votes[1..]), Err(CombineError::TooFew));
    }
}

fn generated() -> (Vec<SecretKeys>, Vec<ProvenKey>, Vec<ProvenKey>) {
    let secrets: Vec<_> = (0..12).map(|it| SecretKeys::generate(it, it < 9).unwrap()).collect();
    let members = secrets.iter().filter_map(SecretKeys::member_key).collect();
    let voters = secrets.iter().filter_map(SecretKeys::voting_key).collect();
    (secrets, members, voters)
}

/// The key whose sum with `victim`'s is `own`, under the best proof that its maker can put together.
fn rogue(own: ProvenKey, victim: ProvenKey) -> ProvenKey {
    let key = |it: ProvenKey| G2Projective::from(G2Affine::from_compressed(&it.key.0).unwrap());
    let proof = |it: ProvenKey| G1Projective::from(G1Affine::from_compressed(&it.proof.0).unwrap());
    ProvenKey {
        key: PublicKey(G2Affine::from(key(own) - key(victim)).to_compressed()),
        proof: Signature(G1Affine::from(proof(own) - proof(victim)).to_compressed()),
    }
}

#[test]
fn a_rogue_or_repeated_key_is_refused_by_whoever_assembles_and_whoever_reads() {
    let (_, members, voters) = generated();
    let with = |keys: &[ProvenKey], key| [&keys[..5], &[key], &keys[6..]].concat();
    let refusal =
        |members: &[ProvenKey], voters: &[ProvenKey]| assemble(&spec(), members, voters).err();
    let identity = ProvenKey {
        key: PublicKey(G2Affine::identity().to_compressed()),
        proof: Signature(G1Affine::identity().to_compressed()),
    };
    for bad in [rogue(voters[5], voters[0]), identity] {
        assert_eq!(refusal(&members, &with(&voters, bad)), Some(CryptoError::Possession(5)));
        assert_eq!(refusal(&with(&members, bad), &voters), Some(CryptoError::Possession(5)));
    }
    assert_eq!(refusal(&members, &with(&voters, voters[1])), Some(CryptoError::RepeatedKey(1, 5)));
    assert_eq!(refusal(&members, &with(&voters, members[5])), Some(CryptoError::RepeatedKey(5, 5)));
    assert!(matches!(refusal(&members, &voters[1..]), Some(CryptoError::Spec(_))));

    let (summary, directory) = assemble(&spec(), &members, &voters).unwrap();
    assert_eq!(directory.audit(&summary), Ok(()));
    let read = |field: &str, value: serde_json::Value| {
        let mut json = serde_json::to_value(&summary).unwrap();
        json[field] = value;
        PublicKeys::new(serde_json::from_value(json).unwrap(), None).err()
    };
    let edited = serde_json::json!(with(&voters, rogue(voters[5], voters[0])));
    assert_eq!(read("voters", edited), Some(CryptoError::Possession(5)));
    assert_eq!(
        read("quorum_key", serde_json::json!(voters[5].key)),
        Some(CryptoError::Inconsistent(Key::Quorum))
    );
}

#[test]
fn the_next_roster_is_spared_only_the_proofs_that_this_one_has_passed() {
    let ((_, members, voters), (_, _, others)) = (generated(), generated());
    let now = PublicKeys::new(assemble(&spec(), &members, &voters).unwrap().0, None).unwrap();
    // Those who stay have other ranks, and two are new.
    let moved = [&voters[1..4], &others[..1], &voters[5..], &others[1..2]].concat();
    let (summary, _) = assemble(&spec(), &members, &moved).unwrap();
    let next = |voters: &[ProvenKey]| {
        let mut json = serde_json::to_value(&summary).unwrap();
        json["voters"] = serde_json::json!(voters);
        now.next::<CryptoError>(serde_json::from_value(json).unwrap(), || Ok(Vec::new()))
    };
    let (followed, read) = (next(&moved).unwrap(), PublicKeys::new(summary.clone(), None).unwrap());
    for key in (0..9).map(|rank| Key::Share(spec().groups[0].id, rank)) {
        assert_eq!(followed.public_key(key), read.public_key(key));
    }
    assert_eq!(followed.public_key(Key::Share(spec().groups[0].id, 0)), Some(voters[1].key));

    let (known, other) = (moved[5], moved[6]);
    let under_a_known_proof = ProvenKey { key: rogue(known, other).key, ..known };
    for bad in [rogue(known, other), under_a_known_proof, ProvenKey { key: known.key, ..other }] {
        let edited = [&moved[..5], &[bad], &moved[6..]].concat();
        assert_eq!(next(&edited).err(), Some(CryptoError::Possession(5)));
    }
}

#[test]
fn secrets_serve_only_a_cluster_that_lists_them() {
    let [(secrets, members, voters), (others, ..)] = [generated(), generated()];
    let (summary, directory) = assemble(&spec(), &members, &voters).unwrap();
    let keys = PublicKeys::new(summary, Some(directory)).unwrap();
    for member in [0, 11] {
        assert!(keys.check_secret(&secrets[member]).is_err());
        let bound =
            SecretKeys::from_bytes(&secrets[member].bind(&keys, member as u32).unwrap().to_bytes())
                .unwrap();
        assert_eq!(
            (keys.check_secret(&bound), bound.voting_key()),
            (Ok(()), voters.get(member).copied())
        );
        assert_eq!(
            others[member].bind(&keys, member as u32).err(),
            Some(CryptoError::ForeignSecret(member as u32))
        );
    }
}

#[test]
fn a_signature_without_signers_keeps_its_48_bytes_and_each_has_one_encoding() {
    for (first, bitmap, length) in
        [(0xa0, &[][..], 48), (1, &[], 50), (0xa0, &[3, 1], 52), (1, &[0], 51)]
    {
        let combined =
            Combined { signature: Signature([first; 48]), signers: Signers::from_bytes(bitmap) };
        let bytes = postcard::to_stdvec(&(&combined, 7_u8)).unwrap();
        assert_eq!(
            (bytes.len() - 1, postcard::from_bytes(&bytes)),
            (length, Ok((combined.clone(), 7_u8)))
        );
        assert_eq!(serde_json::from_value(serde_json::json!(combined)).ok(), Some(combined));
    }
    assert!(postcard::from_bytes::<Combined>(&[&[1][..], &[0xa0; 48], &[0]].concat()).is_err());
}
