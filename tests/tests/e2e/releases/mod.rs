//! The two promises, held against the real binaries of earlier releases: what scripts use keeps
//! working, and what runs is taken over whole.

mod interface;
mod takeover;

use std::collections::BTreeMap;

use ecnctl_tests::Release;
use serde_json::Value;

fn releases() -> Vec<Release> {
    Release::all().expect("the test needs `Releases`")
}

/// Every value in a report, by its JSON pointer.
fn leaves(report: &Value) -> BTreeMap<String, Value> {
    let children: Vec<(String, &Value)> = match report {
        Value::Object(fields) => fields.iter().map(|(key, it)| (key.clone(), it)).collect(),
        Value::Array(items) => (0..).map(|at: u32| at.to_string()).zip(items).collect(),
        leaf => return [(String::new(), leaf.clone())].into(),
    };
    let mut all = BTreeMap::new();
    for (key, child) in children {
        let below = leaves(child).into_iter();
        all.extend(below.map(|(path, leaf)| (format!("/{key}{path}"), leaf)));
    }
    all
}
