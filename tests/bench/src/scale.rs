//! What a node with 512 shaped ports costs to keep.

use std::fs;
use std::io::Write;
use std::net::TcpStream;
use std::thread::sleep;
use std::time::{Duration, Instant};

use ecnctl_tests::{Node, wait_until};

use crate::commands::{node_with_links, wall_time};
use crate::report::{Report, Target};
use crate::series::Series;

const PORTS: usize = 512;
const CONFIG: &str = "[interfaces.'eth*']\nrate = '100mbit'";
/// Long enough to hold one of the looks that `serve` takes unasked.
const IDLE: Duration = Duration::from_secs(120);

/// In seconds, of all its threads.
fn cpu_time(process: u32) -> f64 {
    let stat = fs::read_to_string(format!("/proc/{process}/stat")).expect("a process");
    let user_and_system = stat.split(' ').skip(13).take(2);
    user_and_system
        .map(|it| it.parse::<f64>().expect("ticks"))
        .sum::<f64>()
        / 100.0
}

fn resident_mb(process: u32) -> f64 {
    let status = fs::read_to_string(format!("/proc/{process}/status")).expect("a process");
    let kib = (status.lines()).find_map(|line| {
        line.strip_prefix("VmRSS:")?
            .strip_suffix("kB")?
            .trim()
            .parse::<f64>()
            .ok()
    });
    kib.expect("VmRSS") * 1024.0 / 1e6
}

/// Asks for the metrics twice a second for 30 s, and reads nothing.
fn stall_scrapers(node: &Node) -> Vec<TcpStream> {
    let ask = |_| {
        let mut stream = node
            .enter(|| TcpStream::connect("127.0.0.1:9600"))
            .expect("the exporter");
        stream
            .write_all(b"GET /metrics HTTP/1.1\r\n\r\n")
            .expect("a request");
        sleep(Duration::from_millis(500));
        stream
    };
    (0..60).map(ask).collect()
}

pub fn run() -> Report {
    let mut report = Report::of_comparisons();
    let mut row = |measure: &str, figure: f64, target| {
        report.figure(measure, &Series::from_iter([figure]), None, target);
    };
    let node = node_with_links(PORTS);
    let apply = format!("ecnctl apply -f {}", node.write("ports.toml", CONFIG));
    row("`apply`, s", wall_time(&node, &apply) / 1e3, Target::None);
    let status = wall_time(&node, "prlimit --nofile=1024 ecnctl status --check");
    row("`status`, s", status / 1e3, Target::None);

    let serve = node.serve(CONFIG);
    // Its start, and the look that follows it, are not idle time.
    sleep(Duration::from_secs(12));
    let before = cpu_time(serve.id());
    sleep(IDLE);
    let share = 100.0 * (cpu_time(serve.id()) - before) / IDLE.as_secs_f64();
    row("Idle `serve`, % of a core", share, Target::AtMost(1.0));

    node.run("tc qdisc del dev eth7 clsact");
    let lost = Instant::now();
    wait_until("the repair", || serve.stderr().contains("is missing"));
    row(
        "A lost filter is back, s",
        lost.elapsed().as_secs_f64(),
        Target::AtMost(1.0),
    );

    let before = resident_mb(serve.id());
    let scrapers = stall_scrapers(&node);
    row(
        "Memory that stalled scrapers add, MB",
        resident_mb(serve.id()) - before,
        Target::None,
    );
    drop((scrapers, serve));

    let detach = wall_time(&node, "prlimit --nofile=1024 ecnctl detach --all");
    row("`detach --all`, s", detach / 1e3, Target::AtMost(5.0));
    report
}
