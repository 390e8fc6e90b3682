//! From measurements to verdicts. Where there are no measurements, a claim fails.

use quorate_committees::{Model, PlanKind};
use quorate_report::{Report, Verdict, text::rounded};

use super::experiments::Experiment;
use super::growth::{LIMIT, growth};
use crate::sweep::grid::Point;
use crate::sweep::results::{Line, Results, Sample, Variable, messages};

/// A measure, and the function of n, t and f + 1 that bounds it up to a constant.
pub type Bound = (fn(&Report) -> f64, fn(f64, f64, f64) -> f64);

/// The results of each [`Experiment`], in order.
pub struct Evidence<'a>(pub &'a [Results]);

impl Evidence<'_> {
    /// Tests bounds on messages and on rounds, along each of `sweeps`.
    pub fn growth(
        &self,
        claim: &str,
        sweeps: &[(Experiment, Variable)],
        model: Model,
        plan: PlanKind,
        bounds: [Bound; 2],
    ) -> Verdict {
        let is_ours =
            |line: &Line<'_>| line.iter().all(|s| (s.point.model, s.point.plan) == (model, plan));
        let steepest = |(measure, bound): Bound| {
            let ratio = |sample: &&Sample| {
                let [n, t, f] =
                    [Variable::N, Variable::T, Variable::F].map(|v| f64::from(sample.get(v)));
                sample.mean(measure) / bound(n, t, f + 1.0)
            };
            let along = sweeps.iter().map(|&(experiment, variable)| {
                let line = self.of(experiment)?.lines(variable).into_iter().find(is_ours)?;
                Some((growth(&line.iter().map(ratio).collect::<Vec<_>>())?, variable))
            });
            along.collect::<Option<Vec<_>>>()?.into_iter().max_by(|a, b| a.0.total_cmp(&b.0))
        };
        let test = format!(
            "From the lower half of each range to the upper, cost ÷ bound at most ×{LIMIT} ({plan} plan)."
        );
        let [messages, rounds] = bounds.map(steepest);
        let outcome = messages.zip(rounds).map(|((messages, first), (rounds, second))| {
            let holds = messages <= LIMIT && rounds <= LIMIT;
            let [messages, rounds] = [messages, rounds].map(rounded);
            (holds, format!("messages ×{messages} along {first}, rounds ×{rounds} along {second}"))
        });
        verdict(claim, &test, outcome)
    }

    /// No protocol can be below t²/4, so one that is must be unsafe, or miscounted.
    pub fn lower_bound(&self, claim: &str) -> Verdict {
        let multiples = self.samples(Experiment::Starved).map(|sample| {
            sample.mean(messages) / (f64::from(sample.get(Variable::T)).powi(2) / 4.0)
        });
        let outcome = multiples
            .reduce(f64::min)
            .map(|least| (least >= 1.0, format!("at least {} times t²/4", rounded(least))));
        verdict(
            claim,
            "At least t²/4 messages for each t and plan, under the proof's schedule.",
            outcome,
        )
    }

    /// Compares the two plans wherever both were run.
    pub fn beats_paper(&self, claim: &str) -> Verdict {
        let experiments = [Experiment::Faults, Experiment::Tolerance, Experiment::Members];
        let shares = experiments.into_iter().flat_map(|experiment| {
            let tuned = self.samples(experiment).filter(|s| s.point.plan == PlanKind::Tuned);
            tuned.filter_map(move |tuned| {
                let twin = Point { plan: PlanKind::Paper, ..tuned.point };
                let paper = self.samples(experiment).find(|sample| sample.point == twin)?;
                Some(tuned.mean(messages) / paper.mean(messages))
            })
        });
        verdict(claim, "Fewer messages at each n, t and f, in each model.", all_below_one(shares))
    }

    /// The baseline is the formula: measured, it would fall as the adversary crashed its senders.
    pub fn beats_broadcast(&self, claim: &str) -> Verdict {
        let runs = self.samples(Experiment::Attacks).flat_map(|sample| &sample.reports);
        let shares =
            runs.map(|run| run.messages.dissemination as f64 / run.broadcast_messages as f64);
        let test = "Below (t+1)·(n−1) in each run at n = 10,000 and t = 100, in each model.";
        verdict(claim, test, all_below_one(shares))
    }

    fn of(&self, experiment: Experiment) -> Option<&Results> {
        self.0.get(experiment as usize)
    }

    fn samples(&self, experiment: Experiment) -> impl Iterator<Item = &Sample> {
        self.of(experiment).into_iter().flat_map(|results| &results.samples)
    }
}

fn all_below_one(shares: impl Iterator<Item = f64>) -> Option<(bool, String)> {
    let most = shares.reduce(f64::max)?;
    Some((most < 1.0, format!("at most {}% of it", rounded(100.0 * most))))
}

fn verdict(claim: &str, test: &str, outcome: Option<(bool, String)>) -> Verdict {
    let (holds, measured) = outcome.unwrap_or((false, "too few measurements".to_owned()));
    Verdict { claim: claim.to_owned(), test: test.to_owned(), measured, holds }
}
