//! Instruments that feed both `/metrics` and, where it is on, OTLP.
//!
//! Label values are `&'static str`, which is what keeps their number bounded.

use std::sync::atomic::AtomicU64;

use opentelemetry::{KeyValue, global, metrics as otlp};
use prometheus_client::{
    metrics::{counter, family::Family, gauge, histogram},
    registry::Registry,
};

use crate::export::exports_metrics;

type Labels<const N: usize> = [(&'static str, &'static str); N];

/// Registers the instruments of one service.
pub(crate) struct Builder {
    pub registry: Registry,
    role: &'static str,
    meter: Option<otlp::Meter>,
}

impl Builder {
    pub fn new(role: &'static str) -> Self {
        let registry = Registry::with_labels([("role".into(), role.into())].into_iter());
        Self { registry, role, meter: exports_metrics().then(|| global::meter("quorate")) }
    }

    pub fn counter<const N: usize>(
        &mut self,
        name: &'static str,
        help: &'static str,
    ) -> Counter<N> {
        let scraped = Family::default();
        self.registry.register(name, help, scraped.clone());
        let pushed =
            self.meter.as_ref().map(|meter| meter.u64_counter(name).with_description(help).build());
        Counter { role: self.role, scraped, pushed }
    }

    pub fn gauge<const N: usize>(&mut self, name: &'static str, help: &'static str) -> Gauge<N> {
        let scraped = Family::default();
        self.registry.register(name, help, scraped.clone());
        let pushed =
            self.meter.as_ref().map(|meter| meter.u64_gauge(name).with_description(help).build());
        Gauge { role: self.role, scraped, pushed }
    }

    pub fn histogram(
        &mut self,
        name: &'static str,
        help: &'static str,
        buckets: &[f64],
    ) -> Histogram {
        let scraped = histogram::Histogram::new(buckets.iter().copied());
        self.registry.register(name, help, scraped.clone());
        let pushed = (self.meter.as_ref()).map(|meter| {
            meter
                .f64_histogram(name)
                .with_description(help)
                .with_boundaries(buckets.to_vec())
                .build()
        });
        Histogram { role: self.role, scraped, pushed }
    }
}

pub(crate) struct Counter<const N: usize> {
    role: &'static str,
    scraped: Family<Labels<N>, counter::Counter>,
    pushed: Option<otlp::Counter<u64>>,
}

impl<const N: usize> Counter<N> {
    pub fn add(&self, labels: Labels<N>, amount: u64) {
        self.scraped.get_or_create(&labels).inc_by(amount);
        if let Some(pushed) = &self.pushed {
            pushed.add(amount, &attributes(self.role, &labels));
        }
    }
}

pub(crate) struct Gauge<const N: usize> {
    role: &'static str,
    scraped: Family<Labels<N>, gauge::Gauge<u64, AtomicU64>>,
    pushed: Option<otlp::Gauge<u64>>,
}

impl<const N: usize> Gauge<N> {
    pub fn set(&self, labels: Labels<N>, value: u64) {
        self.scraped.get_or_create(&labels).set(value);
        if let Some(pushed) = &self.pushed {
            pushed.record(value, &attributes(self.role, &labels));
        }
    }
}

pub(crate) struct Histogram {
    role: &'static str,
    scraped: histogram::Histogram,
    pushed: Option<otlp::Histogram<f64>>,
}

impl Histogram {
    pub fn observe(&self, value: f64) {
        self.scraped.observe(value);
        if let Some(pushed) = &self.pushed {
            pushed.record(value, &attributes(self.role, &[]));
        }
    }
}

fn attributes(role: &'static str, labels: &[(&'static str, &'static str)]) -> Vec<KeyValue> {
    labels.iter().chain(&[("role", role)]).map(|(key, value)| KeyValue::new(*key, *value)).collect()
}
