//! Serving the hand-overs.

use std::{collections::HashMap, time::Duration};

use bytes::Bytes;
use parking_lot::Mutex;
use prost::Message;
use quorate_proto::v1;
use quorate_protocol::{Cluster, Handover};
use tonic::{Request, Response, Status};

use crate::caller;

const PAGE_HANDOVERS: usize = 64;
const PAGE_BYTES: usize = 4 << 20;
/// What a caller waits for each byte: about 32 MiB a second.
const TIME_FOR_EACH_BYTE: Duration = Duration::from_nanos(30);

/// One cluster's hand-overs, by the epoch that each ends. Each is encoded once, however many ask.
#[derive(Default)]
pub struct History(Mutex<HashMap<u32, Bytes>>);

impl History {
    /// Answers `GetHistory` from `cluster`, once the caller has room for the page.
    pub async fn serve(
        &self,
        cluster: &Cluster,
        request: Request<v1::GetHistoryRequest>,
    ) -> Result<Response<v1::GetHistoryResponse>, Status> {
        let (caller, after_epoch) = (caller(&request)?, request.get_ref().after_epoch);
        let page = self.page(&cluster.handovers(), after_epoch, Handover::encode);
        if !page.handovers.is_empty() {
            caller.try_make_room(page.encoded_len())?;
            caller.pace(TIME_FOR_EACH_BYTE * page.encoded_len() as u32).await;
        }
        Ok(Response::new(page))
    }

    fn page<T>(
        &self,
        all: &[&T],
        after_epoch: u32,
        encode: impl Fn(&T) -> Vec<u8>,
    ) -> v1::GetHistoryResponse {
        let (mut kept, mut bytes) = (self.0.lock(), 0);
        let wanted = all.get(after_epoch as usize..).unwrap_or_default();
        let encoded =
            wanted.iter().take(PAGE_HANDOVERS).zip(after_epoch..).map(|(handover, epoch)| {
                kept.entry(epoch).or_insert_with(|| encode(handover).into()).clone()
            });
        let fits = |handover: &Bytes| {
            bytes += handover.len();
            bytes <= PAGE_BYTES || bytes == handover.len()
        };
        let handovers: Vec<_> = encoded.take_while(fits).collect();
        v1::GetHistoryResponse {
            more: handovers.len() < wanted.len(),
            epoch: all.len() as u32,
            handovers,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn pages_are_bounded_and_nothing_is_encoded_twice() {
        let sizes = [&[1 << 20; 5][..], &[10; 70]].concat();
        let (all, history, encoded) = (Vec::from_iter(&sizes), History::default(), Cell::new(0));
        let page = |after_epoch| {
            let page = history.page(&all, after_epoch, |size| {
                encoded.set(encoded.get() + 1);
                vec![0; *size]
            });
            (page.handovers.len(), page.more)
        };
        for _ in 0..2 {
            let expected = [(4, true), (64, true), (7, false), (0, false), (0, false)];
            assert_eq!([0, 4, 68, 75, u32::MAX].map(page), expected);
        }
        assert_eq!(encoded.get(), sizes.len());
    }
}
