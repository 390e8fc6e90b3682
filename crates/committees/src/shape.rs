//! The search for the cheapest phase that survives a given number of faults.

use crate::Phase;
use crate::verify::MAX_LAYERS;

/// How many widths each pass tries, before the next closes in on the best of them.
const SAMPLES: u32 = 16;

/// The grid or seeded phase for `guess` faults that costs the least.
pub(crate) fn cheapest(n: u32, senders: u32, guess: u32) -> Phase {
    let cost = |phase: &Phase| phase.cost(n, senders);
    // With many faults no committees pay for themselves, and the senders write to everyone.
    let mut best = Phase::grid(n, guess, 1, 1);
    for layers in 1..=MAX_LAYERS {
        // A layer with no more committees than faults can be spoilt whole.
        let narrowest = Phase { layers, width: guess + 1, allowance: guess, ..best };
        if cost(&narrowest) >= cost(&best) {
            break;
        }
        let grid = |width| Phase::grid(n, guess, layers, narrowest_alike(n, layers, width));
        let seeded = |width| Phase::seeded(n, guess, layers, width);
        for shape in [&grid as &dyn Fn(u32) -> Phase, &seeded] {
            let found = shape(best_width(guess + 1, n, |width| cost(&shape(width))));
            if cost(&found) < cost(&best) {
                best = found;
            }
        }
    }
    best
}

/// The narrowest grid whose points hold no more members than this one's.
fn narrowest_alike(n: u32, layers: u32, width: u32) -> u32 {
    let per_point = n.div_ceil(width.saturating_pow(layers));
    let points = n.div_ceil(per_point);
    let root = libm::pow(f64::from(points), 1.0 / f64::from(layers)) as u32;
    (root.max(1)..width).find(|w| w.saturating_pow(layers) >= points).unwrap_or(width)
}

/// Cost falls and then rises with the width, apart from rounding, so a coarse pass finds the
/// valley and finer ones its floor.
fn best_width(least: u32, most: u32, cost: impl Fn(u32) -> u64) -> u32 {
    let doublings = std::iter::successors(Some(least), |w| (*w < most).then(|| (2 * w).min(most)));
    let mut best = doublings.min_by_key(|w| cost(*w)).unwrap_or(least);
    let mut radius = best;
    while radius > 1 {
        let step = (2 * radius).div_ceil(SAMPLES);
        let around = best.saturating_sub(radius).max(least)..=(best + radius).min(most);
        let samples = around.step_by(step as usize).chain([best]);
        best = samples.min_by_key(|w| cost(*w)).unwrap_or(best);
        radius = step;
    }
    best
}
