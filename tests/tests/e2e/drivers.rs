//! Encapsulation on real drivers, with their default offloads.
//!
//! ```text
//! host ═ three veth pairs ═ edge ─ a cabled pair of QEMU's NICs ─ edge ═ three veth pairs ═ host
//! ```

use std::net::IpAddr;
use std::process::Command;
use std::{fs, thread};

use ecnctl_tests::frame::Ecn;
use ecnctl_tests::lsp::{EAST_HOP, WEST_HOP};
use ecnctl_tests::topology::{Bench, CORE_MTU};
use ecnctl_tests::traffic::{Flow, Tcp, TcpFlow, UdpFlow};
use ecnctl_tests::{Node, Output, wait_for, wait_until, wire};

use crate::queue::assert_no_checksum_errors;

ecnctl_tests::tests! {
    checksum_offload_is_off_only_while_headers_are_added: [Tool("ethtool"), NativeSpeed],
    the_device_under_a_macvlan_finishes_its_checksums: [Tool("ethtool"), NativeSpeed],
    e1000e: [EmulatedNics, Alone],
    e1000: [EmulatedNics, Alone, Lengthy],
    virtio_net: [EmulatedNics, Alone, Lengthy],
    a_bond_on_e1000e: [EmulatedNics, Alone, Lengthy],
    a_vlan_device_on_e1000e: [EmulatedNics, Alone, Lengthy],
    a_tagged_trunk_on_a_nic_that_filters_vlans: [EmulatedNics, Alone, Lengthy],
}

fn offloads(node: &Node, dev: &str) -> String {
    node.run(format!("ethtool -k {dev}"))
}

fn trunk(dev: &str) -> String {
    format!("trill.nickname = 1\n[interfaces.{dev}]\ntrill = \"trunk\"\n")
}

fn checksum_offload_is_off_only_while_headers_are_added() {
    let Bench { node, .. } = &Bench::new(1);
    node.run("ethtool -K eth0 tx-checksum-sctp off");
    let before = offloads(node, "eth0");
    let push = r#"mpls.push = [{ prefix = "192.0.2.0/24", dev = "eth0", labels = [100] }]"#;
    for config in [trunk("eth0"), format!("{push}\n[interfaces.eth0]\n")] {
        node.apply(&config);
        assert!(offloads(node, "eth0").contains("tx-checksumming: off"));
        assert_eq!(node.apply(&config)["changed"], false);
        node.run("ethtool -K eth0 tx-checksum-ip-generic on");
        assert_eq!(node.ecnctl_json("status")["healthy"], false);
        assert_eq!(node.apply(&config)["changed"], true);

        node.apply(&format!("{config}checksum-offload = true"));
        assert_eq!(offloads(node, "eth0"), before);
        node.apply(&config);
        node.ecnctl("detach --all");
        assert_eq!(offloads(node, "eth0"), before);
    }
}

/// A macvlan's own offload cannot be switched.
fn the_device_under_a_macvlan_finishes_its_checksums() {
    let Bench { node, peer } = &Bench::new(1);
    node.run("ip link add link eth0 name near up type macvlan");
    let before = offloads(node, "eth0");
    assert_eq!(
        node.apply(&trunk("near"))["warnings"]
            .to_string()
            .matches("checksum")
            .count(),
        0
    );
    assert!(offloads(node, "eth0").contains("tx-checksumming: off"));
    node.ecnctl("detach --all");
    assert_eq!(offloads(node, "eth0"), before);

    node.run(format!("ip link set near netns {}", peer.name()));
    assert!(
        peer.apply(&trunk("near"))["warnings"]
            .to_string()
            .contains("tx off")
    );
}

/// TCP and UDP get to each of the receiver's `addresses`, and no checksum is wrong either way.
#[track_caller]
pub fn assert_traffic_crosses(sender: &Node, receiver: &Node, addresses: &[IpAddr]) {
    for &address in addresses {
        let tcp = TcpFlow::start(sender, receiver, address, Tcp::CubicEcn);
        wait_until(&format!("TCP to {address}"), || {
            tcp.sample().bytes >= 50_000
        });
        drop(tcp);
        let udp = UdpFlow::fixed(sender, receiver, address, Ecn::Ect0, 1001, 100);
        wait_until(&format!("UDP to {address}"), || udp.sample().packets >= 3);
    }
    assert_no_checksum_errors(sender);
    assert_no_checksum_errors(receiver);
}

/// The guest's two interfaces with this driver. They come back to it when a test's nodes have gone.
fn cabled_pair(driver: &str) -> [String; 2] {
    Output::of(Command::new("modprobe").arg(driver)).text();
    wait_for(&format!("two NICs of {driver}"), || {
        let devices = fs::read_dir("/sys/class/net").ok()?.flatten();
        let ours = devices.filter(|device| {
            fs::read_link(device.path().join("device/driver")).is_ok_and(|to| to.ends_with(driver))
        });
        let names = ours.map(|device| device.file_name().to_string_lossy().into_owned());
        names.collect::<Vec<_>>().try_into().ok()
    })
}

/// Host `number`'s addresses on TRILL, on the pseudowire and on the routed LSP.
fn addresses(number: u8) -> [[String; 2]; 3] {
    [1, 2, 3].map(|path| {
        [
            format!("198.18.{path}.{number}"),
            format!("2001:db8:{path}::{number}"),
        ]
    })
}

struct Side {
    number: u8,
    host: Node,
    edge: Node,
}

impl Side {
    /// `stacking` is lines of `ip` that make the device `core` out of `nic`.
    fn new(number: u8, nic: &str, stacking: &str) -> Self {
        let (host, edge) = (Node::new("host"), Node::new("edge"));
        let into_edge = ["link", "set", nic, "netns", edge.name(), "name", "nic"];
        Output::of(Command::new("ip").args(into_edge)).text();
        edge.ip_batch(&format!(
            "link set nic mtu {CORE_MTU}\n{stacking}\nlink set core mtu {CORE_MTU} up\n"
        ));
        let mut lines = String::new();
        for (dev, [v4, v6]) in ["trill", "circuit", "routed"]
            .into_iter()
            .zip(addresses(number))
        {
            wire(&host, dev, &edge, dev);
            host.sysctl(&format!("net/ipv6/conf/{dev}/disable_ipv6"), 0);
            lines +=
                &format!("address add {v4}/24 dev {dev}\naddress add {v6}/64 dev {dev} nodad\n");
        }
        host.ip_batch(&lines);
        edge.forward();
        Self { number, host, edge }
    }

    fn configure(&self, far: &Self) {
        let Self { number, host, edge } = self;
        let ([.., own], [.., other]) = (addresses(*number), addresses(far.number));
        let [own, other] = [&own, &other].map(|pair| pair.each_ref().map(String::as_str));
        let (via, [v4, v6], far) = (far.edge.mac("core"), other, far.number);
        host.route_via(other, "routed", EAST_HOP, edge.mac("routed"));
        edge.route_via(other, "core", EAST_HOP, via);
        edge.route_via(own, "routed", WEST_HOP, host.mac("routed"));
        edge.apply(&format!(
            r#"[interfaces]
            trill = {{ trill = "access", queue = "off" }}
            circuit.queue = "off"
            core.trill = "trunk"
            [trill]
            nickname = {number}
            routes = [{{ nickname = {far}, dev = "core", via = "{via}" }}]
            [mpls]
            push = [
                {{ from = "circuit", dev = "core", via = "{via}", labels = [100] }},
                {{ prefix = "{v4}/32", dev = "core", labels = [200] }},
                {{ prefix = "{v6}/128", dev = "core", labels = [200] }},
            ]
            labels = [{{ label = 100, pop = "ethernet", dev = "circuit" }}, {{ label = 200, pop = "ip" }}]"#
        ));
    }
}

fn assert_encapsulates(driver: &str, stacking: &str) {
    let [a, b] = cabled_pair(driver);
    let (near, far) = (Side::new(1, &a, stacking), Side::new(2, &b, stacking));
    let before = offloads(&near.edge, "core");
    // QEMU gives virtio-net offloads only on a tap of the host's.
    assert_eq!(
        before.contains("tx-checksumming: on"),
        driver != "virtio_net"
    );
    thread::scope(|scope| {
        scope.spawn(|| near.configure(&far));
        far.configure(&near);
    });
    near.edge.wait_running("core");
    far.edge.wait_running("core");
    let addresses = addresses(2).concat();
    let addresses: Vec<IpAddr> = addresses.iter().map(|text| text.parse().unwrap()).collect();
    assert_traffic_crosses(&near.host, &far.host, &addresses);

    near.edge.ecnctl("set core --rate 50mbit");
    assert_traffic_crosses(&near.host, &far.host, &addresses);
    let stats = near.edge.stats("core");
    assert!(stats.count("operations.mpls_pushed") > 100);
    assert!(stats.count("queue.classic.forwarded") + stats.count("queue.l4s.forwarded") > 200);

    near.edge.ecnctl("detach --all");
    assert_eq!(offloads(&near.edge, "core"), before);
}

const ALONE: &str = "link set nic name core";

/// QEMU's model of it looks for the transport header itself, as some hardware does.
fn e1000e() {
    assert_encapsulates("e1000e", ALONE);
}

fn e1000() {
    assert_encapsulates("e1000", ALONE);
}

fn virtio_net() {
    assert_encapsulates("virtio_net", ALONE);
}

fn a_bond_on_e1000e() {
    let bond = "link add core type bond mode active-backup miimon 100\nlink set nic master core";
    assert_encapsulates("e1000e", bond);
}

fn a_vlan_device_on_e1000e() {
    let vlan = "link set nic up\nlink add link nic name core type vlan id 5";
    assert_encapsulates("e1000e", vlan);
}

fn a_tagged_trunk_on_a_nic_that_filters_vlans() {
    let [a, b] = cabled_pair("e1000e");
    let (near, far) = (Side::new(1, &a, ALONE), Side::new(2, &b, ALONE));
    for (side, other) in [(&near, &far), (&far, &near)] {
        assert!(offloads(&side.edge, "core").contains("rx-vlan-filter: on"));
        side.configure(other);
        side.edge.ecnctl("set core --vlan 10");
        side.edge.wait_running("core");
    }
    let on_trill = addresses(2)[0].each_ref().map(|text| text.parse().unwrap());
    assert_traffic_crosses(&near.host, &far.host, &on_trill);
}
