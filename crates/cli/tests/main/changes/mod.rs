//! Changing the members of real processes, under load.

mod scenario;

use std::time::Duration;

use scenario::{Pause, Scenario};

#[tokio::test]
async fn nothing_is_lost_or_doubled_while_every_member_is_replaced_and_processes_are_killed() {
    // Few processes and a long Δ, so that a loaded machine keeps up.
    let scenario =
        Scenario { delta: Duration::from_millis(400), members_each: 2, kills: true, in_flight: 2 };
    let report = |Pause { change, decisions, appends }| {
        eprintln!("{change}: decisions paused for {decisions:?}, and appends for {appends:?}");
    };
    scenario.run(report).await;
}
