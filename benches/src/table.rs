//! The table that the benchmarks print, in Markdown.

use std::fmt;

use quorate_report::text::grouped;

pub const HEADER: &str = "\
| measure | Quorate | beside | theirs | theirs ÷ Quorate | target | met |
|---|--:|---|--:|--:|---|---|";

#[derive(Clone, Copy)]
pub enum Unit {
    Messages,
    Millis,
    Mebibytes,
    Times,
}

impl Unit {
    fn show(self, value: f64) -> String {
        match self {
            Self::Messages => grouped(value.round() as u64),
            Self::Millis => format!("{} ms", figure(value)),
            Self::Mebibytes => format!("{} MiB", figure(value)),
            Self::Times => format!("{}×", figure(value)),
        }
    }
}

/// At least three significant digits.
fn figure(value: f64) -> String {
    if value >= 100.0 {
        return grouped(value.round() as u64);
    }
    let decimals = (2.0 - value.log10().floor()).min(6.0) as usize;
    format!("{value:.decimals$}")
}

#[derive(Clone, Copy)]
pub enum Target {
    /// Their figure is at least this many times ours.
    Ratio(f64),
    /// Our figure is at most this.
    AtMost(f64),
}

/// One measure, in which less is better.
pub struct Row {
    measure: String,
    unit: Unit,
    ours: f64,
    peer: Option<(&'static str, f64)>,
    target: Option<Target>,
}

impl Row {
    pub fn new(measure: impl Into<String>, unit: Unit, ours: f64) -> Self {
        Self { measure: measure.into(), unit, ours, peer: None, target: None }
    }

    pub fn beside(self, peer: &'static str, theirs: f64) -> Self {
        Self { peer: Some((peer, theirs)), ..self }
    }

    pub fn target(self, target: Target) -> Self {
        Self { target: Some(target), ..self }
    }

    pub fn misses_its_target(&self) -> bool {
        match self.target {
            Some(Target::Ratio(least)) => !self.ratio().is_some_and(|ratio| ratio >= least),
            Some(Target::AtMost(most)) => self.ours > most,
            None => false,
        }
    }

    fn ratio(&self) -> Option<f64> {
        self.peer.map(|(_, theirs)| theirs / self.ours)
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { measure, unit, .. } = self;
        let ours = unit.show(self.ours);
        let (peer, theirs) =
            self.peer.map(|(peer, theirs)| (peer, unit.show(theirs))).unwrap_or_default();
        let ratio = self.ratio().map(|ratio| Unit::Times.show(ratio)).unwrap_or_default();
        let met = if self.misses_its_target() { "**no**" } else { "yes" };
        let (target, met) = match self.target {
            Some(Target::Ratio(least)) => (format!("≥ {least}×"), met),
            Some(Target::AtMost(most)) => (format!("≤ {}", unit.show(most)), met),
            None => Default::default(),
        };
        write!(f, "| {measure} | {ours} | {peer} | {theirs} | {ratio} | {target} | {met} |")
    }
}
