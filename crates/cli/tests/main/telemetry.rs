//! What real service processes send to an OTLP collector.

mod output;

use std::{
    collections::{BTreeSet, HashMap},
    sync::{Arc, Mutex},
};

use futures::TryStreamExt;
use opentelemetry_proto::tonic::{
    collector::{
        logs::v1::{logs_service_server::*, *},
        metrics::v1::{metrics_service_server::*, *},
        trace::v1::{trace_service_server::*, *},
    },
    common::v1::{KeyValue, any_value::Value},
    metrics::v1::Metric,
    resource::v1::Resource,
    trace::v1::Span,
};
use quorate_config::{Identity, Packing};
use quorate_proto::v1::{
    self, log_service_client::LogServiceClient, party_service_client::PartyServiceClient,
};
use tokio::net::TcpListener;
use tonic::{
    Request, Response, Status,
    transport::{Server, server::TcpIncoming},
};

use crate::{
    probe::metric,
    support::{Layout, eventually},
};

const CALLER_TRACE: &str = "0af7651916cd43dd8448eb211c80319c";

/// What has arrived, each with the name of its service.
#[derive(Default)]
struct Received {
    spans: Vec<(String, Span)>,
    metrics: Vec<(String, Metric)>,
    logs: BTreeSet<String>,
}

#[derive(Clone, Default)]
struct Collector(Arc<Mutex<Received>>);

#[tonic::async_trait]
impl TraceService for Collector {
    async fn export(
        &self,
        request: Request<ExportTraceServiceRequest>,
    ) -> Result<Response<ExportTraceServiceResponse>, Status> {
        for batch in request.into_inner().resource_spans {
            let spans = batch.scope_spans.into_iter().flat_map(|scope| scope.spans);
            self.0.lock().unwrap().spans.extend(spans.map(|span| (service(&batch.resource), span)));
        }
        Ok(Response::new(Default::default()))
    }
}

#[tonic::async_trait]
impl MetricsService for Collector {
    async fn export(
        &self,
        request: Request<ExportMetricsServiceRequest>,
    ) -> Result<Response<ExportMetricsServiceResponse>, Status> {
        for batch in request.into_inner().resource_metrics {
            let metrics = batch.scope_metrics.into_iter().flat_map(|scope| scope.metrics);
            self.0
                .lock()
                .unwrap()
                .metrics
                .extend(metrics.map(|metric| (service(&batch.resource), metric)));
        }
        Ok(Response::new(Default::default()))
    }
}

#[tonic::async_trait]
impl LogsService for Collector {
    async fn export(
        &self,
        request: Request<ExportLogsServiceRequest>,
    ) -> Result<Response<ExportLogsServiceResponse>, Status> {
        let batches = request.into_inner().resource_logs;
        self.0.lock().unwrap().logs.extend(batches.iter().map(|batch| service(&batch.resource)));
        Ok(Response::new(Default::default()))
    }
}

impl Collector {
    /// A collector, and its endpoint.
    async fn start() -> (Self, String) {
        let (collector, listener) =
            (Self::default(), TcpListener::bind("127.0.0.1:0").await.unwrap());
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        let server = Server::builder()
            .add_service(TraceServiceServer::new(collector.clone()))
            .add_service(MetricsServiceServer::new(collector.clone()))
            .add_service(LogsServiceServer::new(collector.clone()));
        tokio::spawn(server.serve_with_incoming(TcpIncoming::from(listener)));
        (collector, endpoint)
    }

    /// Waits until the spans of a name, or a height, hang together under one root and include all of `names`.
    async fn trace(&self, instance: &str, names: &[&str]) -> Vec<(String, Span)> {
        eventually(&format!("a connected trace of {instance}"), async || {
            let mut spans = self.0.lock().unwrap().spans.clone();
            spans.retain(|(_, span)| {
                ["instance", "height"].iter().any(|key| text(&span.attributes, key) == instance)
            });
            let is_known = |id| spans.iter().any(|(_, span)| span.span_id == id);
            let tops: Vec<_> =
                spans.iter().filter(|(_, span)| !is_known(span.parent_span_id.clone())).collect();
            let is_rooted = matches!(tops[..], [(_, root)] if root.parent_span_id.is_empty());
            let is_whole =
                names.iter().all(|name| spans.iter().any(|(_, span)| span.name == *name));
            (is_rooted && is_whole).then_some(spans)
        })
        .await
    }
}

fn text(attributes: &[KeyValue], key: &str) -> String {
    match attributes.iter().find(|pair| pair.key == key).and_then(|pair| pair.value.clone()?.value)
    {
        Some(Value::StringValue(text)) => text,
        Some(Value::IntValue(number)) => number.to_string(),
        _ => String::new(),
    }
}

fn service(resource: &Option<Resource>) -> String {
    text(&resource.as_ref().unwrap().attributes, "service.name")
}

/// Each span's name, after that of its parent.
fn edges(trace: &[(String, Span)]) -> BTreeSet<(&str, &str)> {
    let names: HashMap<_, _> =
        trace.iter().map(|(_, span)| (&span.span_id, span.name.as_str())).collect();
    trace
        .iter()
        .filter_map(|(_, span)| Some((*names.get(&span.parent_span_id)?, span.name.as_str())))
        .collect()
}

fn exporting_to(endpoint: &str) -> Vec<(String, String)> {
    let delays =
        ["OTEL_BSP_SCHEDULE_DELAY", "OTEL_BLRP_SCHEDULE_DELAY", "OTEL_METRIC_EXPORT_INTERVAL"];
    let variables = delays
        .map(|name| (name, "300"))
        .into_iter()
        .chain([("OTEL_EXPORTER_OTLP_ENDPOINT", endpoint)]);
    variables.map(|(name, value)| (name.into(), value.into())).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn one_decision_is_one_trace_and_metrics_and_logs_arrive_too() {
    let (collector, endpoint) = Collector::start().await;
    let packing = Packing { quorum: 4, relayer: 64, party: 16 };
    // No sender grows impatient and goes round the relayers, however loaded the machine is.
    let delta = std::time::Duration::from_secs(2);
    let cluster =
        Layout { packing, delta, env: exporting_to(&endpoint), ..Layout::new(32, 2) }.start().await;

    // Seven clients, each with a call of its own; the first is inside a trace of its own.
    for member in 0..7 {
        let value = quorate_client::value_to_proto(quorate_protocol::Value::One).into();
        let mut request = Request::new(v1::ProposeRequest {
            instance: "apart".into(),
            value,
            ..Default::default()
        });
        if member == 0 {
            let header = format!("00-{CALLER_TRACE}-b7ad6b7169203331-01");
            request.metadata_mut().insert("traceparent", header.parse().unwrap());
        }
        PartyServiceClient::new(cluster.channel("party-0", &Identity::Member(member)))
            .propose(request)
            .await
            .unwrap();
    }
    let trace = collector
        .trace("apart", &["decision", "Party/Propose", "quorum", "relayer", "party"])
        .await;
    assert!(trace.iter().all(|(_, span)| span.trace_id == trace[0].1.trace_id));
    for edge in [("decision", "Party/Propose"), ("Party/Propose", "quorum"), ("quorum", "relayer")]
    {
        assert!(edges(&trace).contains(&edge), "{edge:?} is not in {:?}", edges(&trace));
    }
    let services: BTreeSet<_> = trace.iter().map(|(service, _)| service.as_str()).collect();
    assert_eq!(services, ["quorate-party", "quorate-quorum", "quorate-relayer"].into());
    let links =
        trace.iter().flat_map(|(_, span)| &span.links).map(|link| hex::encode(&link.trace_id));
    assert_eq!(links.collect::<Vec<_>>(), [CALLER_TRACE]);

    cluster.run("propose together 1").says(0, "decided 1");
    let other = collector
        .trace("together", &["decision", "Coordinator/ProposeAll", "quorum", "relayer", "party"])
        .await;
    assert!(edges(&other).contains(&("Coordinator/ProposeAll", "quorum")), "{:?}", edges(&other));
    assert_ne!(other[0].1.trace_id, trace[0].1.trace_id);

    eventually("metrics and logs", async || {
        let received = collector.0.lock().unwrap();
        let has = |service: &str, metric: &str| {
            received.metrics.iter().any(|(from, sent)| from == service && sent.name == metric)
        };
        let has_metrics = has("quorate-relayer", "quorate_messages_sent")
            && has("quorate-party", "quorate_decision_seconds");
        (has_metrics && received.logs.len() == 4).then_some(())
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn each_block_is_a_trace_and_the_log_has_metrics_of_its_own() {
    let (collector, endpoint) = Collector::start().await;
    let (packing, env) = (Packing { quorum: 4, relayer: 4, party: 4 }, exporting_to(&endpoint));
    let mut cluster = Layout { packing, env, ..Layout::new(4, 1) }.start().await;
    let mut ids = BTreeSet::new();
    for height in ["0", "1"] {
        cluster.run("log append --member 1 --text entry").says(0, "");
        let trace = collector.trace(height, &["block", "quorum", "party"]).await;
        ids.extend(trace.into_iter().map(|(_, span)| span.trace_id));
    }
    assert_eq!(ids.len(), 2);
    let gap = v1::AppendRequest {
        writer: "new".into(),
        sequence: 9,
        entries: vec!["gap".into()],
        ..Default::default()
    };
    let mut log = LogServiceClient::new(cluster.channel("party-0", &Identity::Member(0)));
    let answers = log.append(futures::stream::iter([gap])).await.unwrap().into_inner();
    assert_eq!(answers.try_collect::<Vec<_>>().await.unwrap_err().code(), tonic::Code::Aborted);

    cluster.kill("quorum-0");
    let mut append = cluster.command("log append --member 1 --text late --timeout 1s".split(' '));
    assert!(!append.output().unwrap().status.success());
    let party = async |name| metric(&cluster, "party-0", &[name]).await;
    eventually("a waiting entry", async || {
        (party("quorate_log_waiting_entries").await >= 1.0).then_some(())
    })
    .await;
    for twice in ["quorate_log_length", "quorate_log_entries_total", "log_append_seconds_count"] {
        assert_eq!(party(twice).await, 2.0, "{twice}");
    }
    for some in ["quorate_log_kept_bytes", "quorate_log_messages_sent_total", "log_refusals_total"]
    {
        assert!(party(some).await > 0.0, "{some}");
    }
    for none in ["quorate_decision_seconds_count", "quorate_log_first_index"] {
        assert_eq!(party(none).await, 0.0, "{none}");
    }
    assert_eq!(metric(&cluster, "party-0", &["quorate_messages_", "batch"]).await, 0.0);
}

#[tokio::test]
async fn a_collector_that_never_answers_stops_neither_decisions_nor_a_clean_exit() {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let env = exporting_to(&format!("http://{}", silent.local_addr().unwrap()));
    let packing = Packing { quorum: 4, relayer: 4, party: 4 };
    let mut cluster = Layout { packing, env, ..Layout::new(4, 1) }.start().await;
    cluster.run("propose unheard 1").says(0, "decided 1");
    assert!(cluster.terminate("quorum-0").await.success());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_gauge_that_never_changes_is_in_every_delta() {
    let (collector, endpoint) = Collector::start().await;
    let mut env = exporting_to(&endpoint);
    env.push(("OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE".into(), "Delta".into()));
    let mut cluster = Layout { env, ..Layout::new(4, 1) }.create(|_| {});
    cluster.start("party-0").await;
    eventually("three exports of n", async || {
        let metrics = &collector.0.lock().unwrap().metrics;
        let exports = metrics.iter().filter(|(_, metric)| metric.name == "quorate_parties");
        (exports.count() >= 3).then_some(())
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn keywords_ignore_case() {
    let (collector, endpoint) = Collector::start().await;
    let mut env = exporting_to(&endpoint);
    let keywords = [
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "GRPC"),
        ("OTEL_METRICS_EXPORTER", "OTLP"),
        ("OTEL_LOGS_EXPORTER", "None"),
        ("OTEL_TRACES_SAMPLER", "ALWAYS_OFF"),
    ];
    env.extend(keywords.map(|(name, value)| (name.into(), value.into())));
    let packing = Packing { quorum: 4, relayer: 4, party: 4 };
    let mut cluster = Layout { packing, env, ..Layout::new(4, 1) }.start().await;
    cluster.run("propose untraced 1").says(0, "decided 1");
    // An exit flushes whatever there is to export.
    assert!(cluster.terminate("quorum-0").await.success());
    let log = cluster.log("quorum-0");
    assert!(!log.contains("not exported") && !log.contains("OTEL_"), "{log}");
    let received = collector.0.lock().unwrap();
    assert!(!received.metrics.is_empty() && received.spans.is_empty() && received.logs.is_empty());
}
