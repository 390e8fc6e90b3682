//! One decision, or one block of the log, is one trace.
//!
//! Each member's proposal is a separate call, perhaps from a separate client, so no caller's trace
//! can be the decision's. Its id is derived from the cluster and the instance's name instead, and a
//! caller's own trace is joined to it by a link.

use std::{collections::HashMap, sync::OnceLock};

use opentelemetry::{
    Context, KeyValue,
    propagation::TextMapPropagator,
    trace::{SpanContext, Status, TraceContextExt},
};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use tonic::metadata::MetadataMap;
use tracing::info_span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

use crate::{
    ids::{Subject, Trace},
    sampling::{Placement, Ratio},
};

/// Set once, if traces are exported: the ratio that the operator chose, if any.
pub(crate) static SAMPLER: OnceLock<Option<Ratio>> = OnceLock::new();

/// The `tracing` target whose spans are exported.
pub(crate) const TARGET: &str = "quorate::trace";
const HEADER: &str = "traceparent";

/// The span that caused a message: all that travels between peers. Zero stands for none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Parent(pub u64);

/// Starts one service's spans. While traces are not exported, it does nothing and costs nothing.
#[derive(Clone, Debug)]
pub struct Tracer {
    cluster: [u8; 32],
    placement: Placement,
    ratio: Option<Ratio>,
}

impl Tracer {
    /// A tracer for a process of the cluster with this id.
    pub fn new(cluster: [u8; 32], placement: Placement) -> Self {
        let ratio = SAMPLER.get().map(|chosen| chosen.unwrap_or(Ratio::affordable(&placement)));
        Self { cluster, placement, ratio }
    }

    /// The span of a gRPC call about `instance`. A `traceparent` in `metadata` becomes a link.
    pub fn call(&self, method: &'static str, instance: &str, metadata: &MetadataMap) -> Span {
        let Some(trace) = self.sampled(Subject::Name(instance)) else { return Span::default() };
        let span = info_span!(target: TARGET, parent: None, "call", otel.name = method, otel.kind = "server", instance);
        let _ = span.set_parent(Context::new().with_remote_span_context(trace.remote(trace.root)));
        if let Some(caller) = caller(metadata) {
            span.add_link(caller);
        }
        Span::recording(span, None)
    }

    /// The span of this process's work on `subject`, for all the members that it hosts. `cause`
    /// came with the message or call that opened the instance here.
    ///
    /// One process emits the trace's root as well: pass `root` in the quorum process that hosts
    /// the instance's first leader.
    pub fn instance(&self, subject: Subject<'_>, cause: Parent, root: bool) -> Span {
        let Some(trace) = self.sampled(subject) else { return Span::default() };
        let (root_name, instance, height) = match subject {
            Subject::Name(name) => ("decision", Some(name), None),
            Subject::Block(height) => ("block", None, i64::try_from(height).ok()),
        };
        let parent = if cause == Parent::default() { trace.root } else { cause.0 };
        if !self.placement.emits_instance_spans() {
            return Span(Some(Box::new(Sampled { id: parent, open: None, root: None })));
        }
        let root = root.then(|| {
            trace.as_root(|| {
                let root = info_span!(target: TARGET, parent: None, "root", otel.name = root_name, instance, height);
                let _ = root.set_parent(Context::new());
                // Asking for the context is what starts the span and draws its ids.
                root.context();
                root
            })
        });
        let span = info_span!(target: TARGET, parent: None, "instance", otel.name = self.placement.role, instance, height);
        let _ = span.set_parent(Context::new().with_remote_span_context(trace.remote(parent)));
        Span::recording(span, root)
    }

    fn sampled(&self, subject: Subject<'_>) -> Option<Trace> {
        let ratio = self.ratio?;
        Some(Trace::of(&self.cluster, subject)).filter(|trace| ratio.samples(*trace))
    }
}

/// A span, which ends when dropped. One word wide, and empty unless its instance is sampled.
#[derive(Debug, Default)]
pub struct Span(Option<Box<Sampled>>);

#[derive(Debug)]
struct Sampled {
    /// The span's id or, in a process that emits none, its parent's: the trace stays connected.
    id: u64,
    open: Option<tracing::Span>,
    root: Option<tracing::Span>,
}

impl Span {
    fn recording(span: tracing::Span, root: Option<tracing::Span>) -> Self {
        let id = u64::from_be_bytes(span.context().span().span_context().span_id().to_bytes());
        Self(Some(Box::new(Sampled { id, open: Some(span), root })))
    }

    /// What to send along with each message that this span causes.
    pub fn parent(&self) -> Parent {
        Parent(self.0.as_ref().map_or(0, |sampled| sampled.id))
    }

    /// Notes a step, such as `("view", 3)` or `("decided", 1)`.
    pub fn event(&self, name: &'static str, value: u32) {
        if let Some(span) = self.open() {
            span.add_event(name, vec![KeyValue::new("value", i64::from(value))]);
        }
    }

    /// Marks the span as failed.
    pub fn fail(&self, reason: &str) {
        if let Some(span) = self.open() {
            span.set_status(Status::error(reason.to_owned()));
        }
    }

    /// Runs `work`, so that what it logs carries the trace's id.
    pub fn in_scope<T>(&self, work: impl FnOnce() -> T) -> T {
        let _entered = self.open().map(tracing::Span::enter);
        work()
    }

    /// Ends the span before it is dropped. [`Span::parent`] stays the same.
    pub fn end(&mut self) {
        if let Some(sampled) = &mut self.0 {
            (sampled.open, sampled.root) = (None, None);
        }
    }

    fn open(&self) -> Option<&tracing::Span> {
        self.0.as_ref()?.open.as_ref()
    }
}

fn caller(metadata: &MetadataMap) -> Option<SpanContext> {
    let header =
        HashMap::from([(HEADER.to_owned(), metadata.get(HEADER)?.to_str().ok()?.to_owned())]);
    let context = TraceContextPropagator::new().extract_with_context(&Context::new(), &header);
    Some(context.span().span_context().clone()).filter(SpanContext::is_valid)
}
