//! The page for one simulation or trial.

use maud::{Markup, html};

use crate::text::{duration, grouped, rounded};
use crate::{RenderError, Report, page, plot};

impl Report {
    /// A self-contained page with the summary, a timeline by role and the spread of decisions.
    pub fn to_html(&self) -> Result<String, RenderError> {
        let body = html! {
            @for warning in self.warnings() { p.warning { (warning) } }
            (self.tiles())
            table { @for (label, fact) in self.facts() { tr { th { (label) } td { (fact) } } } }
            (self.plots()?)
            h2 { "Messages by kind" }
            p.faint { "From an honest member to another member, until the network fell silent." }
            (self.message_bars())
            @if let Some(certificate) = &self.certificate {
                h2 { "Certificate" }
                p.faint { "A BLS12-381 signature in G1, which any BLS library can check." }
                table {
                    tr { th { "message" } td { code { (certificate.message) } } }
                    tr { th { "signature" } td { code { (certificate.signature) } } }
                    tr { th { "key" } td { code { (certificate.public_key) } } }
                }
            }
            @if !self.replay.is_empty() { h2 { "Run it again" } (page::command(&self.replay)) }
        };
        let kind = if self.trial.is_some() { "trial" } else { "simulation" };
        Ok(page::document(kind, &self.headline(), self.passed(), &body))
    }

    fn tiles(&self) -> Markup {
        let total = self.messages.total;
        let instances = self.blocks.unwrap_or(self.instances().into());
        let decisions = (f64::from(self.n) * instances as f64).max(1.0);
        let each = if self.blocks.is_some() { "per member and block" } else { "per member" };
        let tiles = [
            self.entries_per_second.map(|rate| (rounded(rate), "entries a second")),
            Some((grouped(total), "messages")),
            Some((rounded(total as f64 / decisions), each)),
            self.total_with_broadcast().map(|all| (grouped(all), "with a plain broadcast")),
            self.rounds().map(|rounds| (rounded(rounds), "rounds")),
            self.trial.as_ref().map(|trial| (duration(trial.latency_ms.p50), "median latency")),
        ];
        html! {
            .tiles {
                @for (figure, label) in tiles.into_iter().flatten() {
                    div { b { (figure) } span.faint { (label) } }
                }
            }
        }
    }

    fn plots(&self) -> Result<Markup, RenderError> {
        let unit = if self.trial.is_some() { "milliseconds" } else { "rounds (Δ)" };
        let ends = self.timeline.lanes.iter().map(|lane| lane.sent.end());
        let end = ends.fold(self.decision_times.end(), f64::max);
        Ok(html! {
            @if !self.timeline.is_empty() {
                @let svg = plot::timeline(&self.timeline, end, unit)?;
                h2 { "Timeline" }
                p.faint { "When each role sent each kind. Heights are logarithmic; totals are on the right." }
                .wide { (page::figure(&svg, "Messages over time, by role and kind")) }
            }
            @if !self.decision_times.is_empty() {
                @let svg = plot::histogram(&self.decision_times, end, unit)?;
                h2 { "Decision times" }
                p.faint { "When the honest members decided." }
                .wide { (page::figure(&svg, "Decisions over time")) }
            }
        })
    }

    fn message_bars(&self) -> Markup {
        let baseline = self.total_with_broadcast();
        let longest = baseline.unwrap_or(0).max(self.messages.total).max(1);
        let row = |name: &str, count: u64| {
            let width = format!("width: {:.2}%", 100.0 * count as f64 / longest as f64);
            html! { th { (name) } td.number { (grouped(count)) } td.track { .bar style=(width) {} } }
        };
        html! {
            table {
                @for (kind, count) in self.kinds() { tr { (row(kind, count)) } }
                tr.sum { (row("total", self.messages.total)) }
                @if let Some(total) = baseline { tr.baseline { (row("with broadcast", total)) } }
            }
        }
    }
}
