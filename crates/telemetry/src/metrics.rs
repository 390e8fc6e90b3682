//! A service's metrics.

use std::{fmt, sync::Arc, time::Duration};

use prometheus_client::{encoding::text::encode, registry::Registry};

use crate::{
    LogMetrics,
    console::STDERR,
    instruments::{About, Builder, Counter, Gauge, Histogram},
    process,
};

pub(crate) const DECISION_SECONDS: [f64; 14] =
    [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0];
const SYNC_SECONDS: [f64; 11] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0];
const PHASES: [&str; 16] =
    ["0", "1", "2", "3", "4", "5", "6", "7", "8", "9", "10", "11", "12", "13", "14", "15+"];

pub(crate) fn phase_label(phase: u8) -> &'static str {
    PHASES[usize::from(phase).min(PHASES.len() - 1)]
}

/// The numbers against which dashboards and alerts read a service's other metrics.
#[derive(Clone, Copy, Debug, Default)]
pub struct Shape {
    /// n.
    pub parties: u32,
    /// t.
    pub tolerate: u32,
    /// How many members have this service's role.
    pub role_members: u32,
    /// How many of those this process hosts.
    pub hosted: u32,
}

/// One service's metrics. Clones share them.
#[derive(Clone)]
pub struct Metrics(Arc<Instruments>);

struct Instruments {
    shape: [Gauge<0>; 4],
    epoch: Gauge<0>,
    epoch_phase: Gauge<1>,
    sent: Counter<1>,
    sent_bytes: Counter<1>,
    received: Counter<1>,
    received_bytes: Counter<1>,
    decisions: Histogram,
    values: Counter<1>,
    views: Counter<0>,
    phases: Counter<1>,
    fallbacks: Counter<0>,
    late: Counter<0>,
    misbehaviour: Counter<1>,
    refusals: Counter<1>,
    queues: Gauge<1>,
    open_instances: Gauge<0>,
    links: Gauge<1>,
    syncs: Histogram,
    troubles: Gauge<1>,
    absent: Gauge<1>,
    convicted: Gauge<0>,
    log: LogMetrics,
    registry: Registry,
}

impl Metrics {
    /// Metrics labelled with `role`. `offences` and `limits` name the series that start at zero:
    /// Prometheus cannot see the first increase of a series that did not exist.
    pub fn new(
        role: &'static str,
        shape: Shape,
        offences: &[&'static str],
        limits: &[&'static str],
    ) -> Self {
        let mut new = Builder::new(role);
        let gauges = [
            ("quorate_parties", "Members of the cluster (n)"),
            ("quorate_tolerated_faults", "Faulty members that the cluster tolerates (t)"),
            ("quorate_role_members", "Members of the cluster that have this role"),
            ("quorate_hosted_members", "Members that this process hosts"),
        ];
        let gauges = gauges.map(|(name, help)| new.gauge(About(name, "{member}", help)));
        process::register(&mut new);
        new.observed_counter(
            About("quorate_dropped_log_lines", "{line}", "Lines that standard error did not take"),
            || Some(STDERR.dropped() as f64),
        );
        let all = Instruments {
            shape: gauges,
            epoch: new.gauge(About(
                "quorate_epoch",
                "{epoch}",
                "Changes of the members that the process knows of",
            )),
            epoch_phase: new.gauge(About(
                "quorate_epoch_phase",
                "{process}",
                "1 for the phase of its epoch that the process is in",
            )),
            sent: new.counter(About(
                "quorate_messages_sent",
                "{message}",
                "Messages sent to other members",
            )),
            sent_bytes: new.counter(About(
                "quorate_sent_bytes",
                "By",
                "Bytes of the messages sent",
            )),
            received: new.counter(About(
                "quorate_messages_received",
                "{message}",
                "Messages received from other members",
            )),
            received_bytes: new.counter(About(
                "quorate_received_bytes",
                "By",
                "Bytes of the messages received",
            )),
            decisions: new.histogram(
                About(
                    "quorate_decision_seconds",
                    "s",
                    "Time from first hearing of an instance to learning its decision",
                ),
                &DECISION_SECONDS,
            ),
            values: new.counter(About(
                "quorate_decided_values",
                "{decision}",
                "Decisions learnt, by value: 0, 1, bytes or none",
            )),
            views: new.counter(About(
                "quorate_view_changes",
                "{view}",
                "Views, or rounds of ABBA, entered after the first",
            )),
            phases: new.counter(About(
                "quorate_phases_started",
                "{phase}",
                "Phases of dissemination started",
            )),
            fallbacks: new.counter(About(
                "quorate_fallbacks",
                "{fallback}",
                "Times that a member joined SyncBA's fallback",
            )),
            late: new.counter(About(
                "quorate_late_messages",
                "{message}",
                "Messages of SyncBA that missed their round",
            )),
            misbehaviour: new.counter(About(
                "quorate_misbehaviour",
                "{message}",
                "Messages that no honest member sends",
            )),
            refusals: new.counter(About(
                "quorate_refusals",
                "{refusal}",
                "Requests and messages refused at a limit",
            )),
            queues: new.gauge(About("quorate_queue_depth", "{item}", "Items waiting in a queue")),
            open_instances: new.gauge(About(
                "quorate_open_instances",
                "{instance}",
                "Instances in memory",
            )),
            links: new.gauge(About("quorate_links", "{link}", "Links to peer processes")),
            syncs: new.histogram(
                About("quorate_store_sync_seconds", "s", "Time to make one batch durable"),
                &SYNC_SECONDS,
            ),
            troubles: new.gauge(About(
                "quorate_troubles",
                "{trouble}",
                "What the process reports as wrong",
            )),
            absent: new.gauge(About(
                "quorate_absent_members",
                "{member}",
                "Members that the process does not wait for",
            )),
            convicted: new.gauge(About(
                "quorate_convicted_members",
                "{member}",
                "Members that the process's stored evidence proves to have signed twice",
            )),
            log: LogMetrics::new(&mut new),
            registry: new.registry,
        };
        [&all.views, &all.fallbacks, &all.late].iter().for_each(|counter| counter.add([], 0));
        offences.iter().for_each(|offence| all.misbehaviour.add([("offence", offence)], 0));
        limits.iter().for_each(|limit| all.refusals.add([("limit", limit)], 0));
        let metrics = Self(Arc::new(all));
        metrics.shape(shape);
        metrics
    }

    /// The cluster's numbers, which change with its members.
    pub fn shape(&self, Shape { parties, tolerate, role_members, hosted }: Shape) {
        for (gauge, value) in self.0.shape.iter().zip([parties, tolerate, role_members, hosted]) {
            gauge.set([], value.into());
        }
    }

    /// The process's epoch, and for each phase whether it is in that.
    pub fn epoch(&self, epoch: u32, phases: impl IntoIterator<Item = (&'static str, bool)>) {
        self.0.epoch.set([], epoch.into());
        for (phase, is_current) in phases {
            self.0.epoch_phase.set([("phase", phase)], is_current.into());
        }
    }

    /// Those of the cluster's log.
    pub fn log(&self) -> &LogMetrics {
        &self.0.log
    }

    /// Counts `messages` of one kind, of `bytes` in all, sent to other members.
    pub fn sent(&self, kind: &'static str, messages: u64, bytes: u64) {
        self.0.sent.add([("kind", kind)], messages);
        self.0.sent_bytes.add([("kind", kind)], bytes);
    }

    /// Counts `messages` of one kind, of `bytes` in all, received from other members.
    pub fn received(&self, kind: &'static str, messages: u64, bytes: u64) {
        self.0.received.add([("kind", kind)], messages);
        self.0.received_bytes.add([("kind", kind)], bytes);
    }

    /// The process learnt a decision: once for an instance, however many members it hosts.
    pub fn decided(&self, value: &'static str, latency: Duration) {
        self.0.values.add([("value", value)], 1);
        self.0.decisions.observe(latency.as_secs_f64());
    }

    /// A member entered a view, or a round of ABBA, other than its first.
    pub fn view_changed(&self) {
        self.0.views.add([], 1);
    }

    /// A member started this phase of dissemination.
    pub fn phase_started(&self, phase: u8) {
        self.0.phases.add([("phase", phase_label(phase))], 1);
    }

    /// A member joined SyncBA's fallback.
    pub fn fell_back(&self) {
        self.0.fallbacks.add([], 1);
    }

    /// A message of SyncBA missed its round.
    pub fn late_message(&self) {
        self.0.late.add([], 1);
    }

    /// A peer sent what no honest member sends.
    pub fn misbehaved(&self, offence: &'static str) {
        self.0.misbehaviour.add([("offence", offence)], 1);
    }

    /// A request or a message was refused at this limit.
    pub fn refused(&self, limit: &'static str) {
        self.0.refusals.add([("limit", limit)], 1);
    }

    /// How many items wait in a queue.
    pub fn queue_depth(&self, queue: &'static str, depth: usize) {
        self.0.queues.set([("queue", queue)], depth as u64);
    }

    /// How many instances are in memory.
    pub fn open_instances(&self, count: usize) {
        self.0.open_instances.set([], count as u64);
    }

    /// How many outgoing links are connected, and how many are trying to.
    pub fn links(&self, up: usize, down: usize) {
        self.0.links.set([("state", "up")], up as u64);
        self.0.links.set([("state", "down")], down as u64);
    }

    /// The store made a batch durable.
    pub fn synced(&self, took: Duration) {
        self.0.syncs.observe(took.as_secs_f64());
    }

    /// How many troubles of one cause the process has.
    pub fn troubles(&self, cause: &'static str, count: usize) {
        self.0.troubles.set([("cause", cause)], count as u64);
    }

    /// How many members the process does not expect to do `duty`.
    pub fn absent_members(&self, duty: &'static str, count: usize) {
        self.0.absent.set([("duty", duty)], count as u64);
    }

    /// How many members the stored evidence convicts.
    pub fn convicted_members(&self, count: usize) {
        self.0.convicted.set([], count as u64);
    }

    /// The OpenMetrics text that `/metrics` serves.
    pub fn render(&self) -> Result<String, fmt::Error> {
        let mut text = String::new();
        encode(&mut text, &self.0.registry)?;
        Ok(text)
    }
}

impl fmt::Debug for Metrics {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Metrics").finish_non_exhaustive()
    }
}
