//! Plots as SVG, in colours that read on both light and dark pages.

mod axis;
mod lines;
mod times;

pub use lines::{Chart, Series, Stroke};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
pub(crate) use times::{histogram, timeline};

use self::axis::Axis;
use crate::RenderError;
use crate::text::compact;

const INK: RGBColor = RGBColor(0x76, 0x7f, 0x8b);
const PALETTE: [RGBColor; 6] = [
    RGBColor(0x2f, 0x81, 0xf7),
    RGBColor(0xe0, 0x6c, 0x00),
    RGBColor(0xa3, 0x63, 0xf0),
    RGBColor(0x16, 0x9c, 0x6b),
    RGBColor(0xe5, 0x48, 0x6d),
    RGBColor(0x0e, 0x98, 0xb0),
];

type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

fn colour(index: usize) -> RGBColor {
    PALETTE[index % PALETTE.len()]
}

/// A drawing surface, addressed in pixels.
struct Canvas<'a>(DrawingArea<SVGBackend<'a>, Shift>);

fn svg(size: (i32, i32), draw: impl FnOnce(&Canvas<'_>) -> Drawn) -> Result<String, RenderError> {
    let mut svg = String::new();
    let size = (size.0.unsigned_abs(), size.1.unsigned_abs());
    let canvas = Canvas(SVGBackend::with_string(&mut svg, size).into_drawing_area());
    let drawn = draw(&canvas).and_then(|()| canvas.0.present());
    drop(canvas);
    drawn.map(|()| svg).map_err(|error| RenderError(error.to_string()))
}

impl Canvas<'_> {
    fn text(&self, text: &str, at: (i32, i32), anchor: HPos, colour: RGBColor) -> Drawn {
        let style = ("sans-serif", 16).into_font().color(&colour);
        self.0.draw_text(text, &style.pos(Pos::new(anchor, VPos::Center)), at)
    }

    fn title(&self, text: &str, at: (i32, i32)) -> Drawn {
        let style = ("sans-serif", 18, FontStyle::Bold).into_font().color(&INK);
        self.0.draw_text(text, &style.pos(Pos::new(HPos::Left, VPos::Center)), at)
    }

    fn rule(&self, from: (i32, i32), to: (i32, i32), opacity: f64) -> Drawn {
        self.0.draw(&PathElement::new([from, to], INK.mix(opacity)))
    }

    fn bar(&self, corners: [(i32, i32); 2], colour: RGBColor) -> Drawn {
        self.0.draw(&Rectangle::new(corners, colour.filled()))
    }

    /// Draws `x` along the height `base`, with its name below.
    fn x_axis(&self, x: &Axis, base: i32, name: &str) -> Drawn {
        let (left, right) = x.pixels;
        self.rule((left, base), (right, base), 0.8)?;
        for &tick in &x.ticks {
            self.rule((x.place(tick), base), (x.place(tick), base + 4), 0.8)?;
            self.text(&compact(tick), (x.place(tick), base + 16), HPos::Center, INK)?;
        }
        self.text(name, (left.midpoint(right), base + 38), HPos::Center, INK)
    }

    /// Draws a labelled line for each tick of `y`, as wide as `x`.
    fn y_grid(&self, y: &Axis, x: &Axis) -> Drawn {
        let (left, right) = x.pixels;
        y.ticks.iter().try_for_each(|&tick| {
            self.rule((left, y.place(tick)), (right, y.place(tick)), 0.22)?;
            self.text(&compact(tick), (left - 8, y.place(tick)), HPos::Right, INK)
        })
    }
}
