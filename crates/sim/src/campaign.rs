//! Scenarios drawn at random from everything that the simulator can play.

use quorate_adversary::Adversary;
use quorate_protocol::{Inputs, KeyKind, Model, Params, PlanKind};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use strum::VariantArray;

use crate::{Scenario, Schedule, Workload};

fn any<T: VariantArray + Copy>(rng: &mut ChaCha8Rng) -> T {
    T::VARIANTS[rng.random_range(0..T::VARIANTS.len())]
}

/// Without a log, `censor` has nothing to leave out.
fn any_but_the_censor(rng: &mut ChaCha8Rng) -> Adversary {
    let others = Adversary::VARIANTS.iter().filter(|each| **each != Adversary::Censor);
    let others: Vec<_> = others.collect();
    *others[rng.random_range(0..others.len())]
}

impl Scenario {
    /// The `seed`th run of the campaign `draw`, with this kind of keys. A run whose model cannot
    /// use them is drawn again.
    pub fn drawn_with(keys: KeyKind, mut seed: u64, draw: impl Fn(u64) -> Self) -> Self {
        loop {
            let drawn = draw(seed);
            match drawn.params.with_keys(keys) {
                Ok(params) => return Self { params, ..drawn },
                Err(_) => seed = seed.wrapping_add(1 << 40),
            }
        }
    }

    /// The `seed`th run of whole processes in an endless campaign, with t at most `most_tolerated`.
    pub fn drawn_processes(seed: u64, most_tolerated: u32) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(u64::MAX - 4);
        let restarts = if rng.random_ratio(2, 3) { rng.random_range(1..=8) } else { 0 };
        let workload = Some(Workload::new(rng.random_range(1..=12), restarts));
        loop {
            let scenario = Self { seed, workload, ..Self::drawn(rng.random(), most_tolerated) };
            // With t = 0 nobody is faulty and one process agrees alone, so few of those are enough.
            if scenario.check().is_ok() && (scenario.params.t() > 0 || rng.random_ratio(1, 10)) {
                return scenario;
            }
        }
    }

    /// The `seed`th run of the log in an endless campaign, with t at most `most_tolerated`. One in
    /// four has named instances too.
    pub fn drawn_log(seed: u64, most_tolerated: u32) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(u64::MAX - 5);
        let instances = if rng.random_ratio(1, 4) { rng.random_range(1..=6) } else { 0 };
        let entries = 1 << rng.random_range(0..11);
        loop {
            let drawn = Self::drawn_processes(rng.random(), most_tolerated);
            let workload = drawn.workload.map(|drawn| Workload { instances, entries, ..drawn });
            let (adversary, value_bytes) = (any(&mut rng), rng.random_range(0..40));
            let scenario = Self { seed, workload, adversary, value_bytes, ..drawn };
            if scenario.check().is_ok() {
                return scenario;
            }
        }
    }

    /// The `seed`th run with changes of the members in an endless campaign, with t at most
    /// `most_tolerated` at first. All have names, and three in four have entries too.
    pub fn drawn_changes(seed: u64, most_tolerated: u32) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(u64::MAX - 6);
        let (instances, changes) = (rng.random_range(1..=12), rng.random_range(1..=4));
        let entries = if rng.random_ratio(3, 4) { 1 << rng.random_range(0..7) } else { 0 };
        loop {
            let drawn = Self::drawn_log(rng.random(), most_tolerated);
            let workload = drawn.workload.map(|it| Workload { instances, entries, changes, ..it });
            let Ok(params) = drawn.params.with_keys(KeyKind::Own) else { continue };
            let value_bytes =
                if entries > 0 || drawn.inputs.is_bytes() { drawn.value_bytes } else { 0 };
            let scenario = Self { seed, params, workload, value_bytes, ..drawn };
            // More parties would only make it slower.
            if scenario.check().is_ok()
                && (params.n() < params.quorum() + 8 || rng.random_ratio(1, 8))
            {
                return scenario;
            }
        }
    }

    /// The `seed`th scenario of an endless campaign, with t at most `most_tolerated`. It leans to
    /// the edges: f = t, n = 2t+1 and n = 3t+1.
    pub fn drawn(seed: u64, most_tolerated: u32) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(u64::MAX - 1);
        loop {
            let t = rng.random_range(0..=most_tolerated);
            let n = match rng.random_range(0..6) {
                0 => 2 * t + 1,
                1 => rng.random_range(2 * t + 1..=3 * t + 1),
                2 => 3 * t + 1,
                3 => 3 * t + rng.random_range(2..6),
                _ => 3 * t + rng.random_range(2..=30 * (t + 1)),
            };
            let (model, plan) = (any::<Model>(&mut rng), any::<PlanKind>(&mut rng));
            let quorum_all = n < 3 * t + 8 && rng.random_ratio(1, 4);
            let Ok(params) = Params::new(n, t, model, plan, quorum_all) else { continue };
            let inputs = any::<Inputs>(&mut rng);
            let scenario = Self {
                value_bytes: if inputs.is_bytes() { rng.random_range(0..40) } else { 0 },
                faults: if rng.random_ratio(2, 3) { t } else { rng.random_range(0..=t) },
                adversary: any_but_the_censor(&mut rng),
                inputs,
                schedule: any::<Schedule>(&mut rng),
                gst: if rng.random_ratio(1, 3) { rng.random_range(1..200) } else { 0 },
                seed,
                ..Self::new(params)
            };
            if scenario.check().is_ok() {
                return scenario;
            }
        }
    }
}
