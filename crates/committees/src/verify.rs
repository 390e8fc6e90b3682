//! Checks a plan that someone else made.

use crate::{Layout, Model, Pacing, Params, Phase, Plan, PlanKind};

/// Enough for the paper's ⌈log₂ n⌉ layers at the largest n.
pub(crate) const MAX_LAYERS: u32 = 24;
/// Enough for the paper's doubling guesses at the largest t.
const MAX_PHASES: usize = 32;

/// Why a plan cannot be trusted to reach every member.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says what its fields mean")]
pub enum PlanError {
    #[error("the pacing \"{pacing}\" with {phases} phases does not suit these parameters")]
    Pacing { pacing: Pacing, phases: usize },
    #[error("the plan has {senders} senders, and needs {least} to {most}")]
    Senders { senders: u32, least: u32, most: u32 },
    #[error("phase {phase} of the plan is malformed: {rule}")]
    Phase { phase: usize, rule: &'static str },
    #[error("phase {phase} allows {allowance} direct writes, but {bound} members can be blocked")]
    Allowance { phase: usize, allowance: u32, bound: u32 },
    #[error("the last phase of the plan does not survive t = {t} faults")]
    Uncovered { t: u32 },
}

impl Plan {
    /// Recomputes every bound, and checks that the plan reaches all members despite t faults.
    ///
    /// The plan need not be the one that [`Plan::search`] finds.
    pub fn verify(&self, params: &Params) -> Result<(), PlanError> {
        if !self.pacing_suits(params) {
            return Err(PlanError::Pacing { pacing: self.pacing, phases: self.phases.len() });
        }
        let (least, most) = match self.pacing {
            Pacing::None => (0, 0),
            _ => (params.t() + 1, params.quorum()),
        };
        if !(least..=most).contains(&self.senders) {
            return Err(PlanError::Senders { senders: self.senders, least, most });
        }
        let mut previous = None;
        for (index, phase) in self.phases.iter().enumerate() {
            if let Some(rule) = broken_rule(params, previous, phase) {
                return Err(PlanError::Phase { phase: index, rule });
            }
            let allowance = phase.allowance;
            if let Some(bound) = phase.blocked_bound(params.n()).filter(|b| *b > allowance) {
                return Err(PlanError::Allowance { phase: index, allowance, bound });
            }
            previous = Some(phase);
        }
        match previous {
            Some(last) if last.is_opening() || last.guess < params.t() => {
                Err(PlanError::Uncovered { t: params.t() })
            }
            _ => Ok(()),
        }
    }

    fn pacing_suits(&self, params: &Params) -> bool {
        let phases = self.phases.len();
        let is_ladder = (1..=MAX_PHASES).contains(&phases);
        match self.pacing {
            Pacing::None => phases == 0 && params.quorum() == params.n(),
            _ if params.agrees_among_all() => false,
            Pacing::Direct => phases == 0,
            Pacing::Single => phases == 1,
            Pacing::Serial => is_ladder && params.model() != Model::Async,
            Pacing::Parallel => {
                is_ladder
                    && (params.model(), params.plan()) == (Model::PartialSync, PlanKind::Paper)
                    && !self.phases.iter().any(Phase::is_opening)
            }
        }
    }
}

fn broken_rule(params: &Params, previous: Option<&Phase>, phase: &Phase) -> Option<&'static str> {
    let n = params.n();
    let mut rules = vec![
        ((1..=MAX_LAYERS).contains(&phase.layers), "it must have 1 to 24 layers"),
        ((1..=n).contains(&phase.relayers()), "it must have 1 to n relayers"),
        (phase.allowance <= n && phase.guess <= n, "its guess and allowance must be at most n"),
    ];
    if let Layout::Opening { attempt, pool } = phase.layout {
        let follows = previous.map_or(attempt == 0, |before| {
            let layout = Layout::Opening { attempt: attempt.wrapping_sub(1), pool };
            (before.layout, before.width) == (layout, phase.width)
        });
        rules.extend([
            ((phase.layers, phase.guess) == (1, 0), "an opening has one layer and no guess"),
            (attempt < pool, "each attempt needs a relayer of its own"),
            (follows, "openings come first, in order, with one width and one pool"),
        ]);
    } else {
        let before = previous.map_or(0, |before| before.guess);
        rules.push((phase.guess > before, "guesses must grow from 1"));
    }
    if params.plan() == PlanKind::Tuned {
        let before = previous.map_or(0, |before| before.allowance);
        rules.push((phase.allowance >= before, "allowances must not shrink"));
    }
    rules.into_iter().find(|(holds, _)| !holds).map(|(_, rule)| rule)
}
