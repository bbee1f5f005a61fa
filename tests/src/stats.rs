//! Reads `ecnctl stats --json` as a script would.

use serde_json::Value;

use crate::Node;

/// One interface's report. Paths are keys joined by dots, as in `queue.l4s.marked`.
#[derive(Clone, Debug)]
pub struct Stats(pub Value);

impl Node {
    #[track_caller]
    pub fn stats(&self, dev: &str) -> Stats {
        Stats(self.ecnctl_json(["stats", dev])["interfaces"][dev].take())
    }
}

impl Stats {
    /// Panics on a path that the report lacks, so that a misspelt one cannot read as zero.
    #[track_caller]
    pub fn get(&self, path: &str) -> &Value {
        let Some(value) = self.0.pointer(&format!("/{}", path.replace('.', "/"))) else {
            panic!("stats has no {path}");
        };
        value
    }

    #[track_caller]
    pub fn count(&self, path: &str) -> u64 {
        self.get(path).as_u64().expect("a count")
    }

    #[track_caller]
    pub fn number(&self, path: &str) -> f64 {
        self.get(path).as_f64().expect("a number")
    }

    /// The counters under `path` that are not zero, in order of name.
    #[track_caller]
    pub fn non_zero(&self, path: &str) -> Vec<(&str, u64)> {
        let counters = self
            .get(path)
            .as_object()
            .expect("a group of counters")
            .iter();
        let counts =
            counters.map(|(name, count)| (name.as_str(), count.as_u64().expect("a count")));
        let mut counts: Vec<_> = counts.filter(|(_, count)| *count > 0).collect();
        counts.sort();
        counts
    }

    /// The delay in `queue` of the packets forwarded since `earlier`, in milliseconds: the mean,
    /// and the upper edge of the histogram bucket that holds the 99th percentile.
    #[track_caller]
    pub fn delay_since(&self, earlier: &Self, queue: &str) -> (f64, f64) {
        let buckets = |stats: &Self| -> Vec<(f64, u64)> {
            let histogram = stats
                .get(&format!("queue.{queue}.delay.histogram"))
                .as_array()
                .expect("buckets");
            let read = |bucket: &Value| {
                bucket["to_us"]
                    .as_f64()
                    .zip(bucket["packets"].as_u64())
                    .expect("a bucket")
            };
            histogram.iter().map(read).collect()
        };
        let (before, after) = (buckets(earlier), buckets(self));
        let up_to = |edge: f64| {
            let sum = |buckets: &[(f64, u64)]| -> u64 {
                buckets
                    .iter()
                    .filter(|(to, _)| *to <= edge)
                    .map(|(_, packets)| packets)
                    .sum()
            };
            sum(&after).saturating_sub(sum(&before))
        };
        let packets = up_to(f64::INFINITY);
        assert!(packets > 0, "the {queue} queue forwarded nothing");
        let p99 = after
            .iter()
            .map(|(to, _)| *to)
            .find(|to| up_to(*to) * 100 >= packets * 99);
        let sum = format!("queue.{queue}.delay.sum_us");
        (
            (self.number(&sum) - earlier.number(&sum)) / packets as f64 / 1e3,
            p99.expect("a last bucket") / 1e3,
        )
    }
}
