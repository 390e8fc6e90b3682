//! The versions of what is sent, stored and signed. Later releases must keep these passing.

use quorate_crypto::Signature;
use quorate_protocol::{
    Basis, Certificate, DecodeError, Event, Kind, Message, Quorum, Record, Stage, Statement,
    ValueId,
};
use strum::VariantArray;

use crate::bench::{Bench, blob, bytes};

#[test]
fn the_signed_bytes() {
    let bench = Bench::tuned(4, 1);
    let payload = bench.session.payload(Statement::Vote(Stage::Commit, 258, ValueId::One));
    let id = bench.session.cluster().id().0;
    assert_eq!(
        payload.as_bytes(),
        [&b"quorate\x01\x06"[..], &id, &[0; 8], b"\x05bench", &[0, 0, 1, 2, 1]].concat()
    );
}

#[test]
fn a_stored_certificate() {
    let signature = Signature([7; 48]).into();
    let certificate = Certificate { value: ValueId::One, basis: Basis::Commit(3), signature };
    let bytes = [&[1, 1, 1, 3][..], &[7; 48]].concat();
    assert_eq!((certificate.encode(), Certificate::decode(&bytes)), (bytes, Ok(certificate)));
}

#[test]
fn a_stored_record() {
    let bench = Bench::tuned(7, 2);
    let (key, lock) =
        (bench.proof(Stage::Key, 2, ValueId::One), bench.proof(Stage::Lock, 2, ValueId::One));
    let led = [Message::ProposeLock(key.clone()), Message::ProposeCommit(lock.clone())]
        .map(|message| Event::Message(bench.leader(2), message));
    let mut member = Quorum::new(&bench.session);
    for event in [Event::Propose(ValueId::Zero), bench.new_view(2)].into_iter().chain(led) {
        bench.turn(bench.leader(6), &mut member, event);
    }
    let (head, proof) = ([1, 1, 0, 0, 0, 1, 2, 0, 1, 1], [1, 2, 1]);
    let bytes = [
        &head[..],
        &proof,
        &key.signature.signature.0,
        &proof,
        &lock.signature.signature.0,
        &[0, 0],
    ]
    .concat();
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
    assert_eq!(Message::decode(&[3, 4, 0]), Err(DecodeError::Version(3)));
    assert_eq!(Message::decode(&[2, 4, 0]), Err(DecodeError::Malformed));
    assert_eq!(Message::decode(&[1, 4, 0, 0]), Err(DecodeError::Malformed));
}

#[test]
fn the_signed_bytes_of_a_value_and_of_none() {
    let bench = Bench::tuned(4, 1);
    let signed = |value| bench.session.payload(Statement::Vote(Stage::Commit, 258, value));
    let of_one = signed(ValueId::One);
    let head = of_one.as_bytes().split_last().unwrap().1;
    assert_eq!(signed(ValueId::None).as_bytes(), [head, &[2]].concat());
    let sha256 = hex::decode("ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
    assert_eq!(signed(bytes("abc")).as_bytes(), [head, &[3], &sha256.unwrap()].concat());
}

#[test]
fn what_is_not_about_bits_has_version_2_and_needs_link_version_2() {
    let bench = Bench::tuned(4, 1);
    for (value, version) in [(ValueId::One, 1), (ValueId::None, 2), (bytes("a"), 2)] {
        let (certificate, mut member) = (bench.certificate(value), Quorum::new(&bench.session));
        let message = Message::Decided(certificate.clone());
        bench.propose(0, "a");
        bench.turn(0, &mut member, Event::Message(1, message.clone()));
        let encoded = [certificate.encode(), message.encode(), member.record().encode()];
        assert_eq!(encoded.each_ref().map(|bytes| bytes[0]), [version; 3]);
        assert_eq!(Record::decode(&encoded[2]).as_ref(), Ok(member.record()));
        assert_eq!(message.link_version(), u32::from(version));
    }
}

#[test]
fn a_message_with_more_than_a_mib_does_not_decode() {
    let (role, digest) = (quorate_protocol::Role::Party, blob("").digest());
    let mut head = Message::Bytes { role, digest, blob: blob("") }.encode();
    head.pop();
    for (length, varint) in [(1 << 20, [0x80, 0x80, 0x40]), ((1 << 20) + 1, [0x81, 0x80, 0x40])] {
        let decoded = Message::decode(&[&head, &varint[..], &vec![0; length]].concat());
        assert_eq!(decoded.is_ok(), length == 1 << 20);
    }
}
