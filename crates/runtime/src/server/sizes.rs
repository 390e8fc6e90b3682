//! Refusing a request by the length in its header, before the rest is read.

use quorate_config::Limits;
use quorate_engine::Append;
use quorate_proto::v1::{
    coordinator_service_server, link_service_server, log_service_server, members_service_server,
    party_service_server, quorum_service_server,
};
use quorate_protocol::{Blob, log::Block};
use tonic::Status;

use crate::{CLIENT_REQUEST_BYTES, members::HANDOVER_BYTES};

/// A flag, and the message's length.
const HEADER_BYTES: usize = 5;
/// What a request to append may take beside its entries' data: a tag and a length for each.
const APPEND_FRAMING_BYTES: usize = CLIENT_REQUEST_BYTES + 4 * Append::MAX_ENTRIES;

/// How large the messages of one method may be.
#[derive(Clone, Copy)]
pub(super) struct Largest {
    beside_value: usize,
    value: usize,
}

impl Largest {
    /// `None` for a service whose own limit is the same for all its methods.
    pub fn of(path: &str, limits: &Limits) -> Option<Self> {
        let (service, method) = path.strip_prefix('/')?.split_once('/')?;
        let beside_value = match service {
            party_service_server::SERVICE_NAME
            | coordinator_service_server::SERVICE_NAME
            | members_service_server::SERVICE_NAME
            | log_service_server::SERVICE_NAME => CLIENT_REQUEST_BYTES,
            quorum_service_server::SERVICE_NAME | link_service_server::SERVICE_NAME => {
                limits.message_bytes
            }
            _ => return None,
        };
        Some(match method {
            "Propose" | "ProposeAll" | "SubmitBytes" => {
                Self { beside_value, value: Blob::MAX_BYTES }
            }
            "Append" => Self { beside_value: APPEND_FRAMING_BYTES, value: Append::MAX_BYTES },
            "Carry" => Self { beside_value, value: Block::MAX_BYTES },
            "ApplyChange" | "Announce" => Self { beside_value, value: HANDOVER_BYTES },
            _ => Self { beside_value, value: 0 },
        })
    }

    pub fn check(self, length: usize) -> Result<(), Status> {
        let Self { beside_value: most, value } = self;
        if length <= most + value {
            return Ok(());
        }
        Err(Status::out_of_range(match value > 0 {
            true => format!(
                "the message has {length} bytes: a value takes at most {value}, and the rest {most}"
            ),
            false => format!("the message has {length} bytes, and may have {most}"),
        }))
    }
}

/// Fails if a message that had room for a value has used it for something else.
pub fn check_beside_value(length: usize, value_bytes: usize, most: usize) -> Result<(), Status> {
    Largest { beside_value: most, value: 0 }.check(length.saturating_sub(value_bytes))
}

/// Finds the headers in a stream of gRPC messages.
#[derive(Default)]
pub(super) struct Headers {
    header: [u8; HEADER_BYTES],
    filled: usize,
    /// How much of the current message is still to come.
    unread: usize,
}

impl Headers {
    /// The greatest length that a header which ends in `data` gives; 0 if none does.
    pub fn longest(&mut self, mut data: &[u8]) -> usize {
        let mut longest = 0;
        loop {
            let skipped = self.unread.min(data.len());
            self.unread -= skipped;
            let Some((byte, rest)) = data[skipped..].split_first() else { return longest };
            (self.header[self.filled], data) = (*byte, rest);
            self.filled = (self.filled + 1) % HEADER_BYTES;
            if self.filled == 0 {
                let [_, length @ ..] = self.header;
                self.unread = u32::from_be_bytes(length) as usize;
                longest = longest.max(self.unread);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_header_is_found_wherever_the_stream_is_cut() {
        let message =
            |length: u32| [&[0][..], &length.to_be_bytes(), &vec![0xff; length as usize]].concat();
        let stream = [message(3), message(0), message(300), message(7)].concat();
        for chunk in 1..stream.len() {
            let mut headers = Headers::default();
            let found: Vec<_> = stream.chunks(chunk).map(|data| headers.longest(data)).collect();
            assert_eq!(found.iter().max(), Some(&300));
            assert_eq!(found[17 / chunk], 300, "it is known once its header has come");
            assert_eq!((headers.filled, headers.unread), (0, 0));
        }
    }
}
