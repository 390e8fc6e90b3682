//! Members sign twice over real links, and the proof is served, kept, and checked offline.

use quorate_client::{EvidenceError, Identity, PartyClient, Verifier};
use quorate_config::{Folder, Packing};
use quorate_proto::v1::{self, quorum_service_client::QuorumServiceClient};
use quorate_protocol::{
    Blob, Cluster, Evidence, InputShare, Instance, MemberId, Message, Model, Params, PlanKind,
    Signers, Stage, Step, Testimony, ValueId, ViewProof,
};
use serde_json::{Value as Json, json};
use tonic::Code;

use super::{Forger, documents, golden, manifest_of, stored, verify, with};
use crate::{
    liar::Liar,
    probe::{FakePeer, hello, metric, parcel, quorum_member, stub},
    support::{Layout, LocalCluster, eventually, instance},
};

const BITS: [ValueId; 2] = [ValueId::Zero, ValueId::One];

fn digest(text: &str) -> ValueId {
    ValueId::Bytes(Blob::new(text).unwrap().digest())
}

impl Forger {
    fn input(&self, member: MemberId, value: ValueId) -> Message {
        let share = self.sign(member, Step::Input.statement(value));
        Message::Input(InputShare { value, share, endorsement: None })
    }

    fn vote(&self, member: MemberId, stage: Stage, view: u32, value: ValueId) -> Message {
        let share = self.sign(member, Step::Vote(stage, view).statement(value));
        Message::Vote { stage, view, value, share }
    }

    fn key(&self, members: &[MemberId], value: ValueId) -> Message {
        let signature = self.sign_together(members, Step::Vote(Stage::Key, 0).statement(value));
        Message::ProposeLock(ViewProof { view: 0, value, signature })
    }

    /// Plays `from`'s quorum process on a link to that of `to`.
    async fn send(&self, cluster: &LocalCluster, from: MemberId, to: MemberId, two: [Message; 2]) {
        let channel = cluster.channel(&format!("quorum-{to}"), &quorum_member(from));
        let mut peer = FakePeer::dial(channel, hello(cluster)).await.unwrap();
        let (name, start_ms) = self.session.instance().parts();
        for message in two {
            peer.post(vec![v1::Parcel { start_ms, ..parcel(name, from, to, &message) }]).await;
        }
        peer.flush().await.unwrap();
    }

    /// What `members` sign for `value` at `step`, as the protos carry it.
    fn testify(&self, members: &[MemberId], step: Step, value: ValueId) -> v1::Evidence {
        let signature = self.sign_together(members, step.statement(value));
        let pair = [(); 2].map(|()| Testimony { value, signature: signature.clone() });
        let twice = Evidence { epoch: 0, instance: self.session.instance().clone(), step, pair };
        quorate_client::evidence_to_proto(self.session.cluster(), &twice).unwrap()
    }
}

async fn convicts(cluster: &LocalCluster, process: &str, members: f64) {
    let convicted = async || metric(cluster, process, &["quorate_convicted_members"]).await;
    eventually("convictions", async || (convicted().await == members).then_some(())).await;
}

fn culprits(documents: &[Json]) -> Json {
    documents.iter().map(|document| document["culprits"].clone()).collect()
}

#[tokio::test]
async fn signing_twice_is_caught_served_kept_and_proved_offline() {
    let packing = Packing { quorum: 1, relayer: 4, party: 5 };
    let mut cluster = Layout { packing, ..Layout::new(5, 1) }.with_own_keys().create(|_| {});
    for name in ["quorum-0", "quorum-1", "quorum-2", "party-0"] {
        cluster.start(name).await;
    }
    for member in 0..3 {
        cluster.run(&format!("propose honest {} --member {member}", member % 2)).says(0, "");
    }
    cluster.run("decision honest --wait").says(0, "decided");
    cluster.run("evidence --member 1").says(0, "No evidence at 1 quorum process.");

    let forger = Forger::new(&cluster, instance("two\u{1b}[2Jfaces"));
    forger.send(&cluster, 3, 1, BITS.map(|value| forger.input(3, value))).await;
    convicts(&cluster, "quorum-1", 1.0).await;
    let words = r#"member 3 signed both 0 and 1 as the input of "two\u{1b}[2Jfaces""#;
    // Only member 1 has seen it, and the operator finds it there.
    cluster.run("evidence --member 0").says(0, "No evidence");
    cluster.run("evidence --timeout 3s").says(0, words).says(0, "quorum-3 is left out");
    let served = cluster.run("evidence --member 1 --json").json();

    cluster.kill("quorum-1");
    cluster.run("evidence --member 1 --timeout 1s").says(1, "cannot be reached");
    cluster.start("quorum-1").await;
    convicts(&cluster, "quorum-1", 1.0).await;
    assert_eq!(cluster.run("evidence --member 1 --json").json(), served);
    verify(&manifest_of(&cluster), &[served]).says(0, words);

    cluster.run("evidence --member 4").says(1, "outside the quorum");
    let neighbour = PartyClient::new(&cluster.access(&Identity::Member(0)), 1).unwrap();
    let refusal = neighbour.evidence().await.unwrap_err();
    assert_eq!(refusal.code(), Code::PermissionDenied);
    for stranger in [Identity::Member(1), quorum_member(3)] {
        let mut quorum = QuorumServiceClient::new(cluster.channel("quorum-1", &stranger));
        let refusal = quorum.read_evidence(v1::ReadEvidenceRequest { member: 1, from: 0 }).await;
        assert_eq!(refusal.unwrap_err().code(), Code::PermissionDenied);
    }
}

#[tokio::test]
async fn much_evidence_of_every_kind_comes_in_pages() {
    let mut cluster = Layout::new(13, 4).with_own_keys().create(|_| {});
    cluster.start("quorum-0").await;
    cluster.start("party-0").await;
    let [named, block] = [instance("a"), Instance::block(0)].map(|it| Forger::new(&cluster, it));
    for member in 1..=8 {
        let values = [ValueId::None, digest("one")];
        let votes = values.map(|value| named.vote(member, Stage::Commit, member, value));
        named.send(&cluster, member, 0, votes).await;
    }
    let votes = ["one", "other"].map(|text| block.vote(9, Stage::Lock, 0, digest(text)));
    block.send(&cluster, 9, 0, votes).await;
    let keys = [named.key(&[0, 10, 11], BITS[0]), named.key(&[10, 11, 12], BITS[1])];
    named.send(&cluster, 12, 0, keys).await;
    convicts(&cluster, "quorum-0", 11.0).await;

    let mut party = stub(&cluster, 0);
    for (from, length, next) in [(0, 8, Some(9)), (9, 2, None), (u32::MAX, 0, None)] {
        let page = party.list_evidence(v1::ListEvidenceRequest { member: None, from }).await;
        let page = page.unwrap().into_inner();
        assert_eq!((page.evidence.len(), page.next), (length, next));
    }
    let all = documents(&cluster.run("evidence --member 0 --json").says(0, "{").stdout);
    assert_eq!(culprits(&all), json!([[1], [2], [3], [4], [5], [6], [7], [8], [9], [10, 11]]));
    verify(&manifest_of(&cluster), &all)
        .says(0, r#"as the commit vote in view 8 of "a""#)
        .says(0, "as the lock vote in view 0 of block 0")
        .says(0, "members 10, 11 signed both 0 and 1 as the key vote");
}

/// On several threads, since the liars serve while the commands run.
#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_lying_process_frames_nobody_and_hides_nothing() {
    let packing = Packing { quorum: 1, relayer: 4, party: 4 };
    let mut cluster = Layout { packing, ..Layout::new(4, 1) }.with_own_keys().create(|_| {});
    cluster.start("quorum-3").await;
    cluster.start("party-0").await;
    let forger = Forger::new(&cluster, instance("a"));
    forger.send(&cluster, 0, 3, BITS.map(|value| forger.input(0, value))).await;
    convicts(&cluster, "quorum-3", 1.0).await;

    let pair = BITS.map(|value| {
        let mut signature = forger.sign_together(&[0], Step::Input.statement(value));
        signature.signers = Signers::of([3], 4);
        Testimony { value, signature }
    });
    let framing = Evidence { epoch: 0, instance: instance("a"), step: Step::Input, pair }.encode();
    for (member, evidence, next, reason) in [
        (0, vec![framing.into()], None, "does not verify"),
        (1, vec![], Some(1), "pages are out of order"),
        (2, vec!["noise".into()], None, "malformed evidence"),
    ] {
        Liar { evidence: v1::ReadEvidenceResponse { evidence, next } }.play(&cluster, member);
        assert_eq!(cluster.run(&format!("evidence --member {member}")).says(1, reason).stdout, "");
    }
    assert_eq!(cluster.run("evidence --json").json()["culprits"], json!([0]));
}

/// Every signature here is true, and honest members could have made them all.
#[test]
fn pairs_that_convict_nobody_are_refused() {
    let layouts = [Layout::new(4, 1), Layout::new(4, 1)];
    let [ours, theirs] = layouts.map(|layout| layout.with_own_keys().create(|_| {}));
    let forger = Forger::new(&ours, instance("a"));
    let verifier = Verifier::new(forger.session.cluster().clone());
    let step = Step::Vote(Stage::Lock, 1);
    let first = forger.testify(&[2, 3], step, BITS[0]);
    let against = |other: v1::Evidence| {
        let evidence = v1::Evidence { second: other.second, ..first.clone() };
        verifier.verify_evidence(&evidence).map(|it| it.culprits().collect::<Vec<_>>())
    };
    let conflicting = forger.testify(&[1, 3], step, BITS[1]);
    assert_eq!(against(conflicting.clone()), Ok(vec![3]));
    assert_eq!(against(forger.testify(&[3], step, BITS[0])), Err(EvidenceError::SameValue));
    assert_eq!(against(forger.testify(&[0, 1], step, BITS[1])), Err(EvidenceError::NoCommonSigner));

    // The same key may sign in two clusters, as when one card goes into both.
    let mut elsewhere = Forger::new(&theirs, instance("a"));
    elsewhere.secrets = forger.secrets.clone();
    for mut other in [
        forger.testify(&[3], Step::Input, BITS[1]),
        forger.testify(&[3], Step::Vote(Stage::Key, 1), BITS[1]),
        forger.testify(&[3], Step::Vote(Stage::Lock, 2), BITS[1]),
        Forger::new(&ours, instance("b")).testify(&[3], step, BITS[1]),
        elsewhere.testify(&[3], step, BITS[1]),
    ] {
        assert_eq!(against(other.clone()), Err(EvidenceError::Message));
        other.second.as_mut().unwrap().message = conflicting.second.clone().unwrap().message;
        assert_eq!(against(other), Err(EvidenceError::Signature));
    }
}

#[test]
fn both_inputs_are_no_evidence_under_sync_ba() {
    let params = Params::new(3, 1, Model::Sync, PlanKind::Tuned, false).unwrap();
    let cluster = Layout { params, ..Layout::new(4, 1) }.with_own_keys().create(|_| {});
    let forger = Forger::new(&cluster, Instance::new("a", 1).unwrap());
    let verifier = Verifier::new(forger.session.cluster().clone());
    let check = |step| {
        let [zero, one] = BITS.map(|value| forger.testify(&[2], step, value));
        verifier.verify_evidence(&v1::Evidence { second: one.second, ..zero }).err()
    };
    assert_eq!(check(Step::Vote(Stage::Key, 0)), None);
    assert_eq!(check(Step::Input), Some(EvidenceError::Step));
}

#[test]
fn a_cluster_with_dealt_keys_says_why_it_has_none() {
    Layout::new(4, 1).create(|_| {}).run("evidence").says(2, "evidence takes own keys");
}

#[test]
fn stored_evidence_verifies_and_no_field_of_it_can_be_changed() {
    let (manifest, all) = (golden("manifest.json"), stored("evidence.jsonl"));
    assert_eq!(culprits(&all), json!([[5], [6], [7], [8, 9]]));
    assert_eq!(verify(&manifest, &all).says(0, "members 8, 9").stdout.lines().count(), 4);
    let cluster = Cluster::new(Folder::read_manifest(&manifest).unwrap(), None).unwrap();
    let verifier = Verifier::new(cluster.into());
    for json in &all {
        assert_eq!(json!(verifier.verify_evidence_json(json).unwrap()), *json);
    }

    let good = &all[3];
    let changed = |pointer, value: Json| verify(&manifest, &[with(good, pointer, value)]);
    changed("/culprits", json!([1, 8, 9])).says(1, "not the members who signed both");
    changed("/culprits", json!([])).says(1, "not the members who signed both");
    changed("/pair/1", good["pair"][0].clone()).says(1, "same value");
    changed("/pair/1/signers", json!("ff03")).says(1, "does not verify");
    changed("/instance", json!("another")).says(1, "not the statement");
    changed("/step", json!("commit")).says(1, "not the statement");
    changed("/view", json!(1)).says(1, "not the statement");
    changed("/start_ms", json!(1)).says(1, "NOT proved");
    changed("/cluster", json!("00".repeat(32))).says(1, "is of cluster");
    changed("/version", json!(3)).says(2, "evidence version 3");
    changed("/step", json!("other")).says(2, "not evidence");
    changed("/pair", json!([good["pair"][0]])).says(2, "not evidence");
    changed("/pair/0/signature", json!("00")).says(2, "not evidence");
}
