//! How many members an adversary can block, having seen the assignment.
//!
//! A member is in one committee of each layer, and a committee's relayer is one of its members.
//! So f corruptions spoil at most f committees of each layer, whichever roles they hit.

/// A seeded assignment breaks its bound with probability at most 2 to the minus this.
const SECURITY_BITS: f64 = 64.0;

/// A blocked point has a spoilt coordinate on every axis, so there are at most `faults^layers`
/// of them, and each holds at most `⌈n / width^layers⌉` members.
pub(crate) fn grid(n: u32, faults: u32, layers: u32, width: u32) -> u32 {
    let points = width.saturating_pow(layers).max(1);
    faults.saturating_pow(layers).saturating_mul(n.div_ceil(points)).min(n)
}

/// Fix the corrupt set. An honest member that is no relayer is then blocked with probability at
/// most `(faults / width)^layers`, independently of the others, and a union bound over all corrupt
/// sets and all sets of B members gives the least B that is out of reach.
///
/// That leaves out the corrupt themselves, and the relayers, whose places are not random. Relayer
/// j is blocked only if committee j of the first layer is spoilt, so each adds at most `faults`.
pub(crate) fn seeded(n: u32, faults: u32, layers: u32, width: u32) -> u32 {
    if faults == 0 {
        return 0;
    }
    if faults >= width || faults >= n {
        return n;
    }
    let ln_all = ln_factorial(n);
    let ln_choose = |k: u32| ln_all - ln_factorial(k) - ln_factorial(n - k);
    let ln_one_blocked = f64::from(layers) * libm::log(f64::from(faults) / f64::from(width));
    let budget = -SECURITY_BITS * std::f64::consts::LN_2 - ln_choose(faults);

    // The logarithm is concave in B and starts above the budget, so it crosses at most once.
    let (mut reachable, mut out_of_reach) = (0, n);
    while out_of_reach - reachable > 1 {
        let middle = reachable.midpoint(out_of_reach);
        if ln_choose(middle) + f64::from(middle) * ln_one_blocked <= budget {
            out_of_reach = middle;
        } else {
            reachable = middle;
        }
    }
    out_of_reach.saturating_add(faults.saturating_mul(2)).min(n)
}

/// From `libm`, since the platform's own logarithms may differ in their last bit.
fn ln_factorial(k: u32) -> f64 {
    libm::lgamma(f64::from(k) + 1.0)
}
