//! What a faulty quorum member can send without end.

use quorate_crypto::Signature;
use quorate_proto::v1::Parcel;
use quorate_protocol::{InputShare, MemberId, Message, Stage, ValueId};

use crate::probe::parcel;

pub const FRAME_MESSAGES: u64 = 500;

/// One frame of messages for new instances, and for views far ahead in the instance `real`.
pub fn frame(serial: u64, from: MemberId, to: MemberId, real: &str) -> Vec<Parcel> {
    let (share, value) = (Signature([0xaa; 48]), ValueId::One);
    let parcels = (serial * FRAME_MESSAGES..(serial + 1) * FRAME_MESSAGES).map(|index| {
        let view = index as u32;
        let message = match index % 4 {
            0 => Message::Input(InputShare { value, share, endorsement: Some(share) }),
            1 => Message::Barrier { cycle: view, input: None },
            2 => Message::Complain { view, share: Some(share) },
            _ => Message::Vote { stage: Stage::Commit, view, value, share },
        };
        let name = if index % 5 == 0 { real.to_owned() } else { format!("invented-{index}") };
        parcel(&name, from, to, &message)
    });
    parcels.collect()
}
