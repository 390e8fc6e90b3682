//! Reports of runs and sweeps, for terminals, programs and browsers.
//!
//! The simulator and live trials fill in the same [`Report`]. Its `Display` is the terminal's
//! summary, its `Serialize` the JSON, and [`Report::to_html`] a page. A [`SweepPage`] shows many.
//! Pages have no scripts and load nothing.

mod batch;
mod distribution;
mod page;
mod plot;
mod report;
mod rows;
mod run_page;
mod summary;
mod sweep_page;
pub mod text;

pub use batch::{Batch, Spread};
pub use distribution::{Histogram, Timeline};
pub use plot::{Chart, Series, Stroke};
pub use report::{
    Accusations, CertificateHex, FORMAT_VERSION, FormatVersion, Latency, Messages, Report,
    Simulation, Trial, WorkloadRun,
};
pub use rows::to_csv;
pub use sweep_page::{Section, SweepPage, Verdict};

/// A plot or a table could not be produced.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("cannot render the report: {0}")]
pub struct RenderError(String);
