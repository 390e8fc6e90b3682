//! The sweeps that test the paper's claims.

use clap::Parser;
use strum::VariantArray;

use crate::sweep::grid::Grid;

/// One sweep, and one section of the page.
#[derive(Clone, Copy, Debug, PartialEq, Eq, VariantArray)]
pub enum Experiment {
    Faults,
    Members,
    Tolerance,
    Attacks,
    PaperAttacks,
    AllFaults,
    AllMembers,
    AllDown,
    Starved,
    Coin,
}

const EVERYTHING: &str =
    "--model partial-sync,sync,async --plan tuned,paper,broadcast --inputs split";
const AMONG_ALL: &str =
    "--model partial-sync,sync --quorum all --adversary crash-leaders --inputs split";

#[derive(Parser)]
#[command(no_binary_name = true)]
struct Flags {
    #[command(flatten)]
    grid: Grid,
}

impl Experiment {
    /// The heading, what the runs are for, and the flags that make them.
    pub fn description(self) -> (&'static str, &'static str, String) {
        match self {
            Self::Faults => (
                "Cost against faults",
                "Random members crash, in a cluster far larger than its quorum.",
                format!("-n 4096 -t 64 -f 0..64:x2 {EVERYTHING}"),
            ),
            Self::Tolerance => (
                "Cost against tolerance",
                "All t members crash.",
                format!("-n 2048 -t 2..64:x2 -f max {EVERYTHING}"),
            ),
            Self::Members => (
                "Cost against size",
                "The quorum stays the same, and the cluster grows.",
                format!("-n 128..8192:x2 -t 16 -f 4 {EVERYTHING}"),
            ),
            Self::Attacks => (
                "The tuned plan under attack",
                "The adversary picks its victims after reading the plan. The lines count agreement too, \
                 which is most of the cost in async; the baseline (t+1)·n does not.",
                "-n 10000 -t 100 -f 1..27:x3,max --model partial-sync,sync,async \
                 --adversary crash-leaders,withhold,blocker,flood --inputs split"
                    .into(),
            ),
            Self::PaperAttacks => (
                "The paper's plan under attack",
                "One adversary delays agreement, and the other makes every phase run.",
                "-n 1024 -t 32 -f 0..32:x2 --model partial-sync,sync --plan paper \
                 --adversary crash-leaders,blocker --inputs split"
                    .into(),
            ),
            Self::AllFaults => (
                "Optimal resilience, against faults",
                "Every member votes, t is as large as the model allows, and the first f leaders \
                 are down. Once too few are left to vote, sync takes its fallback.",
                format!("-n 129 -f 0..32:x2,max {AMONG_ALL}"),
            ),
            Self::AllMembers => (
                "Optimal resilience, against size",
                "The same, with two leaders down.",
                format!("-n 16..1024:x2 -f 2 {AMONG_ALL}"),
            ),
            Self::AllDown => (
                "Optimal resilience, at its worst",
                "The same, with t leaders down.",
                format!("-n 16..256:x2 -f max {AMONG_ALL}"),
            ),
            Self::Starved => (
                "The lower bound in asynchrony",
                "Nobody is faulty, and the scheduler starves t/2 members as in the paper's proof.",
                "-n 256 -t 2..64:x2 --model async --plan tuned,paper,broadcast --inputs zeros \
                 --schedule lower-bound"
                    .into(),
            ),
            Self::Coin => (
                "ABBA against a scheduler that keeps it split",
                "The quorum is the whole cluster.",
                "-n 4,7,13,25,49,100 --model async --inputs split --schedule coin-chaser --runs 30"
                    .into(),
            ),
        }
    }

    pub fn grid(self) -> Result<Grid, clap::Error> {
        Ok(Flags::try_parse_from(self.description().2.split_whitespace())?.grid)
    }
}
