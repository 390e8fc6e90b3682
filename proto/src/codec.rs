//! Counting a peer's lists before they are decoded. An empty entry takes two bytes on the wire and
//! up to a hundred in memory, so a limit on a message's size alone bounds too little.

use std::any::TypeId;

use bytes::Buf;
use prost::{
    Message,
    encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field},
};
use tonic::{
    Status,
    codec::{Codec, DecodeBuf, Decoder},
};
use tonic_prost::{ProstCodec, ProstDecoder, ProstEncoder};

use crate::v1;

/// More than any valid message has. Whoever reads a list checks its exact limit.
const MOST_FIELDS: usize = 4096;

/// For a message whose fields are counted: the numbers of the nested fields that lead to more lists.
fn nesting<U: 'static>() -> Option<&'static [u32]> {
    let flat = [
        TypeId::of::<v1::SubmitRequest>(),
        TypeId::of::<v1::SubmitResponse>(),
        TypeId::of::<v1::SubmitBytesRequest>(),
        TypeId::of::<v1::SubmitBytesResponse>(),
        TypeId::of::<v1::InspectResponse>(),
        TypeId::of::<v1::ReadEvidenceResponse>(),
        TypeId::of::<v1::ListEvidenceResponse>(),
        TypeId::of::<v1::ReadLogRequest>(),
        TypeId::of::<v1::ReadLogResponse>(),
        TypeId::of::<v1::AppendRequest>(),
        TypeId::of::<v1::AppendResponse>(),
        TypeId::of::<v1::ReadResponse>(),
        TypeId::of::<v1::GetHistoryResponse>(),
    ];
    match TypeId::of::<U>() {
        // The frame, and its parcels.
        id if id == TypeId::of::<v1::CarryRequest>() => Some(&[2, 2]),
        id => flat.contains(&id).then_some(&[]),
    }
}

/// Adds to `fields`, and stops once they are too many or where decoding would fail too.
fn count(mut wire: &[u8], nesting: &[u32], fields: &mut usize) -> Option<()> {
    while !wire.is_empty() && *fields <= MOST_FIELDS {
        *fields += 1;
        let (number, kind) = decode_key(&mut wire).ok()?;
        match nesting.split_first() {
            Some((nested, deeper)) if (number, kind) == (*nested, WireType::LengthDelimited) => {
                let length = decode_varint(&mut wire).ok()?.try_into().ok()?;
                let (inner, rest) = wire.split_at_checked(length)?;
                count(inner, deeper, fields)?;
                wire = rest;
            }
            _ => skip_field(kind, number, &mut wire, DecodeContext::default()).ok()?,
        }
    }
    Some(())
}

fn check<U: 'static>(wire: &[u8]) -> Result<(), Status> {
    let (Some(nesting), mut fields) = (nesting::<U>(), 0) else { return Ok(()) };
    match count(wire, nesting, &mut fields) {
        None => Err(Status::internal("the message is not valid Protobuf")),
        Some(()) if fields <= MOST_FIELDS => Ok(()),
        Some(()) => Err(Status::invalid_argument(format!(
            "a message holds at most {MOST_FIELDS} fields and entries"
        ))),
    }
}

/// The codec of every client and server.
#[derive(Default)]
pub(crate) struct Bounded<T, U>(ProstCodec<T, U>);

pub(crate) struct BoundedDecoder<U>(ProstDecoder<U>);

impl<T: Message + 'static, U: Message + Default + 'static> Codec for Bounded<T, U> {
    type Encode = T;
    type Decode = U;
    type Encoder = ProstEncoder<T>;
    type Decoder = BoundedDecoder<U>;

    fn encoder(&mut self) -> Self::Encoder {
        self.0.encoder()
    }

    fn decoder(&mut self) -> Self::Decoder {
        BoundedDecoder(self.0.decoder())
    }
}

impl<U: Message + Default + 'static> Decoder for BoundedDecoder<U> {
    type Item = U;
    type Error = Status;

    fn decode(&mut self, wire: &mut DecodeBuf<'_>) -> Result<Option<U>, Status> {
        // A message is in one piece by the time that it is decoded.
        check::<U>(wire.chunk())?;
        self.0.decode(wire)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passes<U: Message + 'static>(message: U) -> bool {
        check::<U>(&message.encode_to_vec()).is_ok()
    }

    #[test]
    fn a_page_of_empty_entries_is_refused_unread() {
        let page = |count| v1::ReadLogResponse {
            decisions: vec![Default::default(); count],
            ..Default::default()
        };
        assert!(passes(page(256)) && !passes(page(MOST_FIELDS + 1)));
    }

    #[test]
    fn a_frame_is_counted_at_every_depth() {
        let frame = |parcels, envelopes| {
            let envelopes = vec![v1::Envelope::default(); envelopes];
            let parcel = v1::Parcel { instance: "a".into(), start_ms: 1, span: 1, envelopes };
            let frame = v1::Frame { sequence: 1, parcels: vec![parcel; parcels] };
            v1::CarryRequest { content: Some(v1::carry_request::Content::Frame(frame)) }
        };
        assert!(passes(frame(512, 1)) && passes(frame(1, 512)));
        assert!(!passes(frame(MOST_FIELDS, 0)) && !passes(frame(1, MOST_FIELDS)));
    }
}
