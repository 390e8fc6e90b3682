//! One quorum process, from the block that orders a change to its part in the next epoch.

use std::{sync::Arc, time::Duration};

use quorate_crypto::IdealDealer;
use quorate_engine::{
    Answer, ChangeRefusal, Decision, Fetch, Input, Letter, LogDisk, Page, Phase, SetHash,
};
use quorate_protocol::{
    Approved, Change, Cluster, Digest, Draft, Handover, Instance, KeyKind, Kind, Message, Model,
    Motion, Params, PlanKind, Risk, Role, Session, Stage, Statement, ValueId, ViewProof, ids,
    log::{Block, CertifiedBlock, Tip},
};

use crate::rig::{DELTA, Rig, count, quorum};

/// Member 2, of six with t = 1.
fn rig() -> Rig {
    let params = Params::new(6, 1, Model::PartialSync, PlanKind::Tuned, false).unwrap();
    Rig::with(params.with_keys(KeyKind::Own).unwrap(), quorum(2), 64, &IdealDealer { seed: 1 })
}

fn removal(rig: &Rig, member: u32) -> Approved {
    let mut draft = Draft::unchanged(rig.cluster.manifest());
    draft.members = ids::without(&draft.members, std::slice::from_ref(&(member..member + 1)));
    let change = Change::draft(&rig.cluster, draft).unwrap();
    let approve = |secret| change.approve(&rig.cluster, secret).unwrap();
    change
        .with_approvals(&rig.cluster, &rig.secrets[..3].iter().map(approve).collect::<Vec<_>>())
        .unwrap()
}

fn next_height(rig: &mut Rig) -> Session {
    Session::new(rig.cluster.clone(), Instance::block(rig.log().height())).unwrap()
}

fn certified(rig: &mut Rig, block: Block) -> CertifiedBlock {
    let session = next_height(rig);
    let certificate = rig.certificate_for(&session, 0, ValueId::Bytes(block.digest()));
    CertifiedBlock { certificate, block }
}

fn log(rig: &mut Rig, block: Block) -> Vec<Letter> {
    let (session, block) = (next_height(rig), Box::new(certified(rig, block)));
    rig.send(0, &session, [Message::Logged { by: Role::Quorum, role: Role::Quorum, block }]);
    rig.settle()
}

fn decide(rig: &mut Rig, motion: Motion) -> Vec<Letter> {
    let block = Block::with_motion(&rig.log().tip(), rig.log().tip().leader(4), motion);
    log(rig, block)
}

/// Orders the removal of member 1, and returns it with what the process says until it is sealed.
fn order_a_change(rig: &mut Rig) -> (Approved, Vec<Letter>) {
    let approved = removal(rig, 1);
    decide(rig, Motion::Change(approved.clone()));
    (approved, rig.run(DELTA * 2).0)
}

fn next_epoch(rig: &mut Rig, Approved { change, .. }: Approved, decided: Digest) -> Arc<Cluster> {
    let session = next_height(rig);
    let proof = rig.combined(&session, Statement::Close(decided));
    let close = Motion::Close { change: change.digest(), decided, proof };
    let last = Block::with_motion(&rig.log().tip(), 0, close);
    let last = certified(rig, last);
    rig.cluster.follow(Handover { change, last }).unwrap()
}

fn vouched(mail: &[Letter]) -> Option<Digest> {
    mail.iter().find_map(|letter| match letter.delivery.message {
        Message::Closing { decided, .. } => Some(decided),
        _ => None,
    })
}

/// Has the leader of view 0 show a proof of `stage`, and returns how many votes that draws.
fn votes_on(rig: &mut Rig, name: &Session, stage: Stage) -> usize {
    let signature = rig.combined(name, Statement::Vote(stage, 0, ValueId::One));
    let proof = ViewProof { view: 0, value: ValueId::One, signature };
    let proposal = if stage == Stage::Key { Message::ProposeLock } else { Message::ProposeCommit };
    rig.send(name.leader(0), name, [proposal(proof)]);
    count(&rig.settle(), Kind::Vote)
}

fn led_by_another(rig: &Rig) -> impl Iterator<Item = Session> + use<> {
    rig.names(|name| name.leader(0) == 3)
}

fn page_of(rig: &Rig, names: &[&Session]) -> Input {
    let decisions = names.iter().map(|name| {
        let (instance, epoch) = (name.instance().clone(), name.cluster().epoch());
        let statement = Statement::Vote(Stage::Commit, 0, ValueId::One);
        let (notary, payload) = (name.cluster().notary(), name.payload(statement));
        let share =
            |rank| (rank, name.sign(&notary, &rig.secrets[rank as usize], statement).unwrap());
        let signature =
            notary.merge(statement.group().unwrap(), &payload, &[0, 1, 2].map(share)).unwrap();
        let certificate =
            quorate_protocol::Certificate { signature, ..rig.certificate(&rig.session("any"), 0) };
        Decision { instance, epoch, certificate, blob: None }
    });
    Input::Fetched(Some(Page { decisions: decisions.collect(), ..Page::default() }))
}

fn next_fetch(rig: &mut Rig) -> Fetch {
    loop {
        rig.now.elapsed = rig.now.elapsed.max(rig.engine.next_turn().unwrap());
        if let Some(fetch) = rig.turn().fetch {
            return fetch;
        }
    }
}

#[test]
fn a_sealed_member_casts_no_vote_and_takes_no_input_even_after_a_restart() {
    let mut rig = rig();
    let [early, late, later] =
        led_by_another(&rig).take(3).collect::<Vec<_>>().try_into().ok().unwrap();
    let approved = removal(&rig, 1);
    decide(&mut rig, Motion::Change(approved));
    assert_eq!(votes_on(&mut rig, &early, Stage::Key), 1);
    rig.propose(&late);
    let mail = rig.run(DELTA * 2).0;
    assert_eq!((count(&mail, Kind::Input), rig.engine.queued()), (0, 1));
    assert_eq!(vouched(&mail), Some(SetHash::default().digest()));
    assert_eq!(votes_on(&mut rig, &early, Stage::Lock), 0);

    rig.restart_in(rig.cluster.clone());
    assert_eq!(votes_on(&mut rig, &early, Stage::Lock) + votes_on(&mut rig, &later, Stage::Key), 0);
    assert_eq!(rig.engine.phase(), Phase::Closing);
}

#[test]
fn the_seal_waits_for_a_second_round_only_while_a_name_is_under_way() {
    for is_busy in [false, true] {
        let mut rig = rig();
        let (name, approved) = (led_by_another(&rig).next().unwrap(), removal(&rig, 1));
        decide(&mut rig, Motion::Change(approved));
        assert_eq!(vouched(&rig.run(DELTA * 3 / 4).0), None);
        if is_busy {
            assert_eq!(votes_on(&mut rig, &name, Stage::Key), 1);
        }
        assert_eq!(vouched(&rig.run(DELTA).0).is_none(), is_busy);
        assert_eq!(vouched(&rig.run(DELTA / 2).0).is_some(), is_busy);
    }
}

#[test]
fn a_lock_keeps_a_member_from_vouching_until_its_name_is_reopened_and_decided() {
    let mut rig = rig();
    let name = led_by_another(&rig).next().unwrap();
    assert_eq!(votes_on(&mut rig, &name, Stage::Lock), 1);
    let (_, mail) = order_a_change(&mut rig);
    assert_eq!((vouched(&mail), count(&mail, Kind::Motion)), (None, 3));
    let reopen = mail.into_iter().find_map(|letter| match letter.delivery.message {
        Message::Motion { motion, .. } => Some(*motion),
        _ => None,
    });
    assert_eq!(vouched(&decide(&mut rig, reopen.unwrap())), None);
    assert_eq!(votes_on(&mut rig, &name, Stage::Key), 1);

    rig.send(3, &name, [Message::Decided(rig.certificate(&name, 0))]);
    let decided = SetHash::default().with(name.instance().name(), ValueId::One);
    assert_eq!(vouched(&rig.run(DELTA).0), Some(decided.digest()));
}

#[test]
fn an_input_keeps_it_from_vouching_until_more_than_t_members_lack_that_input() {
    let mut rig = rig();
    let name = led_by_another(&rig).next().unwrap();
    rig.propose(&name);
    rig.settle();
    let (_, mail) = order_a_change(&mut rig);
    assert_eq!((vouched(&mail), count(&mail, Kind::Sealed)), (None, 3));
    let lacks = Message::Sealed { input: None, asks: false };
    rig.send(0, &name, [lacks.clone(), lacks.clone()]);
    assert_eq!(vouched(&rig.run(DELTA * 8).0), None);
    rig.send(1, &name, [lacks]);
    assert!(vouched(&rig.run(DELTA).0).is_some());
}

#[test]
fn a_forged_or_misplaced_motion_reopens_nothing() {
    let mut rig = rig();
    order_a_change(&mut rig);
    // Member 2 leads no block here, so what it holds shows in whether it complains.
    let (name, other, height) = (rig.session("name"), rig.session("other"), next_height(&mut rig));
    let reopen = |signed: &Session| {
        let inputs = rig.combined(signed, Statement::Input(ValueId::One));
        let names = [("name".to_owned(), Risk::Inputs { value: ValueId::One, inputs })];
        Message::Motion { by: Role::Quorum, motion: Box::new(Motion::Reopen(names.into())) }
    };
    let (forged, genuine) = (reopen(&other), reopen(&name));
    rig.send(1, &height, [forged]);
    assert_eq!(count(&rig.run(DELTA * 20).0, Kind::Complain), 0);
    rig.send(3, &height, [genuine]);
    assert!(count(&rig.run(DELTA * 20).0, Kind::Complain) > 0);
}

#[test]
fn a_member_signs_nothing_in_the_next_epoch_until_it_holds_every_decided_name() {
    let mut rig = rig();
    let (missed, open) = (rig.session("missed"), rig.session("open"));
    rig.propose(&open);
    rig.settle();
    let (approved, _) = order_a_change(&mut rig);
    let next =
        next_epoch(&mut rig, approved, SetHash::default().with("missed", ValueId::One).digest());
    rig.restart_in(next);
    assert_eq!(rig.me, 1);

    let fresh = rig.session("fresh");
    assert_eq!(votes_on(&mut rig, &fresh, Stage::Key), 0);
    rig.take(Input::Fetched(None));
    assert!(next_fetch(&mut rig).is_former);
    // A decision of the new epoch would spoil the hash, so it is left for later.
    rig.take(page_of(&rig, &[&fresh]));
    next_fetch(&mut rig);
    assert_eq!(rig.engine.phase(), Phase::Joining);

    rig.take(page_of(&rig, &[&fresh, &missed]));
    let mail = rig.settle();
    assert_eq!(rig.engine.phase(), Phase::Running);
    let resumed = mail.iter().filter(|letter| letter.instance == *open.instance());
    assert!(resumed.clone().count() > 0 && resumed.into_iter().all(|it| it.delivery.from == 1));
    assert_eq!(rig.log().pinned(), None);
}

#[test]
fn a_member_that_has_joined_takes_no_further_decision_of_a_retired_quorum() {
    let mut rig = rig();
    let forged = rig.session("with keys that have leaked");
    let (approved, _) = order_a_change(&mut rig);
    let next = next_epoch(&mut rig, approved, SetHash::default().digest());
    rig.restart_in(next);
    let fetch = next_fetch(&mut rig);
    assert_eq!((rig.engine.phase(), fetch.is_former), (Phase::Running, false));
    rig.take(page_of(&rig, &[&forged]));
    let output = rig.turn();
    assert_eq!(output.forgers, [fetch.source]);
    assert!(output.writes.is_none_or(|writes| writes.decided.is_empty()));
}

#[test]
fn a_change_goes_to_the_quorum_once_and_only_with_this_epochs_approvals() {
    let mut rig = rig();
    let submit = |rig: &mut Rig, approved: &Approved| {
        rig.take(Input::Change(0, approved.clone()));
        let output = rig.turn();
        let [(_, Answer::Changed(outcome))] = &output.answers[..] else { panic!("no answer") };
        outcome.clone().map(|()| count(&output.mail, Kind::Motion))
    };
    let (winner, rival) = (removal(&rig, 1), removal(&rig, 5));
    let mixed = Approved { change: winner.change.clone(), ..rival.clone() };
    assert_eq!(submit(&mut rig, &mixed), Err(ChangeRefusal::Unapproved { epoch: 0, needed: 3 }));
    assert_eq!([(); 2].map(|()| submit(&mut rig, &winner)), [Ok(3), Ok(0)]);

    rig.run(Duration::from_secs(1));
    order_a_change(&mut rig);
    assert_eq!(submit(&mut rig, &rival), Err(ChangeRefusal::Overtaken(0)));
    let next = next_epoch(&mut rig, winner.clone(), SetHash::default().digest());
    rig.restart_in(next);
    assert_eq!(submit(&mut rig, &winner), Ok(0));
    assert_eq!(submit(&mut rig, &rival), Err(ChangeRefusal::Unapproved { epoch: 1, needed: 3 }));
}

#[test]
fn the_hash_of_decisions_depends_on_names_and_values_but_not_on_order() {
    let hash = |decisions: &[(&str, ValueId)]| {
        decisions
            .iter()
            .fold(SetHash::default(), |hash, (name, value)| hash.with(name, *value))
            .digest()
    };
    let (a, b) = (("a", ValueId::One), ("b", ValueId::Zero));
    assert_eq!(hash(&[a, b]), hash(&[b, a]));
    for other in
        [&[a][..], &[], &[("a", ValueId::Zero), ("b", ValueId::One)], &[a, b, ("c", ValueId::None)]]
    {
        assert_ne!(hash(&[a, b]), hash(other));
    }
}

#[test]
fn after_one_reopening_members_get_time_to_close_before_the_next() {
    let mut rig = rig();
    // Member 2 leads the third term.
    while rig.log().height() < 2 * Tip::TERM {
        let block = Block::new(&rig.log().tip(), 2, []);
        log(&mut rig, block);
    }
    order_a_change(&mut rig);
    let reopen = |rig: &Rig, name: &str| {
        let inputs = rig.combined(&rig.session(name), Statement::Input(ValueId::One));
        Motion::Reopen([(name.to_owned(), Risk::Inputs { value: ValueId::One, inputs })].into())
    };
    let (first, second) = (reopen(&rig, "first"), Box::new(reopen(&rig, "second")));
    decide(&mut rig, first);
    let (name, height) = (rig.session("first"), next_height(&mut rig));
    rig.send(1, &height, [Message::Motion { by: Role::Quorum, motion: second }]);
    assert_eq!(count(&rig.run(DELTA * 4).0, Kind::Block), 0);
    rig.send(1, &name, [Message::Decided(rig.certificate(&name, 0))]);
    assert_eq!(count(&rig.run(DELTA).0, Kind::Block), 0);
    assert_eq!(count(&rig.run(DELTA * 2).0, Kind::Block), 3);
}

#[test]
fn a_source_that_drips_dropped_blocks_cannot_keep_a_member_from_joining() {
    let mut old = rig();
    while old.log().height() < 200 {
        let block = Block::new(&old.log().tip(), 2, []);
        log(&mut old, block);
    }
    let (approved, _) = order_a_change(&mut old);
    let (next, mut rig) = (next_epoch(&mut old, approved, SetHash::default().digest()), rig());
    rig.restart_in(next);
    let horizon = old.log().block(200).map(|last| last.certified_header());
    while rig.engine.phase() == Phase::Joining {
        let Fetch { source, blocks_from, .. } = next_fetch(&mut rig);
        let dripped = blocks_from.and_then(|height| old.log().block(height));
        rig.take(Input::Fetched(Some(match source == quorum(0) {
            true => Page { blocks: dripped.into_iter().collect(), more: true, ..Page::default() },
            false => Page { horizon: horizon.clone(), ..Page::default() },
        })));
        assert!(rig.now.elapsed < DELTA * 20);
    }
    assert_eq!((rig.log().height(), rig.log().blocks().len()), (202, 1));
}
