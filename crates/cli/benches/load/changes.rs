//! How long a change of members holds decisions and appends up.

use std::time::Duration;

use crate::{
    scenario::{Pause, Scenario},
    verdict,
};

/// That is 2 s at Δ = 200 ms.
const TARGET_IN_DELTAS: u32 = 10;

/// Prints each change's longest pauses, and returns whether all are within the target.
pub async fn pauses(delta: Duration, members_each: u32, in_flight: usize) -> bool {
    println!("| change | kill -9 | decisions, ms | appends, ms |\n|---|---|--:|--:|");
    let mut longest = Duration::ZERO;
    for kills in [false, true] {
        let report = |Pause { change, decisions, appends }| {
            let killed = if kills { "yes" } else { "no" };
            println!(
                "| {change} | {killed} | {} | {} |",
                decisions.as_millis(),
                appends.as_millis()
            );
            longest = longest.max(decisions).max(appends);
        };
        Scenario { delta, members_each, kills, in_flight, rest: delta / 10 }.run(report).await;
    }
    let target = delta * TARGET_IN_DELTAS;
    verdict(
        "The longest pause, in seconds",
        longest.as_secs_f64(),
        &format!("under {target:?}"),
        longest < target,
    )
}
