//! Proposals that were accepted, and whose decision no caller waits for.
//!
//! A member that joins the quorum has no input for a name that is still open. So when the members
//! change, these are handed to the new quorum too. Doing that for a decided name is harmless.

use std::{collections::VecDeque, convert::Infallible, time::Duration};

use futures::{StreamExt, stream};
use parking_lot::Mutex;
use quorate_protocol::{AnyValue, Instance};
use tokio::time::{Instant, sleep};

use crate::{
    epochs::{Epoch, Epochs},
    submit,
};

const MOST_PROPOSALS: usize = 16_384;
const MOST_BYTES: usize = 32 << 20;
/// Far longer than a name stays open while the members change.
const KEPT_FOR: Duration = Duration::from_secs(300);
const AT_ONCE: usize = 16;
const ATTEMPT_TIME: Duration = Duration::from_secs(10);
const BETWEEN_ATTEMPTS: Duration = Duration::from_millis(500);

#[derive(Clone)]
struct Proposal {
    instance: Instance,
    value: AnyValue,
    expires: Instant,
}

/// Oldest first, with the size of their values.
#[derive(Default)]
pub(crate) struct Recent(Mutex<(VecDeque<Proposal>, usize)>);

impl Recent {
    pub fn add(&self, instance: Instance, value: AnyValue) {
        let size = |value: &AnyValue| value.blob().map_or(0, |blob| blob.len());
        let ((proposals, bytes), now) = (&mut *self.0.lock(), Instant::now());
        *bytes += size(&value);
        proposals.push_back(Proposal { instance, value, expires: now + KEPT_FOR });
        while let is_full = (proposals.len() > MOST_PROPOSALS || *bytes > MOST_BYTES)
            && let Some(oldest) = proposals.pop_front_if(|oldest| is_full || oldest.expires < now)
        {
            *bytes -= size(&oldest.value);
        }
    }

    /// Runs until the future is dropped.
    pub async fn repeat_in_each_epoch(&self, epochs: &Epochs) -> Infallible {
        let mut epoch = epochs.after(&epochs.latest()).await;
        loop {
            let repeating = async {
                let proposals = self.0.lock().0.clone();
                let each = |proposal| repeat(&epoch, proposal);
                stream::iter(proposals).for_each_concurrent(AT_ONCE, each).await;
                std::future::pending().await
            };
            epoch = tokio::select! {
                next = epochs.after(&epoch) => next,
                next = repeating => next,
            };
        }
    }
}

/// Until all but t of the quorum have answered, whatever they say.
async fn repeat(epoch: &Epoch, Proposal { instance, value, expires }: Proposal) {
    while Instant::now() < expires {
        let receipts =
            submit::to_all(&epoch.peers, &instance, &value, 0, Instant::now() + ATTEMPT_TIME).await;
        if receipts.iter().filter(|it| submit::is_unanswered(it)).count()
            <= epoch.access.cluster.params().t() as usize
        {
            return;
        }
        sleep(BETWEEN_ATTEMPTS).await;
    }
}
