//! The tuned ladder for models with timers: cheap openings, then rungs with a guarantee.
//!
//! More rungs let few faults stop at a cheap one, but a faulty sender can make every rung fan out.
//! The search weighs the two: it picks the ladder whose cost is the least multiple of n + t·f at
//! its worst f. It gives up a bounded share of that for a ladder that stays below a broadcast even
//! when every phase runs, and for a third opening.

use crate::{Layout, Pacing, Params, Phase, Plan, shape};

/// An opening committee has about this many members, which spreads the work of relaying.
const OPENING_SIZE: u32 = 2048;
/// The senders' traffic with opening relayers stays below n divided by this.
const REQUEST_SHARE: u32 = 10;
/// How many relayers take turns at an opening committee.
const POOL: u32 = 4;
/// All senders together may write to this many times n members on an opening relayer's word.
const DIRECT_MULTIPLE: u32 = 2;
/// The guesses on offer are t, and t divided by each power of this.
const GUESS_RATIO: u32 = 4;
/// A ladder that can cost more than a broadcast is judged as if it cost this much more.
const ABOVE_BROADCAST_PERCENT: u64 = 200;
/// So is one with two openings, which two crashed relayers are enough to defeat.
const TWO_OPENINGS_PERCENT: u64 = 50;

/// The phases for `params`, which must have t ≥ 1 and n > 3t.
pub(crate) fn search(params: &Params) -> Vec<Phase> {
    let (n, senders) = (params.n(), params.t() + 1);
    let smaller = |guess: &u32| (*guess > GUESS_RATIO).then(|| guess.div_ceil(GUESS_RATIO));
    let rungs: Vec<Phase> = std::iter::successors(Some(params.t()), smaller)
        .map(|guess| shape::cheapest(n, senders, guess))
        .collect();

    // Bit i picks rungs[i]. Bit 0 is the rung for t, which every ladder ends with.
    let choices = (1..1_u32 << rungs.len()).step_by(2);
    let ladders = choices.flat_map(|chosen| {
        let picked = rungs.iter().enumerate().rev().filter(move |(i, _)| chosen >> i & 1 == 1);
        [3, 2].map(|attempts| (attempts, ladder(params, attempts, picked.clone().map(|(_, p)| *p))))
    });
    let best = ladders.min_by_key(|(attempts, plan)| {
        let above_broadcast = plan.worst_cost(n) >= params.broadcast_cost();
        let handicap = 100
            + if above_broadcast { ABOVE_BROADCAST_PERCENT } else { 0 }
            + if *attempts < 3 { TWO_OPENINGS_PERCENT } else { 0 };
        worst_ratio(params, plan) * handicap
    });
    best.map(|(_, plan)| plan.phases).unwrap_or_default()
}

fn ladder(params: &Params, attempts: u32, rungs: impl Iterator<Item = Phase>) -> Plan {
    let (n, senders) = (params.n(), params.t() + 1);
    let width = n.div_ceil(OPENING_SIZE).min(n / (2 * senders * REQUEST_SHARE)).max(1);
    let mut allowance = (DIRECT_MULTIPLE * n).div_ceil(senders).min(n);
    let opening = |attempt| {
        let layout = Layout::Opening { attempt, pool: POOL };
        Phase { guess: 0, layers: 1, width, layout, allowance }
    };
    let mut phases: Vec<Phase> = (0..attempts).map(opening).collect();
    for rung in rungs {
        allowance = allowance.max(rung.allowance);
        phases.push(Phase { allowance, ..rung });
    }
    Plan { senders, pacing: Pacing::Serial, phases }
}

/// The most that any f faults can make `plan` cost, in thousandths of n + t·f.
fn worst_ratio(params: &Params, plan: &Plan) -> u64 {
    let n = params.n();
    let openings = plan.phases.iter().take_while(|phase| phase.is_opening());
    // The openings fail only if every relayer is faulty, or too many members are missing.
    let mut fewest_faults =
        openings.clone().fold(openings.count() as u32, |f, phase| f.min(phase.allowance + 1));
    let mut worst = 0;
    for (i, rung) in plan.phases.iter().enumerate().filter(|(_, phase)| !phase.is_opening()) {
        let provoked: u64 = plan.phases.iter().skip(i + 1).map(|p| p.fan_out_cost(n)).sum();
        let cost = plan.cost_of_first(n, i + 1) + provoked;
        worst = worst.max(cost * 1000 / params.adaptive_bound(fewest_faults));
        fewest_faults = fewest_faults.max(rung.guess + 1);
    }
    worst
}
