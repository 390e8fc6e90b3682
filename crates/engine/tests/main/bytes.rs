//! What values' bytes may cost a process, and how long it keeps them.

use std::time::Duration;

use quorate_crypto::IdealDealer;
use quorate_engine::{Answer, Decision, Input, Proposal, Refusal};
use quorate_protocol::{
    AnyValue, Blob, CommitteeId, Kind, Message, Model, Process, Role, Session, Value, ValueId,
};

use crate::rig::{DELTA, Rig, count, quorum};

fn mib(byte: u8) -> Blob {
    Blob::new(vec![byte; Blob::MAX_BYTES]).unwrap()
}

fn propose(rig: &mut Rig, session: &Session, value: AnyValue) -> Option<Refusal> {
    let proposal = Proposal { instance: session.instance().clone(), member: 0, value, cause: 0 };
    rig.take(Input::Propose(0, proposal));
    rig.turn().answers.into_iter().find_map(|(_, answer)| match answer {
        Answer::Proposed(outcome) => outcome.err(),
        _ => None,
    })
}

#[test]
fn a_peer_draws_only_so_many_bytes_a_second_and_leaves_others_theirs() {
    let (mut rig, blob) = (Rig::quorum(4, 1, Model::PartialSync), mib(1));
    let names: Vec<_> = rig.names(|_| true).take(2).collect();
    for session in &names {
        assert_eq!(propose(&mut rig, session, blob.clone().into()), None);
    }
    let fetch = Message::Fetch { role: Role::Quorum, digest: blob.digest() };
    let mut served = 0;
    for session in names.iter().cycle().take(1000) {
        rig.send(3, session, [fetch.clone()]);
        served += count(&rig.run(Duration::from_millis(10)).0, Kind::Bytes);
    }
    assert!((80..=89).contains(&served), "{served} MiB in 10 s");
    rig.send(2, &names[0], vec![fetch; 100]);
    assert_eq!(count(&rig.settle(), Kind::Bytes), 1);
}

#[test]
fn a_request_for_bytes_that_are_not_here_takes_no_memory() {
    let mut rig = Rig::quorum(4, 1, Model::PartialSync);
    let fetch = Message::Fetch { role: Role::Quorum, digest: mib(1).digest() };
    rig.send(3, &rig.session("invented"), [fetch]);
    assert_eq!((rig.settle().len(), rig.engine.open_instances()), (0, 0));
}

#[test]
fn wrong_bytes_are_charged_to_their_sender_who_is_soon_ignored() {
    let (mut rig, blob) = (Rig::quorum(4, 1, Model::PartialSync), mib(1));
    let session = rig.session("name");
    let decided = rig.certificate_for(&session, 0, ValueId::Bytes(blob.digest()));
    let answer = |blob| Message::Bytes { role: Role::Quorum, digest: mib(1).digest(), blob };
    rig.send(3, &session, [Message::Decided(decided)]);
    rig.send(3, &session, vec![answer(mib(2)); 8].into_iter().chain([answer(blob.clone())]));
    assert!(rig.turn().answers.len() < 2, "one turn took all of it");
    rig.settle();
    assert_eq!(rig.digests(&session), []);
    rig.send(2, &session, [answer(blob.clone())]);
    assert_eq!(count(&rig.settle(), Kind::Deliver), 1);
    assert_eq!(rig.digests(&session), [blob.digest()]);
}

#[test]
fn catch_up_takes_a_decision_only_with_its_bytes_and_drops_the_others() {
    let (mut rig, decided) = (Rig::quorum(4, 1, Model::PartialSync), mib(2));
    let session = rig.session("name");
    propose(&mut rig, &session, mib(1).into());
    let certificate = rig.certificate_for(&session, 0, ValueId::Bytes(decided.digest()));
    for (blob, is_forged, kept) in
        [(None, false, mib(1)), (Some(mib(3)), true, mib(1)), (Some(mib(2)), false, decided)]
    {
        let decision = Decision {
            epoch: 0,
            instance: session.instance().clone(),
            certificate: certificate.clone(),
            blob,
        };
        rig.take(Input::Offer(0, quorum(1), decision));
        assert_eq!(!rig.turn().forgers.is_empty(), is_forged);
        assert_eq!(rig.digests(&session), [kept.digest()]);
    }
}

#[test]
fn sync_ba_takes_no_bytes_and_nobody_proposes_none() {
    let mut rig = Rig::quorum(3, 1, Model::Sync);
    let session = rig.session("name");
    assert_eq!(propose(&mut rig, &session, mib(1).into()), Some(Refusal::BitsOnly));
    assert_eq!(propose(&mut rig, &session, AnyValue::None), Some(Refusal::NotAnInput));
    assert_eq!(rig.digests(&session), []);
}

#[test]
fn no_lone_sender_has_bytes_relayed() {
    let (process, committee) =
        (Process { role: Role::Relayer, index: 0 }, CommitteeId { phase: 0, index: 0 });
    let mut rig = Rig::new(200, 5, Model::PartialSync, process, 4096, &IdealDealer { seed: 1 });
    let fits = |each: &Session| {
        each.relayer(committee) == Some(0) && each.is_sender(4) && each.is_sender(5)
    };
    let session = rig.names(fits).next().unwrap();
    let certificate = rig.certificate_for(&session, 0, ValueId::Bytes(mib(1).digest()));
    let disguised = certificate.with_value(ValueId::Zero);
    let fetched = [(4, certificate.clone()), (4, disguised), (5, certificate)].map(
        |(sender, certificate)| {
            rig.send(sender, &session, [Message::Disperse { committee, certificate }]);
            count(&rig.run(DELTA).0, Kind::Fetch)
        },
    );
    assert_eq!(fetched, [0, 0, 1]);
}

#[test]
fn one_members_undecided_bytes_are_bounded_until_some_are_decided() {
    let (mut rig, blob) = (Rig::quorum(4, 1, Model::PartialSync), mib(1));
    let names: Vec<_> = rig.names(|_| true).take(66).collect();
    for session in &names[..64] {
        assert_eq!(propose(&mut rig, session, blob.clone().into()), None);
    }
    let full = Refusal::TooManyBytes { member: 0, bytes: 64 << 20 };
    assert_eq!(propose(&mut rig, &names[64], blob.clone().into()), Some(full));
    assert_eq!(propose(&mut rig, &names[65], Value::One.into()), None);
    rig.send(1, &names[0], [Message::Decided(rig.certificate_for(&names[0], 0, ValueId::None))]);
    rig.settle();
    assert_eq!(propose(&mut rig, &names[64], blob.into()), None);
}
