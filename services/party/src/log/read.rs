//! Streams of entries.
//!
//! Each reader goes through the store at its own pace. Nothing is queued for it, so one that stalls
//! holds no one up.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use futures::{StreamExt, stream, stream::BoxStream};
use prost::Message;
use quorate_client::{FIRST_INDEX_TRAILER, block_certificate_to_proto};
use quorate_proto::v1;
use quorate_runtime::{Caller, Lookup, Node};
use tonic::Status;

use super::proofs::{Proofs, Proven};
use crate::stopping;

/// A response ends with the entry that takes it past either of these.
const RESPONSE_BYTES: usize = 512 << 10;
const RESPONSE_ENTRIES: usize = 2048;
/// What a reader waits for each byte that is loaded for it, or sent: about 250 MB a second.
const TIME_FOR_EACH_BYTE: Duration = Duration::from_nanos(4);

struct Reader {
    node: Arc<Node>,
    proofs: Arc<Proofs>,
    caller: Caller,
    next: u64,
    end: u64,
}

pub(super) fn entries(
    node: Arc<Node>,
    proofs: Arc<Proofs>,
    caller: Caller,
    v1::ReadRequest { from, count, follow, .. }: v1::ReadRequest,
) -> BoxStream<'static, Result<v1::ReadResponse, Status>> {
    let extent = node.archive.extent();
    let next = from.unwrap_or(extent.first_index);
    let end = next.saturating_add(count.unwrap_or(u64::MAX));
    let end = if follow { end } else { end.min(extent.length) };
    let responses =
        stream::try_unfold(Reader { node, proofs, caller, next, end }, |mut reader| async {
            if reader.next >= reader.end {
                return Ok(None);
            }
            let stop = reader.node.stopping.clone();
            let response = stop.run_until_cancelled(reader.read()).await.ok_or_else(stopping)??;
            Ok(Some((response, reader)))
        });
    responses.boxed()
}

impl Reader {
    async fn read(&mut self) -> Result<v1::ReadResponse, Status> {
        let mut extents = self.node.archive.extents();
        extents.wait_for(|extent| extent.length > self.next).await.or(Err(stopping()))?;
        let (response, loaded) = self.compose()?;
        // The block is let go by now. This is what a reader that takes no answers pins.
        let bytes = response.encoded_len();
        self.caller.try_make_room(bytes)?;
        self.caller.pace(TIME_FOR_EACH_BYTE * (loaded + bytes) as u32).await;
        tokio::task::yield_now().await;
        self.next += response.entries.len() as u64;
        Ok(response)
    }

    /// The next response, and how many bytes were loaded for it.
    fn compose(&self) -> Result<(v1::ReadResponse, usize), Status> {
        let first_index = self.node.archive.extent().first_index;
        let (proven, loaded) = match self.proofs.get(self.next).filter(|_| self.next >= first_index)
        {
            Some(proven) => (proven, 0),
            None => {
                let proven = Arc::new(self.load()?);
                self.proofs.keep(Arc::clone(&proven));
                (Arc::clone(&proven), proven.bytes())
            }
        };
        let (block, mut bytes) = (&proven.certified.block, 0);
        let all = (block.header().first_index..self.end).zip(0..).zip(block.entries());
        let wanted = all.skip_while(|((index, _), _)| *index < self.next).take(RESPONSE_ENTRIES);
        let entries = wanted.map_while(|((index, position), (member, data))| {
            (bytes < RESPONSE_BYTES).then(|| {
                let path: Vec<_> = proven.tree.path(position).iter().flat_map(|it| it.0).collect();
                bytes += data.len() + path.len();
                v1::Entry { index, member, data: Bytes::copy_from_slice(data), path: path.into() }
            })
        });
        let certified = proven.certified.certified_header();
        let cluster = &self.node.access.cluster;
        let response = v1::ReadResponse {
            epoch: cluster.of_height(block.header().height).epoch(),
            header: block.header().encode().into(),
            certificate: block_certificate_to_proto(cluster, &certified),
            entries: entries.collect(),
        };
        Ok((response, loaded))
    }

    fn load(&self) -> Result<Proven, Status> {
        match self.node.archive.look_up(self.next)? {
            Lookup::Found(certified) => Ok(Proven::new(certified)),
            Lookup::NotYet => Err(Status::internal("the log is shorter than it was")),
            Lookup::Gone(first_index) => {
                let mut status = Status::out_of_range(format!(
                    "entry {} is no longer kept: the log here starts at index {first_index}",
                    self.next
                ));
                status.metadata_mut().insert(FIRST_INDEX_TRAILER, first_index.into());
                Err(status)
            }
        }
    }
}
