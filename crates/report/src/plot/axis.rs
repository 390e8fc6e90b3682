//! From values to pixels.

/// Labels closer than this many pixels would touch.
const TICK_SPACING: i32 = 34;
/// Values that span this ratio get a logarithmic axis.
const LOG_RATIO: f64 = 12.0;
/// A logarithmic axis ends at this multiple of its largest value.
const HEADROOM: f64 = 1.25;

pub(super) struct Axis {
    logarithmic: bool,
    range: (f64, f64),
    /// Where the two ends of the range are drawn.
    pub pixels: (i32, i32),
    pub ticks: Vec<f64>,
}

impl Axis {
    /// From 0 to a round number that is at least `most`, in steps of at least 1.
    pub fn linear(most: f64, steps: u32, pixels: (i32, i32)) -> Self {
        let rough = (most / f64::from(steps)).max(1.0);
        let decade = 10_f64.powf(rough.log10().floor());
        let step =
            decade * [1.0, 2.0, 5.0].into_iter().find(|m| m * decade >= rough).unwrap_or(10.0);
        let count = ((most / step).ceil() as u32).clamp(1, steps);
        let ticks = (0..=count).map(|i| f64::from(i) * step).collect();
        Self { logarithmic: false, range: (0.0, f64::from(count) * step), pixels, ticks }
    }

    /// For measurements: linear from 0, or logarithmic if they lie far apart.
    pub fn spanning(values: &[f64], pixels: (i32, i32)) -> Self {
        let (least, most) = extent(values);
        if most < LOG_RATIO * least.max(1.0) {
            return Self::linear(most, 6, pixels);
        }
        let (low, high) = (least.max(1.0).log10().floor() as i32, most.log10().floor() as i32);
        let zero = (least < 1.0).then_some(0.0);
        let ticks: Vec<f64> =
            zero.into_iter().chain((low..=high).map(|i| 10_f64.powi(i))).collect();
        Self { logarithmic: true, range: (extent(&ticks).0, HEADROOM * most), pixels, ticks }
    }

    /// For a swept parameter: a tick at each of its values, as far as there is room.
    pub fn marking(values: &[f64], pixels: (i32, i32)) -> Self {
        let mut values = values.to_vec();
        values.sort_by(f64::total_cmp);
        values.dedup();
        let (least, most) = extent(&values);
        let median = values.get(values.len() / 2).copied().unwrap_or(0.0);
        let logarithmic = most >= 8.0 * least.max(1.0) && median < 0.4 * most;
        let mut axis = Self { logarithmic, range: (least, most), pixels, ticks: Vec::new() };
        for value in values {
            let gap = |last: &f64| axis.place(value) - axis.place(*last);
            if axis.ticks.last().is_none_or(|last| gap(last) >= TICK_SPACING) {
                axis.ticks.push(value);
            }
        }
        axis
    }

    pub fn is_logarithmic(&self) -> bool {
        self.logarithmic
    }

    pub fn place(&self, value: f64) -> i32 {
        let (low, high) = (self.scaled(self.range.0), self.scaled(self.range.1));
        let share = if high > low { (self.scaled(value) - low) / (high - low) } else { 0.5 };
        let length = f64::from(self.pixels.1 - self.pixels.0);
        self.pixels.0 + (share.clamp(0.0, 1.0) * length).round() as i32
    }

    /// A logarithmic axis is linear below 1, so that "no faults" has a place on it.
    fn scaled(&self, value: f64) -> f64 {
        if self.logarithmic && value > 1.0 { 1.0 + value.log2() } else { value }
    }
}

fn extent(values: &[f64]) -> (f64, f64) {
    let finite = || values.iter().copied().filter(|value| value.is_finite());
    (finite().reduce(f64::min).unwrap_or(0.0), finite().reduce(f64::max).unwrap_or(0.0))
}
