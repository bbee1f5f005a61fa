//! The Prometheus endpoint. Each scrape reads the kernel afresh.

mod bgp;
mod http;
mod interface;
mod page;
mod paths;
mod rules;

use ecnctl_loader::stats::Stats;
use ecnctl_loader::status::Severity;
use ecnctl_loader::{Error, Node};
use tokio::net::TcpListener;

use self::page::{Metric, Page};
use super::Reporter;

const BUILD: Metric = Metric(
    "build_info",
    "The version of the process that serves this page.",
);
const HEALTHY: Metric = Metric(
    "interface_healthy",
    "1 while an interface is attached as configured.",
);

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
    for (name, status) in node.status(None)?.interfaces {
        let healthy = status
            .findings
            .iter()
            .all(|finding| finding.severity != Severity::Problem);
        scope.with("interface", name).flag(HEALTHY, healthy);
    }
    let report = reporter.report();
    if node.state_id().is_none() {
        for name in &report.faults.lost_interfaces {
            scope.with("interface", name).flag(HEALTHY, false);
        }
    }
    for (name, stats) in &Stats::new(&node.readings(None)?).interfaces {
        interface::add(&mut scope.with("interface", name), stats);
    }
    rules::add(&mut scope, &node.rules()?);
    bgp::add(&mut scope, &report);
    paths::add(&mut scope, &reporter.paths);
    Ok(page)
}
