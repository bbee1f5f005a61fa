//! How a fabric shares its paths and heals, and what it costs to follow the kernel's routes.

use std::collections::BTreeSet;
use std::time::Duration;

use ecnctl_tests::Release;
use ecnctl_tests::fabric::{Daemon, Fabric, Gaps, flow_frame};
use ecnctl_tests::frame::Ecn;
use ecnctl_tests::frame::Family;
use ecnctl_tests::traffic::UdpFlow;

use crate::forwarding::{Edge, line_of, static_trill, trill, trill_with, vxlan_between, with_xdp};
use crate::load::Path;
use crate::report::{Report, Target};
use crate::series::{Series, alternate};

const FLOWS: u16 = 64;

/// Breaks or mends something of the spine at this position.
type Failure<'a> = &'a dyn Fn(usize, bool);

pub fn run() -> Report {
    let mut report = Report::of_comparisons();
    let fabric = Fabric::leaf_spine(Daemon::Bird);
    shares(&fabric, &mut report);
    repairs(&fabric, &mut report);
    drop(fabric);
    rates(&mut report);
    report
}

fn shares(fabric: &Fabric, report: &mut Report) {
    let (header, tap) = (fabric.introduce(0, 1), fabric.hosts[0].tap("eth0"));
    let spine = &fabric.switches[Fabric::SPINES.start].node;
    let through = || spine.stats("swp1").count("operations.trill_transit");
    let share = |round: u16| {
        let before = through();
        (0..FLOWS).for_each(|flow| tap.send(&flow_frame(&header, round * FLOWS + flow, 0)));
        100.0 * (through() - before) as f64 / f64::from(FLOWS)
    };
    let measure = format!("{FLOWS} flows: % on the first of two paths");
    report.figure(
        &measure,
        &(0..21).map(share).collect(),
        None,
        Target::Between(35.0, 65.0),
    );

    let [sender, receiver] = [&fabric.hosts[0], &fabric.hosts[1]];
    let start = |_| UdpFlow::fixed(sender, receiver, Family::V4.host(2), Ecn::Ect0, 200, 100);
    let flows: Vec<UdpFlow> = (0..FLOWS).map(start).collect();
    std::thread::sleep(Duration::from_secs(5));
    let reordered: u64 = flows.iter().map(UdpFlow::reordered).sum();
    let measure = format!("{FLOWS} flows of 500 packets: packets reordered");
    report.figure(
        &measure,
        &Series::from_iter([reordered as f64]),
        None,
        Target::AtMost(0.0),
    );
}

/// Floods take only one of the two spines at a time, so a round fails each, and keeps the worse.
fn repairs(fabric: &Fabric, report: &mut Report) {
    let pull = |spine, is_broken| {
        let cable = &fabric.cables_of(1) & &fabric.cables_of(spine);
        cable
            .iter()
            .for_each(|&cable| fabric.pull(cable, is_broken));
    };
    let silence = |spine, is_broken| fabric.silence(&fabric.cables_of(spine), is_broken);
    let failures: [(&str, Failure); 2] = [("A pulled link", &pull), ("A silent spine", &silence)];
    for (name, set) in failures {
        let once = |spine| {
            let gaps = fabric.gaps(|| set(spine, true));
            set(spine, false);
            fabric.settle(&BTreeSet::new());
            gaps
        };
        let rounds: Vec<Vec<Gaps>> = (0..3).map(|_| Fabric::SPINES.map(once).collect()).collect();
        let mut row = |kind: &str, gap: fn(&Gaps) -> Duration, most| {
            let worst = |round: &Vec<Gaps>| round.iter().map(gap).max().unwrap_or_default();
            let series = rounds
                .iter()
                .map(|it| worst(it).as_secs_f64() * 1e3)
                .collect();
            report.figure(
                &format!("{name}: gap in {kind}, ms"),
                &series,
                None,
                Target::AtMost(most),
            );
        };
        row("unicast", |gaps| gaps.unicast, 300.0);
        row("broadcast", |gaps| gaps.broadcast, 1000.0);
    }
}

/// The edge's locator, and routes to this many nicknames, the other edge's among them.
fn add_routes(edge: &Edge, nicknames: u16) {
    let routes = (1..=nicknames)
        .filter(|&it| it != u16::from(edge.number))
        .map(|nickname| {
            let [high, low] = nickname.to_be_bytes();
            format!("route add 10.7.{high}.{low} via 203.0.113.{}\n", edge.other)
        });
    let locator = format!("address add 10.7.0.{} dev lo\n", edge.number);
    edge.node.forward();
    edge.node.ip_batch(&(locator + &routes.collect::<String>()));
}

fn locators<const NICKNAMES: u16>(edge: &Edge) {
    add_routes(edge, NICKNAMES);
    edge.node
        .apply(&trill_with(edge, "locators = '10.7.0.0/16'"));
}

fn vxlan(edge: &Edge) {
    add_routes(edge, 2);
    vxlan_between(edge, "10.7.0");
}

fn last_release(edge: &Edge) {
    let releases = Release::all().expect("the releases, which `cargo xtask test` builds");
    releases[releases.len() - 1].apply(edge.node, &static_trill(edge));
}

fn rates(report: &mut Report) {
    let lines = [vxlan, locators::<2>, locators::<1000>, trill, last_release].map(line_of);
    let accelerated = with_xdp(line_of(locators::<2>));
    let paths = (lines.each_ref()).map(|line| Path::on_one_subnet(&line.sender, &line.receiver));
    let xdp = Path::on_one_subnet(&accelerated.sender, &accelerated.receiver);
    // TCP goes first, since its replies teach the nodes where the receiver is.
    let bulk = |path: &Path| path.bulk(Duration::from_millis(300)).mbit_per_second() / 1e3;
    paths.iter().for_each(|path| _ = bulk(path));
    let [peer, ours] = alternate(31, [paths[0], xdp], bulk);
    let measure = "`locators` and `xdp = true`: bulk TCP, Gbit/s";
    report.ratio(measure, &ours, ("VXLAN", &peer), Target::AtLeast(0.85));

    let [vxlan, few, many, fixed, released] = alternate(61, paths, |path| path.small_generated());
    for (measure, ours, peer, least) in [
        ("`locators`", &few, ("VXLAN", &vxlan), 1.3),
        ("1,000 nicknames", &many, ("2", &few), 0.9),
        (
            "Static routes",
            &fixed,
            ("the last release", &released),
            1.0,
        ),
    ] {
        let measure = format!("{measure}: kpps from a generator");
        report.ratio(&measure, ours, peer, Target::AtLeast(least));
    }
}
