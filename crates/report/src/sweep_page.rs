//! The page for many simulations.

use maud::{Markup, html};
use serde::Serialize;

use crate::text::counted;
use crate::{Chart, RenderError, Report, batch, page};

/// The page lists at most this many failed runs; the CSV has them all.
const FAILURES_SHOWN: usize = 10;

/// A claim, and whether the data bear it out.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Verdict {
    /// What is claimed.
    pub claim: String,
    /// What the data must show.
    pub test: String,
    /// What they did show.
    pub measured: String,
    /// Whether that passes the test.
    pub holds: bool,
}

/// Charts that belong together.
#[derive(Clone, Debug, PartialEq)]
pub struct Section {
    /// The heading.
    pub title: String,
    /// How the runs were made, and how to read them.
    pub note: String,
    /// The charts, two to a row.
    pub charts: Vec<Chart>,
}

/// The results of a sweep.
#[derive(Clone, Copy, Debug)]
pub struct SweepPage<'a> {
    /// The command that makes this page again.
    pub command: &'a str,
    /// Every run.
    pub runs: &'a [&'a Report],
    /// The claims that were tested, if any.
    pub verdicts: &'a [Verdict],
    /// The charts.
    pub sections: &'a [Section],
}

impl SweepPage<'_> {
    /// The runs in which a property failed.
    pub fn failures(&self) -> impl Iterator<Item = &Report> {
        self.runs.iter().copied().filter(|run| !run.passed())
    }

    /// Whether every run passed and every claim holds.
    pub fn passed(&self) -> bool {
        self.failures().next().is_none() && self.verdicts.iter().all(|verdict| verdict.holds)
    }

    /// The outcome, in one sentence.
    pub fn headline(&self) -> String {
        let (runs, failed) = (self.runs.len() as u64, self.failures().count() as u64);
        if failed > 0 || self.verdicts.is_empty() {
            return batch::outcome(runs, failed);
        }
        let held = self.verdicts.iter().filter(|verdict| verdict.holds).count();
        let runs = counted(runs, "run", "runs");
        format!("{held} of {} claims hold, over {runs}", self.verdicts.len())
    }

    /// A self-contained page.
    pub fn to_html(&self) -> Result<String, RenderError> {
        let body = html! {
            p.faint {
                "Solid lines are means over the seeds; dashed lines are formulas, with no constant. "
                "A message goes from an honest member to another member, and a round is Δ."
            }
            (page::command(self.command))
            @for run in self.failures().take(FAILURES_SHOWN) {
                p.warning { (run.violations.join("; ")) br; code { (run.replay) } }
            }
            @if !self.verdicts.is_empty() { (self.claims()) }
            @for section in self.sections {
                h2 { (section.title) }
                p.faint { (section.note) }
                .charts {
                    @for chart in &section.charts {
                        @let description = format!("{} against {}", chart.title, chart.x_label);
                        (page::figure(&chart.to_svg()?, &description))
                    }
                }
            }
        };
        Ok(page::document("sweep", &self.headline(), self.passed(), &body))
    }

    fn claims(&self) -> Markup {
        html! {
            h2 { "Claims" }
            p.faint {
                "The theorems are those of " cite { "From Few to Many Faults: Optimal Adaptive Byzantine Agreement" }
                ". A bound with several terms is tested with the constants that counting the "
                "protocol's steps gives; q is the size of the quorum. For a bound with one term, "
                "drift is how much the largest cost ÷ bound grows from the lower half of a range "
                "to the upper. Finite runs cannot prove an asymptotic bound."
            }
            .wide {
                table {
                    thead { tr { th { "verdict" } th { "claim and test" } th { "measured" } } }
                    @for verdict in self.verdicts {
                        tr {
                            @if verdict.holds { td.verdict.good { "✓ holds" } }
                            @else { td.verdict.bad { "✗ fails" } }
                            td { (verdict.claim) p.faint { small { (verdict.test) } } }
                            td { @for part in verdict.measured.split("; ") { div { (part) } } }
                        }
                    }
                }
            }
        }
    }
}
