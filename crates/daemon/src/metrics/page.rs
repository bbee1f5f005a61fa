//! One scrape's samples, gathered in any order and written in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt;

use ecnctl_loader::config::printable;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

/// A metric's name, without `ecnctl_` or `_total`, and its help text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Metric(pub &'static str, pub &'static str);

type Labels = Vec<(&'static str, String)>;

#[derive(Debug)]
enum Value {
    Counter(u64),
    Seconds(f64),
    Gauge(f64),
    /// The sum, and each bucket's upper edge and own count.
    Histogram(f64, Vec<(f64, u64)>),
}

#[derive(Debug, Default)]
pub struct Page(BTreeMap<Metric, Vec<(Labels, Value)>>);

/// Adds samples that share some labels.
pub struct Scope<'a> {
    page: &'a mut Page,
    labels: Labels,
}

impl Page {
    pub fn scope(&mut self) -> Scope<'_> {
        Scope {
            page: self,
            labels: Vec::new(),
        }
    }

    pub fn into_text(self) -> Result<String, fmt::Error> {
        let mut registry = Registry::with_prefix("ecnctl");
        registry.register_collector(Box::new(self));
        let mut text = String::new();
        prometheus_text::encode(&mut text, &registry)?;
        Ok(text)
    }
}

impl Scope<'_> {
    pub fn with(&mut self, label: &'static str, value: impl ToString) -> Scope<'_> {
        let mut labels = self.labels.clone();
        labels.push((label, printable(&value.to_string())));
        Scope {
            page: self.page,
            labels,
        }
    }

    pub fn counter(&mut self, metric: Metric, count: u64) {
        self.add(metric, Value::Counter(count));
    }

    /// For a cell of a large table, most of which stays at zero on any one interface.
    pub fn sparse_counter(&mut self, metric: Metric, count: u64) {
        if count > 0 {
            self.counter(metric, count);
        }
    }

    pub fn seconds_counter(&mut self, metric: Metric, seconds: f64) {
        self.add(metric, Value::Seconds(seconds));
    }

    pub fn gauge(&mut self, metric: Metric, value: f64) {
        self.add(metric, Value::Gauge(value));
    }

    pub fn flag(&mut self, metric: Metric, value: bool) {
        self.gauge(metric, value.into());
    }

    /// The last bucket's edge is `f64::MAX`.
    pub fn histogram(&mut self, metric: Metric, sum: f64, buckets: Vec<(f64, u64)>) {
        self.add(metric, Value::Histogram(sum, buckets));
    }

    fn add(&mut self, metric: Metric, value: Value) {
        let samples = self.page.0.entry(metric).or_default();
        samples.push((self.labels.clone(), value));
    }
}

impl Collector for Page {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        for (Metric(name, help), samples) in &self.0 {
            let kind = match samples[0].1 {
                Value::Counter(_) | Value::Seconds(_) => MetricType::Counter,
                Value::Gauge(_) => MetricType::Gauge,
                Value::Histogram(..) => MetricType::Histogram,
            };
            let mut family = encoder.encode_descriptor(name, help, None, kind)?;
            for (labels, value) in samples {
                let mut sample = family.encode_family(labels)?;
                match value {
                    Value::Counter(n) => sample.encode_counter::<NoLabelSet, _, u64>(n, None),
                    Value::Seconds(s) => sample.encode_counter::<NoLabelSet, _, u64>(s, None),
                    Value::Gauge(value) => sample.encode_gauge(value),
                    Value::Histogram(sum, buckets) => {
                        let count = buckets.iter().map(|(_, count)| count).sum();
                        sample.encode_histogram::<NoLabelSet>(*sum, count, buckets, None)
                    }
                }?;
            }
        }
        Ok(())
    }
}
