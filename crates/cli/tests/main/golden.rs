//! Files that the first release wrote, which every later one must open. Their keys guard nothing.

use std::{fs, path::Path, sync::Arc};

use quorate_client::{AnyValue, Blob, CertificateError, Verifier};
use quorate_config::{Folder, Identity};
use quorate_protocol::{Cluster, Instance, Session, Statement, ValueId};
use serde_json::{Value, json};

use crate::support::LocalCluster;

pub const GOLDEN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/golden/v1");

fn folder() -> Folder {
    Folder::open(Path::new(GOLDEN)).unwrap()
}

fn decisions() -> Vec<Value> {
    let lines = fs::read_to_string(Path::new(GOLDEN).join("decisions.jsonl")).unwrap();
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn verifier() -> Verifier {
    Verifier::new(Arc::new(Cluster::new(folder().manifest().clone(), None).unwrap()))
}

#[test]
fn the_folder_opens_and_its_keys_still_sign() {
    let folder = folder();
    assert_eq!(folder.manifest().id().to_string(), decisions()[0]["cluster"]);
    assert_eq!(
        folder.client(&Identity::Operator).unwrap().credentials.identity().unwrap(),
        Identity::Operator
    );
    folder.client(&Identity::Member(2)).unwrap();
    let deal = folder.deal().unwrap();
    deal.directory.audit(&deal.manifest.keys).unwrap();

    let cluster = folder.coordinator().unwrap().access.cluster;
    let (notary, session) =
        (cluster.notary(), Session::new(cluster, Instance::new("new", 0).unwrap()).unwrap());
    for process in folder.topology().all_processes() {
        for secret in folder.service(process).unwrap().secrets {
            let signature =
                session.sign(&notary, &secret, Statement::Unanimous(ValueId::One)).unwrap();
            let claim = session
                .claim(Statement::Unanimous(ValueId::One), Some(secret.member()), signature)
                .unwrap();
            assert!(notary.verify(claim.key, &claim.payload, &signature));
        }
    }
}

#[tokio::test]
async fn its_cluster_resumes_with_its_decisions_and_its_inputs() {
    let mut cluster = LocalCluster::copy_of(Path::new(GOLDEN));
    cluster.start_all().await;
    assert_eq!(cluster.run("decision ship-it --json").json(), decisions()[0]);
    cluster.run("propose undecided 0 --member 0").says(1, "proposed 1");
    cluster.run("propose undecided 1").says(0, "decided 1");
}

#[test]
fn its_certificates_verify_and_print_as_they_did() {
    let bases: Vec<_> =
        decisions().iter().map(|json| json["certificate"]["basis"].clone()).collect();
    assert_eq!(bases, ["unanimous", "commit"]);
    for json in decisions() {
        assert_eq!(json!(verifier().verify_json(&json).unwrap()), json);
    }
}

/// The same cluster, upgraded, decided these. They are the examples of `docs/certificates.md`.
#[test]
fn its_keys_prove_bytes_and_none() {
    let lines = fs::read_to_string(Path::new(GOLDEN).with_file_name("values.jsonl")).unwrap();
    let values = lines.lines().map(|line| {
        let json: Value = serde_json::from_str(line).unwrap();
        let decision = verifier().verify_json_any(&json).unwrap();
        assert_eq!(json!(decision), json);
        assert!(verifier().verify_json(&json).unwrap_err().to_string().contains("only bits"));
        decision.value().clone()
    });
    assert_eq!(values.collect::<Vec<_>>(), [Blob::new("v2.4.1").unwrap().into(), AnyValue::None]);
}

#[test]
fn no_field_of_a_certificate_can_be_changed() {
    let [other, good] = &decisions()[..] else { panic!("there are two") };
    let with = |pointer: &str, value: Value| {
        let mut changed = good.clone();
        *changed.pointer_mut(pointer).unwrap() = value;
        verifier().verify_json(&changed).unwrap_err()
    };
    let from_other = |pointer: &str| with(pointer, other.pointer(pointer).unwrap().clone());
    assert_eq!(from_other("/value"), CertificateError::Message);
    assert_eq!(from_other("/instance"), CertificateError::Message);
    assert_eq!(with("/certificate/view", json!(77)), CertificateError::Message);
    assert_eq!(from_other("/certificate/message"), CertificateError::Message);
    assert_eq!(from_other("/certificate/public_key"), CertificateError::Key);
    assert_eq!(from_other("/certificate/signature"), CertificateError::Signature);
    // Sound in itself, as any BLS library would find, but of another decision.
    assert_eq!(from_other("/certificate"), CertificateError::Message);
    assert_eq!(with("/certificate/basis", json!("main_vote")), CertificateError::Basis);
    assert_eq!(with("/version", json!(2)), CertificateError::Version(2));
    assert!(matches!(with("/start_ms", json!(1)), CertificateError::Instance(_)));
    assert!(matches!(with("/value", Value::Null), CertificateError::Malformed(_)));
    assert!(matches!(with("/certificate/signature", json!("00")), CertificateError::Malformed(_)));
    assert!(matches!(with("/cluster", json!("00".repeat(32))), CertificateError::OtherCluster(..)));
}
