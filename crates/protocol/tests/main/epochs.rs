//! Drafting, approving and following a change of members, and which motions a voter takes.

use std::sync::Arc;

use quorate_crypto::{BlsDealer, Dealer, IdealDealer, ProvenKey, SecretKeys};
use quorate_protocol::{
    Approved, Blob, Change, ChangeError, Cluster, Digest, Draft, Event, Exposure, Handover,
    Instance, KeyKind, Kind, Message, Model, Motion, Params, PlanKind, Risk, Role, Session, Stage,
    Statement, ValueId,
    log::{Block, CertifiedBlock, Tip},
};

use crate::{
    bench::{Bench, Network},
    log::{after, batch, verdict},
};

const DECIDED: Digest = Digest([7; 32]);

pub fn own_keys(n: u32, dealer: &dyn Dealer) -> Bench {
    let params = Params::new(n, 1, Model::PartialSync, PlanKind::Tuned, false).unwrap();
    Bench::dealt(params.with_keys(KeyKind::Own).unwrap(), dealer)
}

fn cluster(bench: &Bench) -> &Arc<Cluster> {
    bench.session.cluster()
}

/// Of five members, 1 leaves, 4 gets a voting key and a place in the quorum, and 9 comes.
fn replacement(bench: &Bench) -> (Draft, [SecretKeys; 2]) {
    let new = [(4, true), (9, false)].map(|(id, votes)| SecretKeys::generate(id, votes).unwrap());
    let mut draft =
        Draft { members: vec![0..1, 2..5, 9..10], ..Draft::unchanged(cluster(bench).manifest()) };
    draft.voting_keys.insert(4, new[0].voting_key().unwrap());
    draft.member_keys.insert(9, new[1].member_key().unwrap());
    (draft, new)
}

fn approved(bench: &Bench, change: &Change) -> Approved {
    let approve = |secret| change.approve(cluster(bench), secret).unwrap();
    let approvals: Vec<_> = bench.secrets[1..4].iter().map(approve).collect();
    change.with_approvals(cluster(bench), &approvals).unwrap()
}

/// The bench must be in a block's instance.
fn close(bench: &Bench, change: &Change) -> Motion {
    let proof = bench.combined(Statement::Close(DECIDED));
    Motion::Close { change: change.blob().digest(), decided: DECIDED, proof }
}

fn handover(bench: &Bench, change: &Change, motion: Motion) -> Handover {
    let block = Block::with_motion(bench.session.tip().unwrap(), 0, motion);
    let certificate = bench.certificate(ValueId::Bytes(block.digest()));
    Handover { change: change.blob().clone(), last: CertifiedBlock { certificate, block } }
}

fn error<T>(outcome: Result<T, ChangeError>) -> String {
    outcome.err().unwrap().to_string()
}

#[test]
fn members_keep_their_ids_and_keys_across_a_change_that_anyone_can_follow() {
    let bench = after(own_keys(5, &BlsDealer), &Tip::default());
    let (first, (draft, [promoted, newcomer])) = (cluster(&bench), replacement(&bench));
    let change = Change::draft(first, draft).unwrap();
    Change::decode(change.blob().clone()).unwrap().check(first).unwrap();
    let handover = handover(&bench, &change, close(&bench, &change));
    assert_eq!(Handover::decode(&handover.encode()).as_ref(), Ok(&handover));

    let next = first.follow(handover.clone()).unwrap();
    assert_eq!((next.id(), next.epoch(), next.first_height()), (first.id(), 1, 1));
    assert_eq!(next.manifest().ids_with(Role::Quorum), [0..1, 2..5]);
    let fits = |secret: &SecretKeys| (0..5).find(|rank| secret.bind(next.keys(), *rank).is_ok());
    let ranks = bench.secrets.iter().chain([&promoted, &newcomer]).map(fits);
    assert!(ranks.eq([Some(0), None, Some(1), Some(2), Some(3), Some(3), Some(4)]));

    let verifier = Arc::new(Cluster::new(first.manifest().clone(), None).unwrap());
    let followed = verifier.follow(handover.clone()).unwrap();
    assert_eq!(followed.digest(), next.digest());
    assert!(handover.last.certified_header().verify(&followed, &followed.notary()).is_some());
    assert!(error(next.follow(handover)).contains("not certified by the quorum of epoch 1"));
    let payload = |epoch: &Arc<Cluster>| {
        Session::new(epoch.clone(), Instance::block(5)).unwrap().payload(Statement::Help)
    };
    assert_ne!(payload(first), payload(&next));
}

#[test]
fn a_hand_over_needs_the_last_block_of_just_its_change() {
    let bench = after(own_keys(5, &IdealDealer { seed: 1 }), &Tip::default());
    let change = Change::draft(cluster(&bench), replacement(&bench).0).unwrap();
    let other =
        Change::draft(cluster(&bench), Draft::unchanged(cluster(&bench).manifest())).unwrap();
    let mut uncertified = handover(&bench, &change, close(&bench, &change));
    uncertified.last.certificate.signature =
        bench.proof(Stage::Lock, 0, uncertified.last.certificate.value).signature;
    let only_ordered = handover(&bench, &change, Motion::Change(approved(&bench, &change)));
    for forged in [uncertified, only_ordered, handover(&bench, &change, close(&bench, &other))] {
        assert!(error(cluster(&bench).follow(forged)).contains("not certified"));
    }
}

#[test]
fn a_draft_needs_true_keys_for_all_who_lack_them() {
    let bench = own_keys(5, &BlsDealer);
    let refusal = |edit: &dyn Fn(&mut Draft)| {
        let mut draft = replacement(&bench).0;
        edit(&mut draft);
        error(Change::draft(cluster(&bench), draft))
    };
    let copied = bench.secrets[3].member_key().unwrap();
    assert!(refusal(&|it| it.member_keys.clear()).starts_with("member 9 is new"));
    assert!(refusal(&|it| it.voting_keys.clear()).starts_with("member 4 would be in the quorum"));
    assert!(refusal(&|it| it.member_keys.extend([(9, copied)])).contains("3 and 9"));
    let unproven = |it: &mut Draft| {
        it.member_keys.extend([(9, ProvenKey { proof: copied.proof, ..it.member_keys[&9] })])
    };
    assert!(refusal(&unproven).contains("member 9"));
    assert!(refusal(&|it| it.t = 2).contains("cannot tolerate t = 2"));
}

#[test]
fn an_approver_refuses_a_manifest_that_alters_more_than_the_members() {
    let bench = own_keys(5, &BlsDealer);
    let change = Change::draft(cluster(&bench), replacement(&bench).0).unwrap();
    let (from, to) = (br#""trials":false"#, br#""trials":true "#);
    let mut bytes = change.blob().to_vec();
    let at = bytes.windows(from.len()).position(|it| it == from).unwrap();
    bytes[at..at + to.len()].copy_from_slice(to);
    let with_trials = Change::decode(Blob::new(bytes).unwrap()).unwrap();
    assert!(matches!(with_trials.check(cluster(&bench)), Err(ChangeError::Inconsistent)));

    let unchanged = Draft::unchanged(cluster(&bench).manifest());
    let mut padded = Change::draft(cluster(&bench), unchanged).unwrap().blob().to_vec();
    padded.push(b' ');
    let length = padded.len() as u32 - 5;
    padded[1..5].copy_from_slice(&length.to_be_bytes());
    let padded = Change::decode(Blob::new(padded).unwrap()).unwrap();
    assert!(matches!(padded.check(cluster(&bench)), Err(ChangeError::Inconsistent)));
}

#[test]
fn approvals_count_once_and_only_for_their_change_and_epoch() {
    let bench = after(own_keys(5, &IdealDealer { seed: 1 }), &Tip::default());
    let first = cluster(&bench);
    let change = Change::draft(first, replacement(&bench).0).unwrap();
    let other = Change::draft(first, Draft::unchanged(first.manifest())).unwrap();
    let by = |change: &Change, member: usize| change.approve(first, &bench.secrets[member]);
    let [a, b, elsewhere] = [by(&change, 0), by(&change, 2), by(&other, 3)].map(Result::unwrap);
    assert!(
        error(change.with_approvals(first, &[a, b, a]))
            .ends_with("3 members of the quorum, and this one has 2")
    );
    assert!(
        error(change.with_approvals(first, &[a, b, elsewhere])).contains("approval of member 3")
    );
    assert!(error(by(&change, 4)).contains("member 4 is not in the quorum"));

    let next = first.follow(handover(&bench, &other, close(&bench, &other))).unwrap();
    assert!(error(change.with_approvals(&next, &[a, b])).contains("stale"));
    assert!(!approved(&bench, &change).holds(&next, &next.notary()));
}

#[test]
fn other_clusters_say_why_their_members_are_fixed() {
    let refusal = |bench: Bench| {
        error(Change::draft(cluster(&bench), Draft::unchanged(cluster(&bench).manifest())))
    };
    assert!(refusal(Bench::tuned(4, 1)).contains("its keys were dealt"));
    assert!(
        refusal(Bench::new(4, 1, Model::Async, PlanKind::Tuned)).contains("`async` has no log")
    );
    assert!(refusal(Bench::new(3, 1, Model::Sync, PlanKind::Tuned)).contains("SyncBA has no log"));
}

#[test]
fn a_voter_takes_each_motion_only_in_its_turn_and_with_its_proof() {
    let named = own_keys(5, &IdealDealer { seed: 1 });
    let lock = Risk::Lock(named.proof(Stage::Lock, 0, ValueId::One));
    let key = Risk::Lock(named.proof(Stage::Key, 0, ValueId::One));
    let reopen = |name: &str, risk: &Risk| Motion::Reopen([(name.to_owned(), risk.clone())].into());
    let change = Change::draft(cluster(&named), replacement(&named).0).unwrap();
    let other =
        Change::draft(cluster(&named), Draft::unchanged(cluster(&named).manifest())).unwrap();
    let takes = |bench: &Bench, motion| {
        let block = Block::with_motion(bench.session.tip().unwrap(), 0, motion);
        let (votes, blames) = verdict(bench, &Block::decode(block.as_bytes()).unwrap());
        assert_eq!(votes.is_empty(), blames);
        !blames
    };

    let (mut tip, order) = (Tip::default(), Motion::Change(approved(&named, &change)));
    let unapproved = Approved { change: other.blob().clone(), ..approved(&named, &change) };
    let open = after(named, &tip);
    let early_close = close(&open, &change);
    assert!(takes(&open, order.clone()));
    for motion in [Motion::Change(unapproved), reopen("bench", &lock), early_close.clone()] {
        assert!(!takes(&open, motion));
    }

    tip.extend(&Block::with_motion(&tip, 0, order.clone()));
    let closing = after(open, &tip);
    assert!(takes(&closing, reopen("bench", &lock)) && takes(&closing, close(&closing, &change)));
    let bad_proofs = [reopen("bench", &key), reopen("other", &lock), Motion::Reopen([].into())];
    for motion in [order, early_close, close(&closing, &other)].into_iter().chain(bad_proofs) {
        assert!(!takes(&closing, motion));
    }
    assert_eq!(
        verdict(&closing, &Block::new(&tip, 0, [batch(&closing, 4, 1, &[b"a"])])),
        (vec![], true)
    );
}

#[test]
fn sealed_members_finish_a_name_that_enough_have_proposed_and_leave_one_that_too_few_have() {
    let bench = own_keys(4, &IdealDealer { seed: 1 });
    let others: Vec<_> = (0..4).filter(|member| *member != bench.leader(0)).collect();
    for proposers in [&others[..1], &others[..]] {
        let mut network = Network::new(&bench);
        network.down = vec![bench.leader(0)];
        proposers.iter().for_each(|member| network.give(*member, Event::Propose(ValueId::One)));
        network.down.clear();
        (0..4).for_each(|member| network.give(member, Event::Seal));
        network.tick();
        assert!(network.log.iter().all(|(_, message)| message.kind() != Kind::Vote));
        let exposure = network.members[others[0] as usize].risk().clone();
        assert_eq!(exposure == Exposure::Clear, proposers.len() == 1);
        if let Exposure::AtRisk(risk) = exposure {
            (0..4).for_each(|member| network.give(member, Event::Reopen(Box::new(risk.clone()))));
        }
        let decided = network.log.iter().any(|(_, message)| matches!(message, Message::Decided(_)));
        assert_eq!(decided, proposers.len() > 1);
    }
}
