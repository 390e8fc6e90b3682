//! What a service tells its operator: logs, metrics, traces and health.
//!
//! A process calls [`Telemetry::init`] once. Each service in it then makes its own [`Metrics`],
//! [`Readiness`] and [`Tracer`], and hands the first two to [`serve`].

pub mod console;
mod environment;
mod export;
mod http;
mod ids;
mod instruments;
mod log_metrics;
mod logging;
mod metrics;
mod process;
mod sampling;
mod trace;
mod transport;

pub use export::Telemetry;
pub use http::{Readiness, serve};
pub use ids::Subject;
pub use log_metrics::LogMetrics;
pub use metrics::{Metrics, Shape};
pub use sampling::Placement;
pub use trace::{Parent, Span, Tracer};
