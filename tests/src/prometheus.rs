//! A real Prometheus in a node, with the alerts that ecnctl ships.

use std::path::Path;

use serde_json::{Value, json};

use crate::{Node, Process, wait_until};

const ADDRESS: &str = "127.0.0.1:9090";

pub struct Prometheus<'a> {
    node: &'a Node,
    _server: Process,
}

impl<'a> Prometheus<'a> {
    /// Scrapes each address several times a second, as the instance of that name. Returns when
    /// each has two samples: until then `rate` leaves it out, and a query ranks only the others.
    pub fn start(node: &'a Node, targets: &[(&str, String)]) -> Self {
        let alerts =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("../packaging/prometheus/alerts.yml");
        let targets: Vec<Value> = (targets.iter())
            .map(|(name, address)| json!({ "targets": [address], "labels": { "instance": name } }))
            .collect();
        let config = json!({
            "global": { "scrape_interval": "500ms", "evaluation_interval": "500ms" },
            "rule_files": [alerts],
            "scrape_configs": [{ "job_name": "ecnctl", "static_configs": targets }],
        });
        let mut server = node.spawn([
            "prometheus".to_owned(),
            format!(
                "--config.file={}",
                node.write("prometheus.yml", config.to_string())
            ),
            format!("--storage.tsdb.path={}", node.path("prometheus")),
            format!("--web.listen-address={ADDRESS}"),
        ]);
        wait_until("Prometheus to start", || {
            assert!(server.is_running(), "Prometheus ended");
            server.stderr().contains("ready to receive")
        });
        let prometheus = Self {
            node,
            _server: server,
        };
        wait_until("two scrapes of each target", || {
            prometheus.query("sum_over_time(up[1m]) >= 2").len() == targets.len()
        });
        prometheus
    }

    /// The labels and the value of each series that the query gives now.
    #[track_caller]
    pub fn query(&self, query: &str) -> Vec<(Value, f64)> {
        let server = format!("http://{ADDRESS}");
        let words = ["promtool", "query", "instant", "-o", "json", &server, query];
        let series = self.node.try_run(words).json();
        let read = |series: &Value| {
            let value = series["value"][1].as_str().and_then(|it| it.parse().ok());
            (series["metric"].clone(), value.expect("a number"))
        };
        series
            .as_array()
            .expect("a vector")
            .iter()
            .map(read)
            .collect()
    }
}
