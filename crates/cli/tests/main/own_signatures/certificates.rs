//! Certificates under own keys: the true ones verify, and forged bitmaps and rogue keys do not.

use std::{fs, sync::Arc};

use bls12_381::{G2Affine, G2Projective};
use quorate_client::Verifier;
use quorate_config::{Folder, Packing};
use quorate_crypto::SecretKeys;
use quorate_protocol::{Cluster, MemberId, Signers, Stage, Statement, ValueId};
use serde_json::{Value as Json, json};

use super::{Forger, documents, golden, manifest_of, stored, verify, with};
use crate::support::{Layout, instance};

fn read_json(path: &std::path::Path) -> Json {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

fn unhex(text: &Json) -> Vec<u8> {
    hex::decode(text.as_str().unwrap()).unwrap()
}

fn point(key: &[u8]) -> G2Projective {
    G2Affine::from_compressed(key.try_into().unwrap()).unwrap().into()
}

fn in_hex(key: G2Projective) -> String {
    hex::encode(G2Affine::from(key).to_compressed())
}

fn voter(manifest: &Json, member: MemberId) -> G2Projective {
    point(&unhex(&manifest["keys"]["voters"][member as usize]["key"]))
}

fn signers(certificate: &Json) -> Vec<MemberId> {
    Signers::from_bytes(&unhex(&certificate["signers"])).iter().collect()
}

#[tokio::test]
async fn every_kind_of_decision_and_entries_name_their_signers_and_verify_offline() {
    let packing = Packing { quorum: 2, relayer: 5, party: 5 };
    let cluster = Layout { packing, ..Layout::new(5, 1) }.with_own_keys().start().await;
    cluster.run("propose bit 1").says(0, "decided 1");
    cluster.run("propose bytes --text v2.4.1").says(0, "decided \"v2.4.1\"");
    for member in 0..3 {
        cluster.run(&format!("propose none --text {member} --member {member}"));
    }
    cluster.run("decision none --wait").says(0, "decided none");
    cluster.run("log append --text entry --member 4").says(0, "");

    // Member 4 is outside the quorum, so these have been through dissemination.
    let mut all = documents(&cluster.run("watch --count 3 --member 4 --json").says(0, "{").stdout);
    all.push(cluster.run("log read --member 4 --json").json());
    let manifest = read_json(&manifest_of(&cluster));
    for document in &all {
        let certificate = &document.get("proof").unwrap_or(document)["certificate"];
        let signers = signers(certificate);
        assert!(signers.len() >= 3, "{document}");
        let sum = signers.iter().map(|member| voter(&manifest, *member)).sum();
        assert_eq!(certificate["public_key"], in_hex(sum));
    }
    assert_eq!(verify(&manifest_of(&cluster), &all).says(0, "entry").stdout.lines().count(), 4);
}

#[test]
fn stored_certificates_verify_and_print_as_they_did() {
    let manifest = Folder::read_manifest(&golden("manifest.json")).unwrap();
    let verifier = Verifier::new(Arc::new(Cluster::new(manifest, None).unwrap()));
    let (decisions, entries) = (stored("decisions.jsonl"), stored("entries.jsonl"));
    assert_eq!((decisions.len(), entries.len()), (4, 2));
    for json in &decisions {
        assert_eq!(json!(verifier.verify_json_any(json).unwrap()), *json);
    }
    for json in &entries {
        assert_eq!(json!(verifier.verify_entry_json(json).unwrap()), *json);
    }
}

#[test]
fn no_bit_of_a_stored_bitmap_can_be_changed() {
    let decisions = stored("decisions.jsonl").into_iter().map(|it| (it, "/certificate/signers"));
    let entry = (stored("entries.jsonl").remove(0), "/proof/certificate/signers");
    let mut forged = Vec::new();
    for (document, pointer) in decisions.chain([entry]) {
        let bitmap = unhex(document.pointer(pointer).unwrap());
        let flipped = (0..16).map(|bit| {
            let mut bitmap = bitmap.clone();
            bitmap[bit / 8] ^= 1 << (bit % 8);
            bitmap
        });
        let resized = [vec![], bitmap[..1].to_vec(), [&bitmap[..], &[0]].concat()];
        forged.extend(flipped.chain(resized).map(|it| with(&document, pointer, hex::encode(it))));
    }
    let ran = verify(&golden("manifest.json"), &forged);
    assert_eq!(ran.says(1, "").stderr.matches("is NOT proved").count(), forged.len());
    assert_eq!(ran.stdout, "");
}

/// Each forgery has the public key that its bitmap calls for, so no comparison of copies catches it.
#[test]
fn a_bitmap_must_name_just_the_signers_and_enough_of_the_quorum() {
    let cluster = Layout::new(7, 1).with_own_keys().create(|_| {});
    let (forger, path) = (Forger::new(&cluster, instance("a")), manifest_of(&cluster));
    let (manifest, statement) = (read_json(&path), Statement::Vote(Stage::Commit, 0, ValueId::One));
    let key = |member: &MemberId| {
        let secret = &forger.secrets[*member as usize];
        point(&secret.voting_key().or_else(|| secret.member_key()).unwrap().key.0)
    };
    let check = |signed: &[MemberId], named: &[MemberId], bitmap: &str| {
        let certificate = json!({
            "basis": "commit",
            "view": 0,
            "message": hex::encode(forger.session.payload(statement).as_bytes()),
            "signature": forger.sign_together(signed, statement).signature,
            "public_key": in_hex(named.iter().map(key).sum()),
            "signers": bitmap,
        });
        let cluster = forger.session.cluster().id();
        let decision = json!({
            "version": 1, "cluster": cluster, "instance": "a", "start_ms": 0, "value": 1,
            "certificate": certificate,
        });
        verify(&path, &[decision])
    };
    assert_eq!(manifest["keys"]["quorum"], 4);
    check(&[0, 1, 3], &[0, 1, 3], "0b").says(0, "decided 1");
    check(&[0, 1, 2, 3], &[0, 1, 2, 3], "0f").says(0, "decided 1");

    // One named who did not sign, and one left out who did.
    check(&[0, 1, 3], &[0, 1, 2, 3], "0f").says(1, "signature does not verify");
    check(&[0, 1, 2, 3], &[0, 1, 3], "0b").says(1, "signature does not verify");
    let (too_few, outside) = (&[0, 1], &[0, 1, 5]);
    check(too_few, too_few, "03").says(1, "enough of the quorum");
    check(outside, outside, "23").says(1, "enough of the quorum");
    for padded in ["8b", "0b00"] {
        check(&[0, 1, 3], &[0, 1, 3], padded).says(1, "enough of the quorum");
    }
}

/// Member 9 publishes its own key less all the others', so that it alone can sign for the sum.
#[test]
fn a_manifest_with_a_rogue_key_is_refused() {
    let manifest = read_json(&golden("manifest.json"));
    let held = SecretKeys::generate(9, true).unwrap().voting_key().unwrap();
    let others: G2Projective = (0..9).map(|member| voter(&manifest, member)).sum();
    let rogue = json!({"key": in_hex(point(&held.key.0) - others), "proof": held.proof});
    let summed = with(&manifest, "/keys/quorum_key", json!(held.key));

    let scratch = tempfile::NamedTempFile::new().unwrap();
    for (forged, reason) in [
        (with(&summed, "/keys/voters/9", rogue), "member 9 has no valid proof of possession"),
        (summed, "does not follow"),
    ] {
        fs::write(&scratch, forged.to_string()).unwrap();
        verify(scratch.path(), &stored("decisions.jsonl")).says(2, reason);
    }
}
