//! The combinations of parameters that a sweep runs.

use std::{fmt::Display, num::NonZeroU32};

use quorate_adversary::Adversary;
use quorate_committees::{Model, Params, PlanKind};
use quorate_protocol::Inputs;
use quorate_sim::{Scenario, SimError};

use super::amounts::{Amount, Amounts};
use crate::{exit::Usage, flags::named, sim::WorldFlags};

/// Every report stays in memory until the page is drawn.
const MAX_RUNS: u64 = 200_000;

/// Every combination of these is run.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Ranges")]
pub struct Grid {
    /// Cluster sizes, as a list of numbers and ranges: 4,7  or 10..50:10  or 64..4096:x2
    #[arg(short = 'n', long, value_name = "LIST")]
    pub parties: Option<Amounts>,
    /// Tolerances; `max` is the most that n and the model allow
    #[arg(short = 't', long, value_name = "LIST", default_value = "max", requires = "parties")]
    pub tolerate: Amounts,
    /// Numbers of faults; `max` is t
    #[arg(short = 'f', long, value_name = "LIST", default_value = "0", requires = "parties")]
    pub faults: Amounts,
    /// Network models
    #[arg(long, value_name = "LIST", default_value = "partial-sync", requires = "parties")]
    #[arg(value_delimiter = ',', value_parser = named::<Model>())]
    pub model: Vec<Model>,
    /// Plans
    #[arg(long, value_name = "LIST", default_value = "tuned", requires = "parties")]
    #[arg(value_delimiter = ',', value_parser = named::<PlanKind>())]
    pub plan: Vec<PlanKind>,
    /// Adversaries
    #[arg(long, value_name = "LIST", default_value = "crash", requires = "parties")]
    #[arg(value_delimiter = ',', value_parser = named::<Adversary>())]
    pub adversary: Vec<Adversary>,
    /// Run agreement among all members, rather than among 3T+1
    #[arg(long, value_parser = ["all"], value_name = "all", hide_possible_values = true)]
    #[arg(requires = "parties")]
    pub quorum: Option<String>,
    /// What the members propose
    #[arg(long, default_value_t, value_parser = named::<Inputs>(), requires = "parties")]
    pub inputs: Inputs,
    /// How many consecutive seeds each combination runs
    #[arg(long, value_name = "R", default_value = "1", requires = "parties")]
    pub runs: NonZeroU32,
    /// The network and the signatures.
    #[command(flatten)]
    pub world: WorldFlags,
}

/// One combination, before `max` is worked out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Point {
    /// n, t and f.
    pub sizes: [Amount; 3],
    /// The model.
    pub model: Model,
    /// The plan.
    pub plan: PlanKind,
    /// The adversary.
    pub adversary: Adversary,
}

/// The combinations of a grid.
pub struct Expansion {
    /// Those that can run.
    pub possible: Vec<(Point, Scenario)>,
    /// If some cannot, a sentence that says how many, and why.
    pub skipped: Option<String>,
}

impl Grid {
    /// The values of n, t and f.
    pub fn sizes(&self) -> [&[Amount]; 3] {
        let parties = self.parties.as_ref().map_or(&[][..], Amounts::values);
        [parties, self.tolerate.values(), self.faults.values()]
    }

    /// All combinations. It is bad usage if none can run.
    pub fn expand(&self) -> Result<Expansion, Usage> {
        let [ns, ts, fs] = self.sizes();
        if ns.contains(&Amount::Max) {
            return Err(Usage("-n has no `max`: give numbers".to_owned()));
        }
        let lists = [self.model.len(), self.plan.len(), self.adversary.len()];
        let lengths = [ns.len(), ts.len(), fs.len()].into_iter().chain(lists);
        let runs = lengths.fold(self.runs.get().into(), |n: u64, k| n.saturating_mul(k as u64));
        if runs > MAX_RUNS {
            return Err(Usage(format!(
                "that is {runs} runs, and a sweep takes {MAX_RUNS}: use fewer values"
            )));
        }
        let (mut possible, mut skipped, mut reason) = (Vec::new(), 0, None);
        let sizes = pairs(ns, ts).flat_map(|(n, t)| fs.iter().map(move |f| [n, t, *f]));
        for sizes in sizes {
            for ((model, plan), &adversary) in pairs(&self.model, &self.plan)
                .flat_map(|pair| self.adversary.iter().map(move |adversary| (pair, adversary)))
            {
                let point = Point { sizes, model, plan, adversary };
                match self.scenario(point) {
                    Ok(scenario) => possible.push((point, scenario)),
                    Err(error) => (skipped, reason) = (skipped + 1, reason.or(Some(error))),
                }
            }
        }
        match reason {
            Some(reason) if possible.is_empty() => Err(Usage(reason.to_string())),
            _ => {
                let all = skipped + possible.len();
                let why = |reason| {
                    format!("Skipped {skipped} of {all} combinations. The first: {reason}.")
                };
                Ok(Expansion { possible, skipped: reason.map(why) })
            }
        }
    }

    fn scenario(&self, point: Point) -> Result<Scenario, SimError> {
        let Point { sizes: [n, t, f], model, plan, adversary } = point;
        let n = n.or(0);
        let params =
            Params::new(n, t.or(model.max_tolerance(n)), model, plan, self.quorum.is_some())?;
        let (faults, inputs) = (f.or(params.t()), self.inputs);
        let WorldFlags { schedule, gst, crypto } = self.world;
        let scenario =
            Scenario { faults, adversary, inputs, schedule, gst, crypto, ..Scenario::new(params) };
        scenario.check().map(|()| scenario)
    }

    /// The command that runs this grid from `seed`.
    pub fn command(&self, seed: u64) -> String {
        let Self { parties: Some(n), tolerate: t, faults: f, inputs, runs, .. } = self else {
            return format!("quorate sweep --seed {seed}");
        };
        let (model, plan, adversary) = (list(&self.model), list(&self.plan), list(&self.adversary));
        let quorum = if self.quorum.is_some() { " --quorum all" } else { "" };
        let WorldFlags { schedule, gst, crypto } = self.world;
        let world = if self.world == WorldFlags::default() {
            String::new()
        } else {
            format!(" --schedule {schedule} --gst {gst} --crypto {crypto}")
        };
        format!(
            "quorate sweep -n {n} -t {t} -f {f} --model {model} --plan {plan}{quorum} \
             --adversary {adversary} --inputs {inputs}{world} --runs {runs} --seed {seed}"
        )
    }
}

fn pairs<'a, A: Copy, B: Copy>(a: &'a [A], b: &'a [B]) -> impl Iterator<Item = (A, B)> + 'a {
    a.iter().flat_map(move |a| b.iter().map(move |b| (*a, *b)))
}

fn list(items: &[impl Display]) -> String {
    items.iter().map(ToString::to_string).collect::<Vec<_>>().join(",")
}
