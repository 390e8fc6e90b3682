//! Checking a frame against the certificate of the stream that it came on.

use std::ops::Range;

use quorate_engine::{Delivery, Parcel};
use quorate_proto::v1;
use quorate_protocol::{Instance, MemberId, Message, Recipients, Role};
use tonic::Status;

use crate::limit::invalid;

/// With the next, this bounds the work that one frame can ask for.
pub(super) const MAX_ENVELOPES: usize = 512;
/// Recipients over all envelopes. A lone envelope may have more.
pub(super) const MAX_DELIVERIES: usize = 8192;

/// One end of a stream: a role, and the ranks of the members that it hosts.
pub(super) struct End {
    pub role: Role,
    pub members: Range<MemberId>,
}

pub(super) fn recipients(envelope: &v1::Envelope) -> usize {
    envelope.listed.len().max(envelope.count as usize)
}

/// Drops the messages that a peer which speaks only `version` would end the stream over.
pub(super) fn downgrade(frame: &mut v1::Frame, version: u32) {
    let is_known = |envelope: &v1::Envelope| {
        Message::decode(&envelope.message).is_ok_and(|each| each.link_version() <= version)
    };
    frame.parcels.iter_mut().for_each(|parcel| parcel.envelopes.retain(is_known));
    // The first version has no log, whose instances have no name.
    frame.parcels.retain(|parcel| !parcel.envelopes.is_empty() && !parcel.instance.is_empty());
}

/// Opens a frame that `sender` sent to `receiver`.
pub(super) fn open(frame: v1::Frame, sender: &End, receiver: &End) -> Result<Vec<Parcel>, Status> {
    let envelopes = || frame.parcels.iter().flat_map(|parcel| &parcel.envelopes);
    let count = envelopes().count();
    let too_wide = count > 1 && envelopes().map(recipients).sum::<usize>() > MAX_DELIVERIES;
    if count > MAX_ENVELOPES || too_wide || frame.parcels.len() > count {
        return Err(Status::invalid_argument(format!(
            "a frame holds at most {MAX_ENVELOPES} messages for {MAX_DELIVERIES} recipients, and no empty parcel"
        )));
    }
    let parcels = frame.parcels.into_iter().map(|parcel| {
        let deliveries = parcel.envelopes.into_iter().map(|each| delivery(each, sender, receiver));
        Ok(Parcel {
            instance: Instance::from_parts(&parcel.instance, parcel.start_ms).map_err(invalid)?,
            cause: parcel.span,
            deliveries: deliveries.collect::<Result<_, Status>>()?,
        })
    });
    parcels.collect()
}

fn delivery(envelope: v1::Envelope, sender: &End, receiver: &End) -> Result<Delivery, Status> {
    let v1::Envelope { sender: from, first, count, listed, message } = envelope;
    if !sender.members.contains(&from) {
        return Err(Status::permission_denied(format!(
            "the certificate does not speak for member {from}"
        )));
    }
    let message =
        Message::decode(&message).map_err(|error| Status::invalid_argument(error.to_string()))?;
    let kind = message.kind();
    if message.sender() != sender.role {
        return Err(Status::permission_denied(format!("a {} does not send {kind}", sender.role)));
    }
    if message.recipient() != receiver.role {
        return Err(Status::invalid_argument(format!("a {} does not take {kind}", receiver.role)));
    }
    let (lowest, highest, to) = match (listed.first(), listed.last()) {
        (Some(&lowest), Some(&highest)) if listed.is_sorted_by(|a, b| a < b) => {
            (lowest, highest, Recipients::List(listed.into()))
        }
        (None, _) if count > 0 => {
            let end = first.saturating_add(count);
            (first, end - 1, Recipients::Range(first..end))
        }
        _ => return Err(Status::invalid_argument("the recipients are none, or out of order")),
    };
    match [lowest, highest].iter().find(|member| !receiver.members.contains(member)) {
        Some(member) => {
            Err(Status::invalid_argument(format!("member {member} is not hosted here")))
        }
        None => Ok(Delivery { from, to, message }),
    }
}

#[cfg(test)]
mod tests {
    use tonic::Code;

    use super::*;

    fn good() -> v1::Envelope {
        let message = Message::Rejoin.encode().into();
        v1::Envelope { sender: 2, first: 4, count: 4, listed: Vec::new(), message }
    }

    fn verdict(envelopes: Vec<v1::Envelope>, from: Role, to: Role) -> Code {
        let parcel = v1::Parcel { instance: "a".into(), start_ms: 0, span: 0, envelopes };
        let (sender, receiver) =
            (End { role: from, members: 0..4 }, End { role: to, members: 4..8 });
        let opened = open(v1::Frame { sequence: 1, parcels: vec![parcel] }, &sender, &receiver);
        opened.err().map_or(Code::Ok, |refusal| refusal.code())
    }

    #[test]
    fn the_certificate_bounds_the_sender_and_the_kind() {
        let quorum = Role::Quorum;
        assert_eq!(verdict(vec![good()], quorum, quorum), Code::Ok);
        assert_eq!(
            verdict(vec![v1::Envelope { sender: 4, ..good() }], quorum, quorum),
            Code::PermissionDenied
        );
        assert_eq!(verdict(vec![good()], Role::Party, quorum), Code::PermissionDenied);
        assert_eq!(verdict(vec![good()], quorum, Role::Party), Code::InvalidArgument);
    }

    #[test]
    fn an_older_peer_gets_only_what_it_can_read() {
        let inputs = quorate_crypto::Signature([0; 48]);
        let viable =
            Message::Viable { value: quorate_protocol::ValueId::One, inputs: inputs.into() };
        let newer = v1::Envelope { message: viable.encode().into(), ..good() };
        let parcel =
            |envelopes| v1::Parcel { instance: "a".into(), envelopes, ..Default::default() };
        let block = v1::Parcel { instance: String::new(), ..parcel(vec![good()]) };
        let parcels = vec![parcel(vec![newer.clone()]), block, parcel(vec![good(), newer])];
        let mut frame = v1::Frame { sequence: 1, parcels };
        downgrade(&mut frame, 1);
        assert_eq!(frame.parcels, [parcel(vec![good()])]);
    }

    #[test]
    fn an_older_peer_gets_a_kind_that_it_knows_only_for_a_bit() {
        use quorate_protocol::{Basis, Certificate, Digest, ValueId};
        let decided = |value| {
            let signature = quorate_crypto::Signature([0; 48]);
            let certificate =
                Certificate { value, basis: Basis::Commit(0), signature: signature.into() };
            v1::Envelope { message: Message::Decided(certificate).encode().into(), ..good() }
        };
        let values = [ValueId::None, ValueId::One, ValueId::Bytes(Digest([1; 32]))];
        let parcel = v1::Parcel {
            instance: "a".into(),
            envelopes: values.map(decided).into(),
            ..Default::default()
        };
        let mut frame = v1::Frame { sequence: 1, parcels: vec![parcel] };
        downgrade(&mut frame, 1);
        assert_eq!(frame.parcels[0].envelopes, [decided(ValueId::One)]);
    }

    #[test]
    fn any_role_fetches_but_only_as_itself() {
        for (role, from) in
            Role::ALL.into_iter().flat_map(|role| Role::ALL.map(|from| (role, from)))
        {
            let fetch = Message::Fetch { role, digest: quorate_protocol::Digest([1; 32]) };
            let envelope = v1::Envelope { message: fetch.encode().into(), ..good() };
            let expected = if role == from { Code::Ok } else { Code::PermissionDenied };
            assert_eq!(verdict(vec![envelope], from, Role::Quorum), expected);
        }
    }

    #[test]
    fn malformed_frames_are_refused() {
        for envelopes in [
            vec![],
            vec![good(); MAX_ENVELOPES + 1],
            vec![v1::Envelope { count: 5, ..good() }],
            vec![v1::Envelope { count: 0, ..good() }],
            vec![v1::Envelope { first: u32::MAX, count: u32::MAX, ..good() }],
            vec![v1::Envelope { listed: vec![4, 9, 5], ..good() }],
            vec![v1::Envelope { listed: vec![5, 5], ..good() }],
            vec![v1::Envelope { listed: vec![3, 5], ..good() }],
            vec![v1::Envelope { message: vec![9, 9].into(), ..good() }],
        ] {
            assert_eq!(verdict(envelopes, Role::Quorum, Role::Quorum), Code::InvalidArgument);
        }
    }
}
