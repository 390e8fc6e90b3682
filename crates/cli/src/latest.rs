//! Finding the cluster's latest epoch. A folder lags behind a change until one of its processes has
//! heard of it, and for good if it runs none.

use std::time::Duration;

use futures::{StreamExt, stream::FuturesUnordered};
use quorate_client::history;
use quorate_config::{Credentials, Folder, Identity};
use quorate_protocol::MemberId;
use tokio::time::timeout;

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
                None => Some(history::latest(&access).await.cluster),
            }
        };
        let mut answers: FuturesUnordered<_> = self.ways_in(folder).into_iter().map(ask).collect();
        let later = async {
            while let Some(answer) = answers.next().await {
                if answer.as_ref().is_some_and(|it| it.epoch() > folder.cluster().epoch()) {
                    return answer;
                }
            }
            None
        };
        let later = timeout(self.patience, later).await.ok().flatten();
        Ok(folder.reopen_from(later.as_ref().unwrap_or(folder.cluster()))?)
    }

    /// The folder cannot know which of them the cluster admits by now: a change may have brought its
    /// operator in, replaced its authority, or removed the member.
    fn ways_in(self, folder: &Folder) -> Vec<Credentials> {
        let issued = folder.credentials_of_each_authority();
        if !issued.is_empty() {
            return issued;
        }
        let mut stored = Vec::from_iter(self.member.map(Identity::Member));
        stored.extend(folder.clients().into_iter().next());
        stored.dedup();
        stored.iter().filter_map(|identity| folder.credentials_of(identity).ok()).collect()
    }
}
