//! Finding the cluster's latest epoch. A folder lags behind a change until one of its processes has
//! heard of it, and for good if it runs none.

use std::time::Duration;

use futures::{StreamExt, stream::FuturesUnordered};
use quorate_client::history;
use quorate_config::{Credentials, Folder, Identity};
use quorate_protocol::MemberId;
use tokio::time::{Instant, timeout_at};

/// How long the other ways in get once one has heard of nothing new. Those who still admit that one
/// may be behind, but a way that is refused must not wait for a process that hangs.
const GRACE: Duration = Duration::from_millis(250);

/// How to look for a later epoch.
#[derive(Clone, Copy)]
pub struct Search<'a> {
    /// The member for which the command acts.
    pub member: Option<MemberId>,
    /// The only server to ask, such as a forwarded port.
    pub through: Option<&'a str>,
    pub patience: Duration,
}

impl Search<'_> {
    /// The folder at the latest epoch that it keeps by now, or that the cluster tells of. Nothing
    /// is written. If the cluster is silent, the command's own calls will say why.
    pub async fn latest(self, folder: &Folder) -> anyhow::Result<Folder> {
        if folder.manifest().check_changeable().is_err() {
            return Ok(folder.clone());
        }
        let ask = async |credentials| {
            let access = folder.access_with(credentials);
            match self.through {
                Some(address) => {
                    history::fetch(address, &access.credentials, &access.cluster).await.ok()
                }
                None => history::latest_if_heard(&access).await.map(|it| it.cluster),
            }
        };
        let mut answers: FuturesUnordered<_> = self.ways_in(folder).into_iter().map(ask).collect();
        let mut deadline = Instant::now() + self.patience;
        while let Ok(Some(answer)) = timeout_at(deadline, answers.next()).await {
            match answer {
                Some(later) if later.epoch() > folder.cluster().epoch() => {
                    return Ok(folder.reopen_from(&later)?);
                }
                Some(_) => deadline = deadline.min(Instant::now() + GRACE),
                None => {}
            }
        }
        Ok(folder.reopen()?)
    }

    /// The folder cannot know which of them the cluster admits by now: a change may have brought its
    /// operator in, replaced its authority, or removed the member.
    fn ways_in(self, folder: &Folder) -> Vec<Credentials> {
        let issued = folder.credentials_from_now_on();
        if !issued.is_empty() {
            return issued;
        }
        let mut stored = Vec::from_iter(self.member.map(Identity::Member));
        stored.extend(folder.clients().into_iter().next());
        stored.dedup();
        stored.iter().filter_map(|identity| folder.credentials_of(identity).ok()).collect()
    }
}
