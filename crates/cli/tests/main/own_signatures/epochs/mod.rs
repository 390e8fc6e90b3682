//! Whoever holds only the first manifest checks what later epochs sign, and no other history.

mod fetching;
mod running;
mod story;

use std::{fs, path::PathBuf, sync::Arc};

use base64::{Engine, prelude::BASE64_STANDARD};
use quorate_client::{EntryError, HistoryError, Verifier, history::Embedder};
use quorate_config::{Deal, Folder};
use quorate_protocol::Cluster;
use serde_json::{Value as Json, json};

use self::story::Story;
use super::{documents, verify, with};
use crate::support::Layout;

/// Members 0 to 4 lose member 2, and then gain member 5. Each file has a document of each epoch,
/// but the evidence is only of the last. They must always verify.
fn golden(file: &str) -> PathBuf {
    super::golden("../epochs").join(file)
}

fn stored(file: &str) -> Vec<Json> {
    documents(&fs::read_to_string(golden(file)).unwrap())
}

fn first_verifier() -> Verifier {
    let manifest = Folder::read_manifest(&golden("manifest.json")).unwrap();
    Verifier::new(Arc::new(Cluster::new(manifest, None).unwrap()))
}

#[test]
fn a_stored_history_verifies_and_prints_as_it_did() {
    let verifier = first_verifier();
    let (mut embedder, decisions) = (Embedder::new(verifier.clone()), stored("decisions.jsonl"));
    for (json, epoch) in decisions.iter().zip(0..) {
        let decision = verifier.verify_json_any(json).unwrap();
        assert_eq!(json!(embedder.embed(&decision, epoch)), *json);
        assert_eq!(json.get("epoch"), (epoch > 0).then_some(&json!(epoch)));
        assert_eq!(json["cluster"], decisions[0]["cluster"]);
    }
    assert_eq!(verifier.cluster().manifest().members(), [0..2, 3..6]);
    let wires = decisions.iter().map(|json| verifier.verify_json_any(json).unwrap().to_proto());
    let mixed = Vec::from_iter(wires.cycle().take(5));
    assert!(verifier.verify_all_any(&mixed).iter().all(Result::is_ok));

    let mut embedder = Embedder::new(verifier.clone());
    for json in stored("entries.jsonl") {
        let entry = verifier.verify_entry_json(&json).unwrap();
        assert_eq!(json!(embedder.embed(&entry, entry.epoch())), json);
    }
    let manifest = golden("manifest.json");
    verify(&manifest, &decisions).says(0, r#""third" decided 1 (committed in view 0, in epoch 2;"#);
    verify(&manifest, &stored("entries.jsonl")).says(0, r#"2  member 3  "c""#);
    // The third of the quorum, whose place is 2.
    verify(&manifest, &stored("evidence.jsonl")).says(0, "member 3 signed both");
}

#[test]
fn a_certificate_holds_only_in_the_epoch_that_signed_it() {
    let manifest = golden("manifest.json");
    let relabelled = |file: &str, line: usize, epoch: u32| {
        let (mut all, mut forged) = (stored("decisions.jsonl"), stored(file).remove(line));
        forged["epoch"] = epoch.into();
        all.push(forged);
        verify(&manifest, &all)
    };
    // Epochs 1 and 2 have the same quorum, with the same keys.
    for (line, epoch) in [(0, 1), (1, 0), (1, 2), (2, 1)] {
        relabelled("decisions.jsonl", line, epoch).says(1, "not the statement");
        relabelled("entries.jsonl", line, epoch).says(1, "does not belong to epoch");
    }
    relabelled("evidence.jsonl", 0, 1).says(1, "not the statement");
    for file in ["decisions.jsonl", "entries.jsonl", "evidence.jsonl"] {
        relabelled(file, 0, 3)
            .says(1, "needs epoch 3, and the history goes only as far as epoch 2");
    }
}

#[test]
fn no_epoch_can_be_skipped_and_no_byte_of_a_hand_over_changed() {
    let (manifest, decisions) = (golden("manifest.json"), stored("decisions.jsonl"));
    verify(&manifest, &decisions[2..]).says(1, "needs epoch 1");
    verify(&manifest, &[with(&decisions[2], "/history/0/epoch", 1)])
        .says(1, "not certified by the quorum of epoch 0");
    verify(&manifest, &[with(&decisions[1], "/history", json!([]))]).says(1, "needs epoch 1");
    verify(&manifest, &[with(&decisions[1], "/history/0/base64", "AA==")])
        .says(2, "not a hand-over");

    let true_one = BASE64_STANDARD.decode(decisions[1]["history"][0]["base64"].as_str().unwrap());
    let (true_one, fresh, taught) = (true_one.unwrap(), first_verifier(), first_verifier());
    taught.follow_json(&decisions[1]).unwrap();
    // Some of the change, and all of the last block with its certificate.
    let tail = true_one.len() - 340;
    for place in (0..tail).step_by(97).chain(tail..true_one.len()) {
        let mut forged = true_one.clone();
        forged[place] ^= 1;
        let forged = with(&decisions[1], "/history/0/base64", BASE64_STANDARD.encode(forged));
        assert!(fresh.follow_json(&forged).is_err() && taught.follow_json(&forged).is_err());
    }
    assert_eq!(fresh.cluster().epoch(), 0);
}

#[test]
fn a_later_manifest_proves_its_own_epoch_and_those_after_it() {
    let (verifier, scratch) = (first_verifier(), tempfile::NamedTempFile::new().unwrap());
    verifier.follow_json(&stored("decisions.jsonl")[1]).unwrap();
    fs::write(&scratch, verifier.cluster().manifest().to_json()).unwrap();
    for file in ["decisions.jsonl", "entries.jsonl"] {
        assert_eq!(
            verify(scratch.path(), &stored(file)[1..]).says(0, "").stdout.lines().count(),
            2
        );
        verify(scratch.path(), &stored(file))
            .says(1, "it is of epoch 0, and the trusted manifest is of the later epoch 1");
    }
}

#[test]
fn a_quorum_that_has_handed_over_adds_no_block_and_no_second_hand_over() {
    let mut story = Story::new(Deal::new(Layout::new(5, 1).with_own_keys().params, false).unwrap());
    let (verifier, mut retired) = (Verifier::new(story.cluster.clone()), story.clone());
    let handover = story.change(&[0..2, 3..5], &[4]);
    // A clone learns for both, and a repeat does no harm.
    verifier.clone().follow(handover.clone()).unwrap();
    verifier.follow(handover).unwrap();

    let refusal = verifier.follow(retired.clone().change(&[0..3, 4..5], &[4])).unwrap_err();
    assert!(matches!(refusal, HistoryError::Unproved { epoch: 0, .. }), "{refusal}");
    let [.., beyond] = ["x", "y", "z"].map(|data| retired.append(data));
    assert_eq!(
        verifier.verify_entries(beyond),
        Err(EntryError::OtherEpoch { height: 2, epoch: 0 })
    );
    assert_eq!(verifier.verify_entries(story.append("a")).unwrap()[0].member(), 3);

    // A name has no height, so only a later manifest shuts its signature out.
    let later = Verifier::new(Cluster::new(story.cluster.manifest().clone(), None).unwrap().into());
    let [old, new] = [retired, story].map(|it| it.decide("a").to_proto());
    assert!(verifier.verify(&old).is_ok() && later.verify(&new).is_ok());
    assert!(later.verify(&old).unwrap_err().to_string().contains("the later epoch 1"));
}
