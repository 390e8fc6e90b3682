//! Streams of decisions.

use futures::{StreamExt, TryStreamExt, stream, stream::BoxStream};
use quorate_proto::v1::WatchDecisionsResponse;
use quorate_runtime::{Caller, Cursor, Node};
use tonic::Status;

use crate::{present, stopping};

const PAGE: usize = 64;

/// The decisions after `cursor`, for ever.
///
/// Each watcher reads the store at its own pace, a page at a time. Nothing is queued for it, so one
/// that stalls costs a page and holds no one up.
pub(crate) fn decisions(
    node: Node,
    caller: Caller,
    cursor: Cursor,
) -> BoxStream<'static, Result<WatchDecisionsResponse, Status>> {
    let length = node.archive.length();
    // A cursor past the end comes from a store that was since replaced by an older copy of itself.
    let cursor =
        if node.archive.position(cursor) > *length.borrow() { Cursor::default() } else { cursor };
    let pages = stream::try_unfold(
        (node, caller, length, cursor),
        |(node, caller, mut length, cursor)| async move {
            let seen = node.archive.position(cursor);
            let grown = async { length.wait_for(|latest| *latest > seen).await.is_ok() };
            if node.stopping.run_until_cancelled(grown).await != Some(true) {
                return Err(stopping());
            }
            let page = node.archive.page(cursor, PAGE)?;
            let next = page.last().map_or(cursor, |(cursor, _)| *cursor);
            let responses: Vec<_> = page
                .into_iter()
                .map(|(cursor, decision)| {
                    Ok(WatchDecisionsResponse {
                        decision: Some(present(&node, decision)?),
                        cursor: cursor.to_string(),
                    })
                })
                .collect();
            Ok(Some((stream::iter(responses), (node, caller, length, next))))
        },
    );
    pages.try_flatten().boxed()
}
