//! Two edge nodes that carry ECN across a trunk: ecnctl's data planes, and the kernel's VXLAN.

use std::net::UdpSocket;
use std::time::Duration;

use ecnctl_tests::frame::{Ecn, Ethernet, Family, Ip};
use ecnctl_tests::topology::Line;
use ecnctl_tests::traffic::on_cpus;
use ecnctl_tests::{Need, Node};
use socket2::Socket;

use crate::load::{Path, SMALL_PACKETS};
use crate::report::{Report, Target};
use crate::series::{Series, alternate};

/// A veth has no speed to believe. No load here reaches this rate.
const QUEUE: &str = r#"queue = "virtual", rate = "100gbit""#;

/// An edge node, as it sees the line. The two are numbered 1 and 2.
pub struct Edge<'a> {
    pub node: &'a Node,
    pub access: &'static str,
    pub trunk: &'static str,
    pub number: u8,
    pub other: u8,
    /// The other edge's MAC address.
    via: String,
}

pub fn line_of(configure: fn(&Edge)) -> Line<2> {
    let line = Line::new(["edge1", "edge2"]).on_one_subnet();
    let [first, second] = &line.nodes;
    for (node, peer, access, trunk, number) in [
        (first, second, "eth0", "eth1", 1),
        (second, first, "eth1", "eth0", 2),
    ] {
        let via = peer.mac(access).to_string();
        node.add_address(trunk, &format!("203.0.113.{number}/24"));
        // A NIC merges the segments that arrive (GRO). A veth does so only on request.
        node.run(format!("ethtool -K {trunk} gro on"));
        configure(&Edge {
            node,
            access,
            trunk,
            number,
            other: 3 - number,
            via,
        });
    }
    line
}

fn vxlan(edge: &Edge) {
    vxlan_between(edge, "203.0.113");
}

/// Each edge has the address of its number in `subnet`.
pub fn vxlan_between(edge: &Edge, subnet: &str) {
    let &Edge {
        node,
        access,
        trunk,
        number,
        other,
        ..
    } = edge;
    node.run(format!(
        "ip link add vx0 up mtu 1500 type vxlan id 1 dstport 4789 local {subnet}.{number} remote {subnet}.{other}"
    ));
    node.bridge(&[access, "vx0"]);
    // Where the kernel has br_netfilter, it would slow the bridge for nothing.
    node.try_run("sysctl net.bridge.bridge-nf-call-iptables=0");
    cut_into_frames(node, trunk);
}

/// A wire carries frames, but a veth would pass 64 KB on whole. ecnctl does this to its own trunks.
fn cut_into_frames(node: &Node, trunk: &str) {
    node.run(format!("ip link set {trunk} gso_max_segs 1"));
    // The other end merges nothing while this one claims that it can segment.
    node.run(format!("ethtool -K {trunk} tso off"));
}

/// What merging is worth. The kernel merges no TRILL or pseudowire frames ahead of a tc program.
fn vxlan_without_gro(edge: &Edge) {
    vxlan(edge);
    for device in ["vx0", edge.trunk] {
        edge.node.run(format!("ethtool -K {device} gro off"));
    }
}

/// No headers, tables or counters: as fast as a data plane at the tc hooks can be.
fn bare_redirect(
    &Edge {
        node,
        access,
        trunk,
        ..
    }: &Edge,
) {
    for (from, to) in [(access, trunk), (trunk, access)] {
        node.run(format!("tc qdisc add dev {from} clsact"));
        node.run(format!("tc filter add dev {from} ingress u32 match u32 0 0 action mirred egress redirect dev {to}"));
    }
    cut_into_frames(node, trunk);
}

pub fn trill(edge: &Edge) {
    edge.node.apply(&static_trill(edge));
}

pub fn static_trill(edge: &Edge) -> String {
    let Edge {
        trunk, other, via, ..
    } = edge;
    let route = format!(r#"routes = [{{ nickname = {other}, dev = "{trunk}", via = "{via}" }}]"#);
    trill_with(edge, &route)
}

pub fn trill_with(edge: &Edge, keys: &str) -> String {
    let Edge {
        access,
        trunk,
        number,
        ..
    } = edge;
    format!(
        r#"interfaces = {{ {access} = {{ trill = "access", {QUEUE} }}, {trunk} = {{ trill = "trunk", {QUEUE} }} }}
        [trill]
        nickname = {number}
        {keys}"#
    )
}

fn mpls(
    Edge {
        node,
        access,
        trunk,
        ..
    }: &Edge,
    push: &str,
    pop: &str,
) {
    node.apply(&format!(
        r#"interfaces = {{ {access} = {{ {QUEUE} }}, {trunk} = {{ {QUEUE} }} }}
        [mpls]
        classes = [{{ unmarked = 2, marked = 3 }}]
        push = [{{ {push}, dev = "{trunk}", labels = [100] }}]
        labels = [{{ label = 100, {pop} }}]"#
    ));
}

fn pseudowire(edge: &Edge) {
    let Edge { access, via, .. } = edge;
    mpls(
        edge,
        &format!(r#"from = "{access}", via = "{via}""#),
        &format!(r#"pop = "ethernet", dev = "{access}""#),
    );
}

pub fn with_xdp(line: Line<2>) -> Line<2> {
    line.nodes[0].ecnctl("set eth1 --xdp true");
    line.nodes[1].ecnctl("set eth0 --xdp true");
    line
}

/// The sender's subnet, then the receiver's.
const SUBNETS: [&str; 2] = ["192.0.2", "198.51.100"];

/// No labels and no ecnctl: as fast as a routed LSP can be.
fn bare_router(edge: &Edge) {
    let [near, far] = [edge.number, edge.other].map(|number| SUBNETS[usize::from(number) - 1]);
    edge.node.forward();
    edge.node
        .add_address(edge.access, &format!("{near}.254/24"));
    edge.node.run(format!(
        "ip route add {far}.0/24 via 203.0.113.{}",
        edge.other
    ));
    cut_into_frames(edge.node, edge.trunk);
}

fn routed_lsp(edge: &Edge) {
    bare_router(edge);
    let far = SUBNETS[usize::from(edge.other) - 1];
    mpls(edge, &format!(r#"prefix = "{far}.0/24""#), r#"pop = "ip""#);
}

fn routed_path(line: &Line<2>) -> Path<'_> {
    line.receiver.run("ip address flush dev eth0");
    line.receiver
        .add_address("eth0", &format!("{}.2/24", SUBNETS[1]));
    for (host, subnet) in [&line.sender, &line.receiver].into_iter().zip(SUBNETS) {
        host.run(format!("ip route add default via {subnet}.254"));
    }
    Path {
        sender: &line.sender,
        receiver: &line.receiver,
        address: format!("{}.2", SUBNETS[1]).parse().expect("an address"),
        next_hop: line.nodes[0].mac("eth0"),
    }
}

pub fn run() -> Report {
    const NAMES: [&str; 3] = ["TRILL", "MPLS pseudowire", "MPLS, routed"];
    let bridged = [vxlan, vxlan_without_gro, bare_redirect, trill, pseudowire].map(line_of);
    let routed_lines = [bare_router, routed_lsp].map(line_of);
    let accelerated = [trill, pseudowire].map(line_of).map(with_xdp);
    let [trill_xdp, pseudowire_xdp] = accelerated
        .each_ref()
        .map(|line| Path::on_one_subnet(&line.sender, &line.receiver));
    let [vxlan, without_gro, bare, trill, pseudowire] = bridged
        .each_ref()
        .map(|line| Path::on_one_subnet(&line.sender, &line.receiver));
    let [router, routed] = routed_lines.each_ref().map(routed_path);

    let mut report = Report::of_comparisons();
    let mut compare =
        |measure: &str, [peer, bare, router, ours @ ..]: &[Series; 6], targets: [Target; 3]| {
            for ((name, ours), target) in NAMES.iter().zip(ours).zip(targets) {
                let measure = format!("{name}: {measure}");
                report.ratio(&measure, ours, ("VXLAN", peer), target);
            }
            for (name, ceiling) in [("tc's own redirect", bare), ("Linux's routing", router)] {
                let measure = format!("({name}, no encapsulation: {measure})");
                report.ratio(&measure, ceiling, ("VXLAN", peer), Target::None);
            }
        };
    // TCP goes first, since its replies teach the nodes where the receiver is.
    let paths = [vxlan, bare, router, trill, pseudowire, routed];
    let [without_gro, bulk @ .., trill_xdp, pseudowire_xdp] = alternate(
        31,
        [
            without_gro,
            vxlan,
            bare,
            router,
            trill,
            pseudowire,
            routed,
            trill_xdp,
            pseudowire_xdp,
        ],
        |path| path.bulk(Duration::from_millis(300)).mbit_per_second() / 1e3,
    );
    compare("bulk TCP, Gbit/s", &bulk, [Target::None; 3]);
    for (load, measure) in SMALL_PACKETS {
        compare(
            &format!("kpps {load}"),
            &alternate(61, paths, measure),
            [1.5, 1.5, 1.3].map(Target::AtLeast),
        );
    }
    for (name, ours) in NAMES.iter().zip([&trill_xdp, &pseudowire_xdp]) {
        let measure = format!("{name} with `xdp = true`: bulk TCP, Gbit/s");
        report.ratio(&measure, ours, ("VXLAN", &bulk[0]), Target::AtLeast(0.85));
    }
    for (name, ours) in NAMES.iter().zip(&bulk[3..]) {
        let peer = ("VXLAN without GRO", &without_gro);
        report.ratio(
            &format!("{name}: bulk TCP, Gbit/s"),
            ours,
            peer,
            Target::None,
        );
    }
    if Need::Tcx.unmet().is_none() {
        for node in [&bridged[3], &bridged[4], &routed_lines[1]]
            .iter()
            .flat_map(|line| &line.nodes)
        {
            node.ecnctl("set eth0 eth1 --hook tcx");
        }
        let [peer, ours @ ..] = alternate(61, [vxlan, trill, pseudowire, routed], |path| {
            path.small_generated()
        });
        for (name, ours) in NAMES.iter().zip(&ours) {
            let measure = format!("{name} with `hook = \"tcx\"`: kpps from a generator");
            report.ratio(&measure, ours, ("VXLAN", &peer), Target::None);
        }
    }
    for (setting, line) in [("", &bridged[3]), (" with `xdp = true`", &accelerated[0])] {
        let measure = format!("TRILL{setting} and RPS: % of flows on the less used of two CPUs");
        report.figure(
            &measure,
            &Series::from_iter([spread(line)]),
            None,
            Target::None,
        );
    }
    report
}

/// Steers what arrives on the far trunk to two CPUs, and sees where 200 flows are delivered.
fn spread(line: &Line<2>) -> f64 {
    const FLOWS: u16 = 200;
    let steer = "echo 3 >/sys/class/net/eth0/queues/rx-0/rps_cpus";
    line.nodes[1].run(["sh", "-c", steer]);
    let (tap, header) = (
        line.sender.tap("eth0"),
        Ethernet::new(line.receiver.mac("eth0"), line.sender.mac("eth0")),
    );
    let is_on_first_cpu = |port: &u16| {
        let sink = line
            .receiver
            .enter(|| UdpSocket::bind(("0.0.0.0", 9)))
            .expect("bind a socket");
        sink.connect((Family::V4.host(1), *port)).expect("a route");
        sink.set_read_timeout(Some(Duration::from_secs(1)))
            .expect("set a timeout");
        on_cpus(1, |_| {
            tap.send(&header.ip(&Ip::new(Family::V4, Ecn::Ect0).udp(*port, 9).sized(500)))
        });
        sink.recv(&mut [0]).expect("the datagram crosses");
        Socket::from(sink)
            .cpu_affinity()
            .expect("the CPU that delivered it")
            == 0
    };
    let on_first = (1..=FLOWS).filter(is_on_first_cpu).count() as f64 * 100.0 / f64::from(FLOWS);
    on_first.min(100.0 - on_first)
}
