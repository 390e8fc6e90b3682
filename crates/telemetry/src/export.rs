//! Logs to standard error, and the three OTLP pipelines.

use std::{
    io::{IsTerminal, stderr},
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use opentelemetry::{KeyValue, global, trace::TracerProvider};
use opentelemetry_appender_tracing::layer::OpenTelemetryTracingBridge;
use opentelemetry_otlp::{
    ExporterBuildError, LogExporter, MetricExporter, SpanExporter, WithTonicConfig,
};
use opentelemetry_sdk::{
    Resource,
    logs::SdkLoggerProvider,
    metrics::SdkMeterProvider,
    resource::EnvResourceDetector,
    trace::{Sampler, SdkTracerProvider},
};
use tonic::transport::ClientTlsConfig;
use tracing::Level;
use tracing_subscriber::{
    EnvFilter, Layer,
    filter::{FilterExt, Targets, filter_fn},
    fmt,
    layer::SubscriberExt,
    util::SubscriberInitExt,
};

use crate::{
    environment::{Signal, variable},
    ids::Ids,
    trace::TARGET,
};

/// How long a stopping process waits for a collector.
const FLUSH_TIME: Duration = Duration::from_secs(2);

static EXPORTS_TRACES: AtomicBool = AtomicBool::new(false);
static EXPORTS_METRICS: AtomicBool = AtomicBool::new(false);

pub(crate) fn exports_traces() -> bool {
    EXPORTS_TRACES.load(Ordering::Relaxed)
}

pub(crate) fn exports_metrics() -> bool {
    EXPORTS_METRICS.load(Ordering::Relaxed)
}

/// The process's exporters. Each works on a thread of its own behind a bounded queue, so a
/// collector that is down costs dropped telemetry and nothing else.
#[must_use = "call `shutdown` to flush"]
pub struct Telemetry {
    traces: Option<SdkTracerProvider>,
    metrics: Option<SdkMeterProvider>,
    logs: Option<SdkLoggerProvider>,
}

impl Telemetry {
    /// Sets up logging by `RUST_LOG` and `QUORATE_LOG_FORMAT`, and export by `OTEL_*`. Call it inside
    /// the Tokio runtime, before making any [`Metrics`](crate::Metrics) or [`Tracer`](crate::Tracer).
    ///
    /// `process` tells the processes of one role apart. A setting that cannot be used is logged,
    /// and never stops the service.
    pub fn init(role: &str, process: &str) -> Self {
        let resource = resource(role, process);
        let mut problems = Vec::new();
        let traces = exporter("TRACES", &mut problems, |tls| {
            secure(SpanExporter::builder().with_tonic(), tls).build()
        });
        let metrics = exporter("METRICS", &mut problems, |tls| {
            secure(MetricExporter::builder().with_tonic(), tls).build()
        });
        let logs = exporter("LOGS", &mut problems, |tls| {
            secure(LogExporter::builder().with_tonic(), tls).build()
        });
        let telemetry = Self {
            traces: traces.map(|exporter| {
                // `Tracer` has sampled already, by instance.
                let builder = SdkTracerProvider::builder()
                    .with_sampler(Sampler::AlwaysOn)
                    .with_id_generator(Ids);
                builder.with_resource(resource.clone()).with_batch_exporter(exporter).build()
            }),
            metrics: metrics.map(|exporter| {
                SdkMeterProvider::builder()
                    .with_resource(resource.clone())
                    .with_periodic_exporter(exporter)
                    .build()
            }),
            logs: logs.map(|exporter| {
                SdkLoggerProvider::builder()
                    .with_resource(resource.clone())
                    .with_batch_exporter(exporter)
                    .build()
            }),
        };
        telemetry.install();
        for (signal, problem) in problems {
            tracing::warn!("{} are not exported: {problem}", signal.to_lowercase());
        }
        telemetry
    }

    /// Sends what is still queued, for two seconds at most.
    pub async fn shutdown(self) {
        let Self { traces, metrics, logs } = self;
        let (flushing, mut flushed) = tokio::sync::mpsc::channel::<()>(1);
        // Plain threads: the runtime would wait for a blocking task that a dead collector holds up.
        let flush = |work: Box<dyn FnOnce() + Send>| {
            let flushing = flushing.clone();
            drop(std::thread::Builder::new().spawn(move || (work(), drop(flushing))));
        };
        if let Some(provider) = traces {
            flush(Box::new(move || drop(provider.shutdown())));
        }
        if let Some(provider) = metrics {
            flush(Box::new(move || drop(provider.shutdown())));
        }
        if let Some(provider) = logs {
            flush(Box::new(move || drop(provider.shutdown())));
        }
        drop(flushing);
        let _ = tokio::time::timeout(FLUSH_TIME, flushed.recv()).await;
    }

    fn install(&self) {
        let console = match variable("QUORATE_LOG_FORMAT").as_deref() {
            Some("json") => fmt::layer().json().flatten_event(true).with_writer(stderr).boxed(),
            _ => fmt::layer()
                .with_target(false)
                .with_ansi(stderr().is_terminal())
                .with_writer(stderr)
                .boxed(),
        };
        let mut layers = vec![console.with_filter(log_filter()).boxed()];
        if let Some(provider) = &self.traces {
            let layer = tracing_opentelemetry::layer().with_tracer(provider.tracer("quorate"));
            let layer = layer.with_location(false).with_threads(false).with_target(false);
            let ours = Targets::new().with_target(TARGET, Level::INFO);
            layers.push(layer.with_tracked_inactivity(false).with_filter(ours).boxed());
        }
        if let Some(provider) = &self.logs {
            // The exporter's own libraries are left out, or each export would log and so cause another.
            let ours = filter_fn(|metadata| metadata.target().starts_with("quorate"));
            layers.push(
                OpenTelemetryTracingBridge::new(provider)
                    .with_filter(log_filter().and(ours))
                    .boxed(),
            );
        }
        let installed = tracing_subscriber::registry().with(layers).try_init().is_ok();
        EXPORTS_TRACES.fetch_or(installed && self.traces.is_some(), Ordering::Relaxed);
        if let Some(provider) = &self.metrics {
            global::set_meter_provider(provider.clone());
            EXPORTS_METRICS.store(true, Ordering::Relaxed);
        }
    }
}

fn log_filter() -> EnvFilter {
    EnvFilter::builder().parse_lossy(variable("RUST_LOG").as_deref().unwrap_or("warn,quorate=info"))
}

fn resource(role: &str, process: &str) -> Resource {
    let defaults = [
        KeyValue::new("service.name", format!("quorate-{role}")),
        KeyValue::new("service.instance.id", format!("{role}-{process}")),
        KeyValue::new("service.version", env!("CARGO_PKG_VERSION")),
    ];
    Resource::builder()
        .with_attributes(defaults)
        .with_detector(Box::new(EnvResourceDetector::new()))
        .with_attributes(
            variable("OTEL_SERVICE_NAME").map(|name| KeyValue::new("service.name", name)),
        )
        .build()
}

fn exporter<E>(
    name: &'static str,
    problems: &mut Vec<(&'static str, String)>,
    build: impl FnOnce(Option<ClientTlsConfig>) -> Result<E, ExporterBuildError>,
) -> Option<E> {
    let signal = Signal { name, read: &variable };
    let attempt = || match signal.is_wanted()? {
        true => build(signal.tls()?).map(Some).map_err(|error| error.to_string()),
        false => Ok(None),
    };
    attempt().unwrap_or_else(|problem| {
        problems.push((name, problem));
        None
    })
}

fn secure<B: WithTonicConfig>(builder: B, tls: Option<ClientTlsConfig>) -> B {
    match tls {
        Some(tls) => builder.with_tls_config(tls),
        None => builder,
    }
}
