//! The paper's theorems, each as a test that the measurements could fail.

mod evidence;
mod experiments;
mod growth;

use quorate_committees::{Model, PlanKind};
use quorate_report::{Section, Verdict};
use strum::VariantArray;

use self::evidence::{Bound, Evidence};
use self::experiments::Experiment;
use super::results::{Results, Variable, messages, rounds};
use super::{Findings, charts::charts};
use crate::sim::pool::Jobs;

const AMONG_ALL: &[(Experiment, Variable)] = &[
    (Experiment::AllFaults, Variable::F),
    (Experiment::AllMembers, Variable::N),
    (Experiment::AllDown, Variable::N),
];
const LARGE_SCALE: &[(Experiment, Variable)] = &[
    (Experiment::Faults, Variable::F),
    (Experiment::Tolerance, Variable::T),
    (Experiment::Members, Variable::N),
];

/// Runs every experiment, and judges every claim.
pub fn test(seed: u64, jobs: Jobs) -> anyhow::Result<Findings> {
    let grids = Experiment::VARIANTS.iter().map(|experiment| experiment.grid());
    let results = Results::measure(grids.collect::<Result<_, _>>()?, seed, jobs)?;
    let sections = Experiment::VARIANTS.iter().zip(&results).map(|(experiment, results)| {
        let (title, note, _) = experiment.description();
        Section { title: title.into(), note: note.into(), charts: charts(results) }
    });
    Ok(Findings { sections: sections.collect(), verdicts: verdicts(&Evidence(&results)), results })
}

/// f counts from 1 in these bounds, since a run with no fault is not free.
fn verdicts(evidence: &Evidence<'_>) -> Vec<Verdict> {
    let among_all = |claim, model| {
        let bounds: [Bound; 2] = [(messages, |n, _, f| n * f), (rounds, |_, _, f| f)];
        evidence.growth(claim, AMONG_ALL, model, PlanKind::Tuned, bounds)
    };
    let large_scale =
        |claim, model, bounds| evidence.growth(claim, LARGE_SCALE, model, PlanKind::Paper, bounds);
    vec![
        among_all("Theorem 1. Sync, t < n/2: O(n·f) messages and O(f) rounds", Model::Sync),
        among_all(
            "Theorem 2. Partial sync, t < n/3: O(n·f) messages and O(f) rounds",
            Model::PartialSync,
        ),
        evidence.lower_bound("Theorem 3. Async: Ω(t²) messages, even with no fault"),
        large_scale(
            "Theorem 4. Sync: O((n log t + t·f) log n) messages and O(f) rounds",
            Model::Sync,
            [(messages, |n, t, f| (n * t.log2() + t * f) * n.log2()), (rounds, |_, _, f| f)],
        ),
        large_scale(
            "Theorem 5. Partial sync: O((n + t·f) log t log n) messages and O(f log n) rounds",
            Model::PartialSync,
            [
                (messages, |n, t, f| (n + t * f) * t.log2() * n.log2()),
                (rounds, |n, _, f| f * n.log2()),
            ],
        ),
        large_scale(
            "Theorem 6. Async: O((n + t²) log n) messages and O(1) rounds, in expectation",
            Model::Async,
            [(messages, |n, t, _| (n + t * t) * n.log2()), (rounds, |_, _, _| 1.0)],
        ),
        evidence.growth(
            "ABBA takes O(q²) messages and O(1) rounds, even when the scheduler keeps it split",
            &[(Experiment::Coin, Variable::N)],
            Model::Async,
            PlanKind::Tuned,
            [(messages, |n, _, _| n * n), (rounds, |_, _, _| 1.0)],
        ),
        evidence.beats_paper("The tuned plan costs less than the paper's"),
        evidence.beats_broadcast("Under attack, tuned dissemination costs less than a broadcast"),
    ]
}

#[cfg(test)]
mod tests;
