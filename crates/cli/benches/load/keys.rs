//! Named decisions at n = 4 with own keys, beside dealt keys.

use std::time::Duration;

use crate::{
    support::Layout,
    throughput::{COLUMNS, DELTA, measure},
    verdict,
};

const LEAST_TIMES_DEALT: f64 = 1.2;

/// The two kinds take turns on new clusters, and swap places each round, so that a machine whose
/// speed drifts favours neither.
pub async fn own_beside_dealt(in_flight: usize, time: Duration, rounds: u32) -> bool {
    println!("| keys {COLUMNS}");
    let mut ratios = Vec::new();
    for round in 0..rounds {
        let mut rates = [0.0; 2];
        for is_own in [round % 2 == 1, round % 2 == 0] {
            let dealt = Layout { delta: DELTA, ..Layout::new(4, 1) };
            let (kind, layout) =
                if is_own { ("own", dealt.with_own_keys()) } else { ("dealt", dealt) };
            let (rate, row) = measure(layout, in_flight, time).await;
            println!("| {kind} {row}");
            rates[usize::from(is_own)] = rate;
        }
        ratios.push(rates[1] / rates[0]);
    }
    ratios.sort_by(f64::total_cmp);
    let (ratio, target) = (ratios[(ratios.len() - 1) / 2], format!("at least {LEAST_TIMES_DEALT}"));
    let what = format!("\nDecisions a second, own ÷ dealt, the median of {ratios:.2?}");
    verdict(&what, ratio, &target, ratio >= LEAST_TIMES_DEALT)
}
