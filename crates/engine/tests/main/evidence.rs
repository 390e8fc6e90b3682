//! A member that signs twice is caught, and nobody can make it look as if another had.

use quorate_crypto::IdealDealer;
use quorate_protocol::{
    Combined, Evidence, InputShare, KeyKind, MemberId, Message, Model, Params, PlanKind, Session,
    Signers, Stage, Statement, Step, ValueId, ViewProof,
};

use crate::rig::{Rig, quorum};

const BOTH: [ValueId; 2] = [ValueId::Zero, ValueId::One];

fn rig(t: u32, model: Model, keys: KeyKind) -> Rig {
    let params = Params::new(7, t, model, PlanKind::Tuned, false).unwrap().with_keys(keys).unwrap();
    Rig::with(params, quorum(0), 4096, &IdealDealer { seed: 1 })
}

fn input(rig: &Rig, session: &Session, member: MemberId, value: ValueId) -> Message {
    let share = rig.sign(session, member, Statement::Input(value));
    Message::Input(InputShare { value, share, endorsement: None })
}

fn vote(rig: &Rig, session: &Session, member: MemberId, view: u32, value: ValueId) -> Message {
    let share = rig.sign(session, member, Statement::Vote(Stage::Key, view, value));
    Message::Vote { stage: Stage::Key, view, value, share }
}

fn key(rig: &Rig, session: &Session, signers: [MemberId; 5], value: ValueId) -> ViewProof {
    let statement = Statement::Vote(Stage::Key, 0, value);
    let shares = signers.map(|member| (member, rig.sign(session, member, statement)));
    let (group, payload) = (statement.group().unwrap(), session.payload(statement));
    ViewProof {
        view: 0,
        value,
        signature: rig.cluster.notary().merge(group, &payload, &shares).unwrap(),
    }
}

fn caught(rig: &mut Rig) -> Vec<Vec<MemberId>> {
    rig.settle();
    let evidence = rig.evidence();
    assert!(evidence.iter().all(|it| it.holds(&rig.cluster, &rig.cluster.notary())));
    assert!(evidence.iter().all(|it| Evidence::decode(&it.encode()).as_ref() == Ok(it)));
    evidence.iter().map(|it| it.culprits(&rig.cluster).collect()).collect()
}

#[test]
fn two_inputs_or_two_votes_convict_their_signer_once() {
    let mut rig = rig(2, Model::PartialSync, KeyKind::Own);
    for session in rig.names(|_| true).take(20) {
        rig.send(3, &session, BOTH.map(|value| input(&rig, &session, 3, value)));
        rig.send(5, &session, BOTH.map(|value| vote(&rig, &session, 5, 4, value)));
    }
    assert_eq!(caught(&mut rig), [[3], [5]]);
}

#[test]
fn forgeries_do_not_keep_a_members_true_votes_from_being_remembered() {
    let mut rig = rig(2, Model::PartialSync, KeyKind::Own);
    let [session, other] = ["a", "b"].map(|name| rig.session(name));
    let groups = [[0, 1, 2, 3, 4], [0, 1, 2, 3, 6]].map(|it| key(&rig, &other, it, BOTH[0]));
    rig.send(5, &session, groups.map(Message::ProposeLock));
    rig.send(5, &session, [vote(&rig, &other, 5, 0, BOTH[0])]);
    rig.send(5, &session, BOTH.map(|value| vote(&rig, &session, 5, 0, value)));
    rig.run(std::time::Duration::from_secs(60));
    assert_eq!(caught(&mut rig), [[5]]);
}

#[test]
fn aggregates_convict_those_who_are_in_both() {
    let mut rig = rig(2, Model::PartialSync, KeyKind::Own);
    let session = rig.session("a");
    rig.send(1, &session, [Message::ProposeLock(key(&rig, &session, [1, 2, 3, 4, 5], BOTH[0]))]);
    rig.send(6, &session, [vote(&rig, &session, 6, 0, BOTH[1])]);
    rig.send(2, &session, [vote(&rig, &session, 2, 0, BOTH[1])]);
    assert_eq!(caught(&mut rig), [[2]]);
    rig.send(6, &session, [Message::ProposeLock(key(&rig, &session, [0, 2, 4, 5, 6], BOTH[1]))]);
    assert_eq!(caught(&mut rig), [&[2][..], &[2, 4, 5]]);
}

#[test]
fn an_honest_member_is_not_framed() {
    let mut rig = rig(2, Model::PartialSync, KeyKind::Own);
    let [session, other] = ["a", "b"].map(|name| rig.session(name));
    let honest =
        [(0, BOTH[0]), (1, BOTH[1])].map(|(view, value)| vote(&rig, &session, 2, view, value));
    let mut forged = key(&rig, &session, [1, 3, 4, 5, 6], BOTH[1]);
    forged.signature.signers = Signers::of([1, 2, 4, 5, 6], 7);
    let borrowed = key(&rig, &other, [1, 2, 4, 5, 6], BOTH[1]);
    rig.send(1, &session, [Message::ProposeLock(forged)]);
    rig.settle();
    rig.send(2, &session, honest);
    rig.send(2, &other, [vote(&rig, &other, 2, 0, BOTH[1])]);
    rig.settle();
    rig.send(3, &session, [Message::ProposeLock(borrowed), vote(&rig, &session, 2, 1, BOTH[0])]);
    assert_eq!(caught(&mut rig), [[0; 0]; 0]);
    rig.send(2, &session, [vote(&rig, &session, 2, 0, BOTH[1])]);
    assert_eq!(caught(&mut rig), [[2]], "the forgeries did not displace its first vote");

    let evidence = rig.evidence().remove(0);
    let mut edits = vec![evidence.clone(); 5];
    edits[0].instance = other.instance().clone();
    edits[1].step = Step::Vote(Stage::Key, 1);
    edits[2].pair[1] = evidence.pair[0].clone();
    edits[3].pair[1].value = ValueId::None;
    edits[4].pair.iter_mut().for_each(|it| it.signature.signers = Signers::of([2, 3], 7));
    assert!(edits.iter().all(|it| !it.holds(&rig.cluster, &rig.cluster.notary())));
}

#[test]
fn both_inputs_are_no_offence_under_sync_ba_and_no_evidence_with_dealt_keys() {
    for mut rig in [rig(3, Model::Sync, KeyKind::Own), rig(2, Model::PartialSync, KeyKind::Dealt)] {
        let session = rig.session("a");
        rig.send(3, &session, BOTH.map(|value| input(&rig, &session, 3, value)));
        assert_eq!(caught(&mut rig), [[0; 0]; 0]);
        let pair = BOTH.map(|value| {
            let signature = rig.sign(&session, 3, Statement::Input(value));
            let signature = Combined { signature, signers: Signers::of([3], 7) };
            quorate_protocol::Testimony { value, signature }
        });
        let evidence =
            Evidence { epoch: 0, instance: session.instance().clone(), step: Step::Input, pair };
        assert!(!evidence.holds(&rig.cluster, &rig.cluster.notary()));
    }
}

#[test]
fn a_bitmap_that_is_too_long_is_not_kept() {
    for (bytes, kept) in [(1, 1), (2, 0)] {
        let mut rig = rig(2, Model::PartialSync, KeyKind::Own);
        let session = rig.names(|session| session.leader(3) == 1).next().unwrap();
        let mut early = ViewProof { view: 3, ..key(&rig, &session, [1, 2, 3, 4, 5], BOTH[0]) };
        early.signature.signers = Signers::from_bytes(&vec![0x1f; bytes]);
        rig.send(1, &session, [Message::ProposeLock(early)]);
        rig.settle();
        assert_eq!(rig.engine.open_instances(), kept);
    }
}
