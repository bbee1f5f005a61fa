//! The Prometheus endpoint. Each scrape reads the kernel afresh.

mod bgp;
mod http;
mod interface;
mod origins;
mod page;
mod paths;
mod rules;

use ecnctl_loader::stats::Stats;
use ecnctl_loader::status::Severity;
use ecnctl_loader::{Error, Node};
use tokio::net::TcpListener;

use self::page::{Metric, Page};
use crate::report::Reporter;

const BUILD: Metric = Metric(
    "build_info",
    "The version of the process that serves this page.",
);
const HEALTHY: Metric = Metric(
    "interface_healthy",
    "1 while an interface is attached as configured.",
);
const PENDING: Metric = Metric(
    "interface_pending",
    "1 while a configured interface is absent.",
);
const NODE_HEALTHY: Metric = Metric("healthy", "1 while the node has all that it should have.");
const ATTACHED: Metric = Metric("attached_interfaces", "How many interfaces are attached.");

pub async fn serve(listener: TcpListener, reporter: Reporter) {
    let scrape = move || {
        let page = gather(&reporter).map_err(|error| error.to_string())?;
        page.into_text().map_err(|error| error.to_string())
    };
    http::serve(listener, Box::new(scrape)).await;
}

fn gather(reporter: &Reporter) -> Result<Page, Error> {
    let node = Node::open()?;
    let mut page = Page::default();
    let mut scope = page.scope();
    scope
        .with("version", env!("CARGO_PKG_VERSION"))
        .flag(BUILD, true);
    let (status, report) = (node.status(None)?, reporter.report());
    scope.flag(
        NODE_HEALTHY,
        status.healthy && report.problems().count() == 0,
    );
    scope.gauge(ATTACHED, node.attached_indexes().count() as f64);
    for (name, status) in status.interfaces {
        let healthy = status
            .findings
            .iter()
            .all(|finding| finding.severity != Severity::Problem);
        let mut scope = scope.with("interface", name);
        scope.flag(HEALTHY, healthy);
        scope.flag(PENDING, status.pending);
    }
    for (name, stats) in &Stats::new(&node.readings(None)?).interfaces {
        interface::add(&mut scope.with("interface", name), stats);
    }
    origins::add(&mut scope, &node.origins()?);
    rules::add(&mut scope, &node.rules()?);
    bgp::add(&mut scope, &report);
    paths::add(&mut scope, &reporter.paths);
    Ok(page)
}
