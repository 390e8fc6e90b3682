//! Changing the members of a trial's cluster while the trial runs.

use std::time::Duration;

use anyhow::Context;
use quorate_client::MembersClient;
use quorate_config::{Amendment, Folder, Identity};
use quorate_protocol::{Approved, Role};
use tokio::{task::spawn_blocking, time::sleep};

const POLL: Duration = Duration::from_millis(20);
/// After so many polls the change is applied again.
const POLLS: usize = 100;

/// Gives one member after another new keys, starting with the quorum. Every process stays, and with
/// it what it has counted.
pub(super) async fn make(folder: &Folder, count: u32) -> anyhow::Result<()> {
    for epoch in 0..count {
        let folder = folder.reopen()?;
        let access = folder.client(&Identity::Operator)?;
        let party = access.topology.nth(Role::Party, 0).context("the cluster has no party")?;
        let (party, own) = (MembersClient::new(&access, party)?, folder.clone());
        let approved =
            spawn_blocking(move || rekey(&own, epoch % own.manifest().params.n())).await??;
        // So that the epoch decides something first.
        sleep(folder.settings().delta).await;
        for poll in 0.. {
            if folder.latest_epoch() > epoch {
                break;
            }
            if poll % POLLS == 0 {
                // The party refuses it as stale only once the folder has the next epoch.
                let applied = party.apply(&approved).await;
                applied.or_else(
                    |error| if folder.latest_epoch() > epoch { Ok(()) } else { Err(error) },
                )?;
            }
            sleep(POLL).await;
        }
    }
    Ok(())
}

fn rekey(folder: &Folder, member: u32) -> anyhow::Result<Approved> {
    let rekey = std::iter::once(member..member + 1).collect();
    let file = folder.draft(Amendment { rekey, ..Amendment::default() })?;
    let cluster = folder.cluster_with_directory()?;
    let approvals = folder.approve(&file)?.verify(&cluster, &file.change)?;
    Ok(file.change.with_approvals(&cluster, &approvals)?)
}
