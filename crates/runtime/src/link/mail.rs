//! Packing a turn's messages into frames.

use std::collections::HashMap;

use bytes::Bytes;
use prost::Message as _;
use quorate_config::Process;
use quorate_engine::{Delivery, Letter};
use quorate_proto::v1::{Envelope, Parcel};
use quorate_protocol::{Message, Recipients};

use super::{
    backlog::Cargo,
    frame::{self, MAX_DELIVERIES, MAX_ENVELOPES},
};

/// The least `limits.message_bytes`, so that every peer takes what any other sends.
const FRAME_BYTES: usize = 64 * 1024;
/// More than the tags, the lengths and the numbers around an envelope or a parcel take.
const FRAMING_BYTES: usize = 32;

/// Frames in the making, for each peer.
#[derive(Default)]
pub(super) struct Mail {
    drafts: HashMap<Process, Vec<Draft>>,
    /// Messages with a value's bytes. However many peers get one, their backlogs share its encoding.
    encoded: Vec<(Message, Bytes)>,
}

#[derive(Default)]
struct Draft {
    cargo: Cargo,
    parcels: Vec<Parcel>,
    envelopes: usize,
    deliveries: usize,
    bytes: usize,
}

impl Mail {
    pub fn post(&mut self, Letter { peer, instance, cause, delivery }: Letter) {
        let cargo =
            if delivery.message.cargo_bytes().is_some() { Cargo::Values } else { Cargo::Votes };
        let envelope = self.seal(delivery);
        let deliveries = frame::recipients(&envelope);
        let bytes = envelope.encoded_len() + instance.name().len() + 2 * FRAMING_BYTES;
        let fits = |draft: &Draft| {
            draft.cargo == cargo
                && draft.envelopes < MAX_ENVELOPES
                && draft.deliveries + deliveries <= MAX_DELIVERIES
                && draft.bytes + bytes <= FRAME_BYTES - FRAMING_BYTES
        };
        let drafts = self.drafts.entry(peer).or_default();
        if !drafts.last().is_some_and(fits) {
            drafts.push(Draft { cargo, ..Draft::default() });
        }
        let Some(draft) = drafts.last_mut() else { return };
        draft.envelopes += 1;
        draft.deliveries += deliveries;
        draft.bytes += bytes;
        let (name, start_ms) = instance.parts();
        match draft.parcels.last_mut() {
            Some(last) if last.instance == name && last.start_ms == start_ms => {
                last.envelopes.push(envelope)
            }
            _ => {
                let envelopes = vec![envelope];
                draft.parcels.push(Parcel {
                    instance: name.into(),
                    start_ms,
                    span: cause,
                    envelopes,
                });
            }
        }
    }

    pub(super) fn into_frames(
        self,
    ) -> impl Iterator<Item = (Process, impl Iterator<Item = (Cargo, Vec<Parcel>)>)> {
        self.drafts.into_iter().map(|(peer, drafts)| {
            (peer, drafts.into_iter().map(|draft| (draft.cargo, draft.parcels)))
        })
    }

    fn seal(&mut self, Delivery { from, to, message }: Delivery) -> Envelope {
        let (first, count, listed) = match to {
            Recipients::One(member) => (member, 1, Vec::new()),
            Recipients::Range(range) => (range.start, range.end - range.start, Vec::new()),
            Recipients::List(list) => (0, 0, list.to_vec()),
        };
        Envelope { sender: from, first, count, listed, message: self.encode(message) }
    }

    fn encode(&mut self, message: Message) -> Bytes {
        if message.cargo_bytes().is_none() {
            return message.encode().into();
        }
        if let Some((_, bytes)) = self.encoded.iter().rfind(|(known, _)| *known == message) {
            return bytes.clone();
        }
        // Exactly as long, since the backlog counts its length.
        let bytes = Bytes::from(message.encode().into_boxed_slice());
        self.encoded.push((message, bytes.clone()));
        bytes
    }
}

#[cfg(test)]
mod tests {
    use quorate_proto::v1::Frame;
    use quorate_protocol::{Blob, Instance, Role};

    use super::*;

    #[test]
    fn a_value_is_encoded_once_and_shares_no_frame_with_votes() {
        let blob = Blob::new([7; 100]).unwrap();
        let bytes = Message::Bytes { role: Role::Quorum, digest: blob.digest(), blob };
        let mut mail = Mail::default();
        for index in 0..2 {
            for message in [Message::Rejoin, bytes.clone(), Message::Rejoin] {
                let delivery = Delivery { from: 0, to: Recipients::One(index), message };
                let (peer, instance) =
                    (Process { role: Role::Quorum, index }, Instance::new("a", 0));
                mail.post(Letter { peer, instance: instance.unwrap(), cause: 0, delivery });
            }
        }
        let places = mail.into_frames().map(|(_, frames)| {
            let (cargoes, frames): (Vec<_>, Vec<_>) = frames.unzip();
            assert_eq!(cargoes, [Cargo::Votes, Cargo::Values, Cargo::Votes]);
            frames[1][0].envelopes[0].message.clone()
        });
        let places: Vec<_> = places.collect();
        assert_eq!(places[0].as_ptr(), places[1].as_ptr());
    }

    #[test]
    fn no_frame_breaks_a_limit_that_a_peer_enforces() {
        for (name_bytes, count) in [(1, 1), (255, 1), (1, 5000)] {
            let mut mail = Mail::default();
            for index in 0..2000 {
                let instance = Instance::new(&"n".repeat(name_bytes), index / 2).unwrap();
                let share = quorate_crypto::Signature([0; 48]);
                let message = Message::Help { share };
                let delivery = Delivery { from: 0, to: Recipients::Range(0..count), message };
                let peer = Process { role: Role::Party, index: 0 };
                mail.post(Letter { peer, instance, cause: u64::MAX, delivery });
            }
            let mut total = 0;
            for (_, parcels) in mail.into_frames().flat_map(|(_, frames)| frames) {
                let envelopes: Vec<_> =
                    parcels.iter().flat_map(|parcel| parcel.envelopes.clone()).collect();
                assert!(envelopes.len() <= MAX_ENVELOPES);
                assert!(envelopes.iter().map(frame::recipients).sum::<usize>() <= MAX_DELIVERIES);
                assert!(Frame { sequence: u64::MAX, parcels }.encoded_len() < FRAME_BYTES);
                total += envelopes.len();
            }
            assert_eq!(total, 2000);
        }
    }
}
