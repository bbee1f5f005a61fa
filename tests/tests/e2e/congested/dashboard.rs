//! The Grafana dashboard's queries, in a real Prometheus.

use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip, flags};
use ecnctl_tests::{Prometheus, wait_until};
use serde_json::Value;

use super::origins::{LABELS, frames};
use super::{LOCAL, REMOTE, edge, edge_config, from_rbridge};

ecnctl_tests::tests! {
    every_query_has_an_answer_under_load: [Tool("prometheus"), NativeSpeed],
}

const DASHBOARD: &str = include_str!("../../../../packaging/grafana/dashboard.json");

/// As Grafana sends it, with every node and interface chosen.
fn expanded(query: &Value) -> String {
    let query = query.as_str().unwrap().replace("$__rate_interval", "1m");
    query.replace("$instance", ".*").replace("$interface", ".*")
}

fn every_query_has_an_answer_under_load() {
    let bench = edge("");
    let slow = "[interfaces.eth0]\nrate = '1mbit'";
    let _serve = (bench.node).serve(&edge_config(LABELS).replace("[interfaces.eth0]", slow));
    let prometheus = Prometheus::start(&bench.node, &[("leaf", "127.0.0.1:9600".to_owned())]);
    let inner = Ethernet::new(LOCAL, REMOTE).vlan(1);
    let asterisk = from_rbridge(
        2,
        flags::ecn(Ecn::Ect0),
        &inner.ip(&Ip::new(Family::V4, Ecn::NotEct)),
    );
    let (trunk, load) = (bench.peer.tap("eth1"), [frames(), vec![asterisk]].concat());
    wait_until("overload, in several scrapes", || {
        load.iter().for_each(|frame| trunk.send(frame));
        !prometheus
            .query("count_over_time((ecnctl_overloaded == 1)[1m:500ms]) > 3")
            .is_empty()
    });

    let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
    let mut checked = 0;
    for panel in dashboard["panels"].as_array().unwrap() {
        for target in panel["targets"].as_array().into_iter().flatten() {
            let (title, series) = (
                &panel["title"],
                prometheus.query(&expanded(&target["expr"])),
            );
            let values = || series.iter().map(|(_, value)| *value);
            assert!(
                !series.is_empty() && values().all(f64::is_finite),
                "{title}: {series:?}"
            );
            let counts_faults = ["Nodes that do not", "Unhealthy nodes", "Problems by node"];
            let is_quiet = values().all(|value| value == 0.0);
            assert_eq!(
                is_quiet,
                counts_faults.iter().any(|it| title == it),
                "{title}: {series:?}"
            );
            // Only a download queue has a direction.
            let legend = target["legendFormat"]
                .as_str()
                .unwrap_or("")
                .replace("{{direction}}", "");
            for (label, _) in legend.split("{{").filter_map(|rest| rest.split_once("}}")) {
                assert!(series[0].0[label].is_string(), "{title} lacks {label}");
            }
            checked += 1;
        }
    }
    assert_eq!(checked, DASHBOARD.matches("\"expr\"").count());
    let variables = dashboard["templating"]["list"].as_array().unwrap().iter();
    for variable in variables.filter(|variable| variable["type"] == "query") {
        let query = expanded(&variable["query"]).replace("label_values(", "");
        let (selector, label) = query.trim_end_matches(')').rsplit_once(", ").unwrap();
        assert!(
            prometheus.query(selector)[0].0[label].is_string(),
            "{query}"
        );
    }
}
