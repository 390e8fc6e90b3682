//! Line charts, with each line named at its end.

use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::axis::Axis;
use super::{Canvas, Drawn, INK, colour, svg};
use crate::RenderError;

const SIZE: (i32, i32) = (560, 380);
const X_PIXELS: (i32, i32) = (52, 450);
const Y_PIXELS: (i32, i32) = (326, 62);
const LABEL_HEIGHT: i32 = 16;

/// One quantity against another.
#[derive(Clone, Debug, PartialEq)]
pub struct Chart {
    /// What the vertical axis measures.
    pub title: String,
    /// What was held fixed.
    pub setting: String,
    /// What the horizontal axis measures.
    pub x_label: String,
    /// The lines.
    pub series: Vec<Series>,
}

/// One line of a chart.
#[derive(Clone, Debug, PartialEq)]
pub struct Series {
    /// A short name, shown at the end of the line.
    pub label: String,
    /// How it is drawn.
    pub stroke: Stroke,
    /// From left to right; no coordinate is negative.
    pub points: Vec<(f64, f64)>,
}

/// How a line is drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stroke {
    /// Measured: solid, with a dot on each point, in the colour with this number.
    Measured(usize),
    /// Computed from a formula: dashed and grey.
    Formula,
}

impl Stroke {
    fn colour(self) -> RGBColor {
        match self {
            Self::Measured(index) => colour(index),
            Self::Formula => INK,
        }
    }
}

impl Chart {
    /// The chart as an SVG document with a transparent background.
    pub fn to_svg(&self) -> Result<String, RenderError> {
        let points = self.series.iter().flat_map(|series| series.points.iter().copied());
        let (xs, ys): (Vec<f64>, Vec<f64>) = points.unzip();
        let (x, y) = (Axis::marking(&xs, X_PIXELS), Axis::spanning(&ys, Y_PIXELS));
        let scaled = |name: &str, axis: &Axis| {
            format!("{name}{}", if axis.is_logarithmic() { " (log scale)" } else { "" })
        };
        svg(SIZE, |canvas| {
            canvas.title(&scaled(&self.title, &y), (8, 14))?;
            canvas.text(&self.setting, (8, 35), HPos::Left, INK)?;
            canvas.y_grid(&y, &x)?;
            canvas.x_axis(&x, Y_PIXELS.0, &scaled(&self.x_label, &x))?;
            self.series.iter().rev().try_for_each(|series| series.draw(canvas, &x, &y))?;
            self.draw_labels(canvas, &y)
        })
    }

    /// From the lowest line up, lifting each label clear of the one below.
    fn draw_labels(&self, canvas: &Canvas<'_>, y: &Axis) -> Drawn {
        let ends = self.series.iter().filter_map(|s| Some((y.place(s.points.last()?.1), s)));
        let mut ends: Vec<_> = ends.collect();
        ends.sort_by_key(|(height, _)| -height);
        let mut below = i32::MAX;
        for (height, series) in ends {
            below = height.min(below - LABEL_HEIGHT);
            let at = (X_PIXELS.1 + 10, below);
            canvas.text(&series.label, at, HPos::Left, series.stroke.colour())?;
        }
        Ok(())
    }
}

impl Series {
    fn draw(&self, canvas: &Canvas<'_>, x: &Axis, y: &Axis) -> Drawn {
        let path: Vec<_> = self.points.iter().map(|p| (x.place(p.0), y.place(p.1))).collect();
        let colour = self.stroke.colour();
        if self.stroke == Stroke::Formula {
            return canvas.0.draw(&DashedPathElement::new(path, 6, 5, colour.stroke_width(1)));
        }
        path.iter().try_for_each(|at| canvas.0.draw(&Circle::new(*at, 3, colour.filled())))?;
        canvas.0.draw(&PathElement::new(path, colour.stroke_width(2)))
    }
}
