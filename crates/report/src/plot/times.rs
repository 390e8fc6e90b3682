//! Plots of one run over time.

use plotters::style::text_anchor::HPos;

use super::axis::Axis;
use super::{INK, colour, svg};
use crate::text::grouped;
use crate::{Histogram, RenderError, Timeline};

const WIDTH: i32 = 1040;
const X_PIXELS: (i32, i32) = (190, 950);
const LANE: i32 = 30;
/// Roles in the order of a decision's path. Any other comes last.
const ROLES: [&str; 3] = ["quorum", "relayer", "party"];

/// A lane for each role and kind, with a bar for each burst of messages, from 0 to `end`.
pub(crate) fn timeline(timeline: &Timeline, end: f64, unit: &str) -> Result<String, RenderError> {
    let width = timeline.lanes.iter().map(|lane| lane.sent.bucket_width).fold(0.0, f64::max);
    let rank = |role: &str| ROLES.iter().position(|r| *r == role).unwrap_or(ROLES.len());
    let mut lanes: Vec<_> = timeline.lanes.iter().map(|l| (l, l.sent.coarsened(width))).collect();
    lanes.sort_by_key(|(lane, sent)| (rank(&lane.role), sent.counts.iter().position(|n| *n > 0)));
    let most = lanes.iter().flat_map(|(_, sent)| &sent.counts).max().copied().unwrap_or(1);
    let x = Axis::linear(end, 12, X_PIXELS);
    let base = LANE * lanes.len() as i32 + 12;

    svg((WIDTH, base + 52), |canvas| {
        let mut role = "";
        for ((lane, sent), floor) in lanes.iter().zip((LANE..).step_by(LANE as usize)) {
            let colour = colour(rank(&lane.role));
            if std::mem::replace(&mut role, &lane.role) != lane.role {
                canvas.text(role, (8, floor - 8), HPos::Left, colour)?;
            }
            canvas.text(&lane.kind, (X_PIXELS.0 - 10, floor - 8), HPos::Right, INK)?;
            canvas.rule((X_PIXELS.0, floor), (X_PIXELS.1, floor), 0.22)?;
            let total = sent.counts.iter().copied().fold(0, u64::saturating_add);
            canvas.text(&grouped(total), (WIDTH - 8, floor - 8), HPos::Right, INK)?;
            for (start, count) in sent.buckets() {
                let share = (count as f64).ln_1p() / (most as f64).ln_1p();
                let (left, right) = span(&x, start, width);
                let top = floor - 1 - (share * f64::from(LANE - 6)) as i32;
                canvas.bar([(left, top), (right, floor)], colour)?;
            }
        }
        canvas.x_axis(&x, base, unit)
    })
}

/// A bar for each bucket, on the same horizontal axis as the timeline.
pub(crate) fn histogram(times: &Histogram, end: f64, unit: &str) -> Result<String, RenderError> {
    let base = 170;
    let most = times.counts.iter().max().copied().unwrap_or(0);
    let (x, y) = (Axis::linear(end, 12, X_PIXELS), Axis::linear(most as f64, 4, (base, 12)));
    svg((WIDTH, base + 52), |canvas| {
        canvas.text("decisions", (8, base / 2), HPos::Left, INK)?;
        canvas.y_grid(&y, &x)?;
        for (start, count) in times.buckets() {
            let (left, right) = span(&x, start, times.bucket_width);
            canvas.bar([(left, y.place(count as f64).min(base - 2)), (right, base)], colour(3))?;
        }
        canvas.x_axis(&x, base, unit)
    })
}

/// The edges of a bucket's bar, which is never too thin to see.
fn span(x: &Axis, start: f64, width: f64) -> (i32, i32) {
    let left = x.place(start);
    (left, (x.place(start + width) - 1).max(left + 3))
}
