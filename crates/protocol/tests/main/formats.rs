//! Version 1 of what is sent, stored and signed. Later releases must keep these passing.

use quorate_crypto::Signature;
use quorate_protocol::{
    Basis, Certificate, DecodeError, Event, Kind, Message, Quorum, Record, Stage, Statement, Value,
};
use strum::VariantArray;

use crate::bench::Bench;

#[test]
fn the_signed_bytes() {
    let bench = Bench::tuned(4, 1);
    let payload = bench.session.payload(Statement::Vote(Stage::Commit, 258, Value::One));
    let id = bench.session.cluster().id().0;
    assert_eq!(
        payload.as_bytes(),
        [&b"quorate\x01\x06"[..], &id, &[0; 8], b"\x05bench", &[0, 0, 1, 2, 1]].concat()
    );
}

#[test]
fn a_stored_certificate() {
    let certificate =
        Certificate { value: Value::One, basis: Basis::Commit(3), signature: Signature([7; 48]) };
    let bytes = [&[1, 1, 1, 3][..], &[7; 48]].concat();
    assert_eq!((certificate.encode(), Certificate::decode(&bytes)), (bytes, Ok(certificate)));
}

#[test]
fn a_stored_record() {
    let bench = Bench::tuned(7, 2);
    let (key, lock) =
        (bench.proof(Stage::Key, 2, Value::One), bench.proof(Stage::Lock, 2, Value::One));
    let led = [Message::ProposeLock(key), Message::ProposeCommit(lock)]
        .map(|message| Event::Message(bench.leader(2), message));
    let mut member = Quorum::new(&bench.session);
    for event in [Event::Propose(Value::Zero), bench.new_view(2)].into_iter().chain(led) {
        bench.turn(bench.leader(6), &mut member, event);
    }
    let (head, proof) = ([1, 1, 0, 0, 0, 1, 2, 0, 1, 1], [1, 2, 1]);
    let bytes = [&head[..], &proof, &key.signature.0, &proof, &lock.signature.0, &[0, 0]].concat();
    assert_eq!(Record::decode(&bytes).as_ref(), Ok(member.record()));
}

#[test]
fn the_order_of_messages() {
    let names: Vec<&str> = Kind::VARIANTS.iter().map(Into::into).collect();
    let released = "input complain new_view suggest retrieve propose_key propose_lock propose_commit vote barrier \
        decided rejoin undecided help fallback lock graded certified final pre_vote main_vote coin disperse relay \
        ack completed deliver";
    assert!(names.join(" ").starts_with(released));
}

#[test]
fn another_version_or_trailing_bytes_are_refused() {
    let bytes = Message::Retrieve { view: 300 }.encode();
    assert_eq!((&bytes[..], Message::Retrieve { view: 300 }.bytes()), (&[1, 4, 0xac, 2][..], 4));
    assert_eq!(Message::decode(&[2, 4, 0]), Err(DecodeError::Version(2)));
    assert_eq!(Message::decode(&[1, 4, 0, 0]), Err(DecodeError::Malformed));
}
