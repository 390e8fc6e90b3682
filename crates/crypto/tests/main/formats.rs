//! What is stored, sent and printed.

use quorate_crypto::*;
use serde_json::json;

use crate::fixture::*;

#[test]
fn a_signature_is_hex_for_people_and_bare_bytes_on_the_wire() {
    let signature = Signature([0xab; 48]);
    assert_eq!(postcard::to_stdvec(&signature).unwrap(), [0xab; 48]);
    assert_eq!(postcard::from_bytes::<Signature>(&[0xab; 48]).unwrap(), signature);
    assert!(postcard::from_bytes::<Signature>(&[0xab; 47]).is_err());

    assert_eq!(json!(signature), json!("ab".repeat(48)));
    let parse = |text: String| serde_json::from_value::<Signature>(json!(text));
    assert_eq!(parse("AB".repeat(48)).unwrap(), signature);
    for text in ["ab".repeat(47), "ab".repeat(49), "zz".repeat(48)] {
        assert_eq!(parse(text).unwrap_err().to_string(), "expected 96 hex digits");
    }
}

#[test]
fn public_keys_round_trip() {
    for Dealt { summary, directory, .. } in [Fixture::bls().dealt, Fixture::ideal(0).dealt] {
        assert!(summary.matches(&spec()));
        assert!(!summary.matches(&KeySpec { quorum: 5, ..spec() }));
        assert_eq!(summary.public_key(Key::Quorum).is_none(), summary.is_ideal());
        assert_eq!(serde_json::from_value::<KeySummary>(json!(summary)).unwrap(), summary);
        // Cluster ids hash these bytes, so dealt keys must end where they always have.
        let directory_sha256 = hex::decode(json!(summary)["directory_sha256"].as_str().unwrap());
        assert!(postcard::to_stdvec(&summary).unwrap().ends_with(&directory_sha256.unwrap()));
        assert_eq!(KeyDirectory::from_bytes(&directory.to_bytes()), Ok(directory));
    }
}

#[test]
fn an_impossible_summary_does_not_decode() {
    let good = json!(Fixture::bls().dealt.summary);
    let edits = [
        ("/quorum", json!(11), "a quorum of 11 among 10"),
        ("/quorum_key", json!(null), "do not suit the scheme"),
        ("/scheme", json!("ideal"), "do not suit the scheme"),
        ("/groups/0/spec/threshold", json!(0), "needs 0 of 7"),
        ("/groups/0/spec/id", json!(8), "not in order"),
    ];
    for (path, value, reason) in edits {
        let mut summary = good.clone();
        *summary.pointer_mut(path).unwrap() = value;
        let error = serde_json::from_value::<KeySummary>(summary).unwrap_err().to_string();
        assert!(error.contains(reason), "{path}: {error}");
    }
}

#[test]
fn a_key_file_round_trips_and_shows_any_damage() {
    let (cluster, payload) = (Fixture::bls(), payload(0));
    let bytes = cluster.secret(3).to_bytes();
    let secret = SecretKeys::from_bytes(&bytes).unwrap();
    assert_eq!(cluster.keys.check_secret(&secret), Ok(()));
    let signature = cluster.notary().sign(&secret, &payload);
    assert!(cluster.notary().verify(Key::Member(3), &payload, &signature));
    let share = cluster.notary().sign_share(&secret, WIDE_GROUP, &payload).unwrap();
    assert!(cluster.notary().verify(Key::Share(WIDE_GROUP, 3), &payload, &share));

    assert!(SecretKeys::from_bytes(&[&bytes[..], &[0]].concat()).is_err());
    for index in 0..bytes.len() {
        let mut damaged = bytes.to_vec();
        damaged[index] ^= 1;
        assert!(SecretKeys::from_bytes(&damaged).is_err(), "byte {index} changed");
        assert!(SecretKeys::from_bytes(&bytes[..index]).is_err(), "cut at {index}");
    }
}

#[test]
fn an_unknown_version_is_named() {
    let dealt = Fixture::bls().dealt;
    let (mut secret, mut directory) = (dealt.secrets[0].to_bytes(), dealt.directory.to_bytes());
    (secret[4], directory[4]) = (2, 3);
    assert_eq!(
        SecretKeys::from_bytes(&secret).unwrap_err().to_string(),
        "secret key file has format version 2, but this build reads only version 1"
    );
    assert_eq!(
        KeyDirectory::from_bytes(&directory).unwrap_err().to_string(),
        "key directory has format version 3, but this build reads only version 1"
    );
}

#[test]
fn secrets_are_never_printed() {
    for cluster in [Fixture::bls(), Fixture::ideal(0)] {
        assert_eq!(format!("{:?}", cluster.secret(3)), "SecretKeys { member: 3, .. }");
    }
    assert!(format!("{:?}", Fixture::ideal(0).dealt.summary).contains("Some(Oracle(..))"));
}

#[test]
fn the_ideal_secret_does_not_survive_serialization() {
    let dealt = Fixture::ideal(5).dealt;
    assert_eq!(dealt.summary, Fixture::ideal(5).dealt.summary);
    assert_ne!(json!(dealt.summary), json!(Fixture::ideal(6).dealt.summary));

    let copy = serde_json::from_value(json!(dealt.summary)).unwrap();
    assert_eq!(PublicKeys::new(copy, Some(dealt.directory)).err(), Some(CryptoError::IdealKeys));
    let bytes = dealt.secrets[0].to_bytes();
    assert_eq!(bytes, Fixture::ideal(6).secret(1).to_bytes());
    assert_eq!(SecretKeys::from_bytes(&bytes).err(), Some(CryptoError::IdealKeys));
}
